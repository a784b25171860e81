"""The whole scheme in the simulator, against a calculation of its rule that shares no code with it."""

import random
from dataclasses import replace

import pytest

from lab import Lab
from lab.model.generators import gravity
from lab.model.graph import spf_load, topology_of
from routerd.runtime.host import SchemeHost
from routerd.schemes.hypnos.rule import HypnosParameters, choose
from scripts.papers._optimum.hypnos import links_to_sleep
from tests.routerd.networks import demand, network, random_network, steady

SQUARE = network("a-b b-c c-d a-d a-c")


@pytest.fixture(autouse=True)
def no_traffic_matrix(monkeypatch):
    monkeypatch.delattr(SchemeHost, "demands")


def ends(net, links):
    """Which member of a bundle sleeps is of no account."""
    return sorted(sorted(net.links[link].ends) for link in links)


def offline(net, matrix, **parameters):
    return ends(net, links_to_sleep(net, spf_load(topology_of(net), matrix), **parameters))


def chosen(net, matrix, **parameters):
    topology = topology_of(net)
    return choose(topology, spf_load(topology, matrix).ravel(), HypnosParameters(**parameters))


def hypnos(net, wake=None, **parameters):
    return Lab(net, scheme="hypnos", parameters=parameters, sim=True, wake=wake)


async def settled(lab, net, matrix, seconds=16):
    await lab.offer(steady(matrix))
    await lab.wait(seconds)
    interval = await lab.measure(40)
    assert (interval.sleeps, interval.wakes, interval.route_changes) == (0, 0, 0)
    return ends(net, interval.asleep)


@pytest.mark.parametrize(
    "parameters", [{}, {"two_connected": True}, {"budget_scale": 30}, {"margin": 0.6, "budget_scale": 1000}]
)
def test_the_rule_agrees_with_a_separate_calculation(parameters):
    asleep = 0
    for seed in range(40):
        net = random_network(seed, most=14)
        matrix = gravity(net, (0.02, 0.1, 0.35)[seed % 3], seed).matrices[0]
        links = chosen(net, matrix, **parameters).asleep
        assert ends(net, links) == offline(net, matrix, **parameters)
        asleep += len(links)
    assert asleep > 40


def test_the_budget_of_a_worked_case():
    """C is 5,000 and u is 1%, so it is 20 Mbit/s. The three lightest links fit, but two of them would cut off b."""
    choice = chosen(SQUARE, demand(SQUARE, a_b=2, b_c=3, c_d=17, a_d=19, a_c=59))
    assert choice.budget == pytest.approx(20)
    assert choice.asleep == [0, 2]
    assert choice.reasons[1] == "the network would split"
    assert choice.reasons[3] == "its load is over what is left of the budget"


@pytest.mark.parametrize(("rate", "spare"), [(790, 2), (810, 1), (1610, 0)])
def test_members_of_a_bundle_sleep_while_the_rest_have_room(rate, spare):
    net = network("a-b b-a a-b")
    assert len(chosen(net, demand(net, b_a=rate)).asleep) == spare


def test_the_slow_member_of_a_bundle_sleeps_first():
    net = network("a-b a-b")
    net = replace(net, links=(net.links[0], replace(net.links[1], capacity=100)))
    assert chosen(net, demand(net, a_b=50)).asleep == [1]


@pytest.mark.parametrize("seed", range(3))
async def test_routers_agree_with_the_offline_rule_and_hold_still_after_each_change(seed):
    net = random_network(seed + 5, most=8)
    first, other = (gravity(net, 0.03, pattern).matrices[0] for pattern in (0, 1))
    async with hypnos(net) as lab:
        await lab.until(lambda: lab.asleep)
        for matrix in first, 4 * first, other:
            assert await settled(lab, net, matrix) == offline(net, matrix)
        assert await lab.drain() == 0


async def test_growth_in_the_same_pattern_wakes_only_the_links_that_the_budget_loses():
    matrix = demand(SQUARE, a_b=2, b_c=3, c_d=17, a_d=19, a_c=59)
    async with hypnos(SQUARE) as lab:
        assert await settled(lab, SQUARE, matrix) == [[0, 1], [2, 3]]
        assert await settled(lab, SQUARE, 1.5 * matrix) == [[0, 1]]
        assert {event["router"] for event in lab.events("link.waking")} == {"c", "d"}


@pytest.mark.parametrize("pause", [0, 10])
async def test_flows_that_swap_destinations_are_noticed_with_slow_ports_too(pause):
    """What enters at each router stays the same. With no pause, the loads after the sleep are already the new ones."""
    others = {"b_c": 30, "c_d": 30, "a_d": 30}
    async with hypnos(SQUARE, wake=2) as lab:
        await lab.offer(steady(demand(SQUARE, a_b=2, a_c=40, **others)))
        await lab.until(lambda: lab.asleep == [("a", "b")])
        await lab.wait(pause)
        assert await settled(lab, SQUARE, demand(SQUARE, a_b=40, a_c=2, **others), 30) == [[0, 2]]


async def test_noise_moves_nothing_at_the_edge_of_the_budget():
    matrix, chance = demand(SQUARE, a_b=2, b_c=3, c_d=17.8, a_d=19, a_c=58), random.Random(0)
    async with hypnos(SQUARE) as lab:
        await settled(lab, SQUARE, matrix)
        for _ in range(20):
            await lab.offer(steady(matrix * chance.uniform(0.97, 1.03)))
            assert (await lab.measure(3)).route_changes == 0


async def test_a_choice_that_overloads_a_distant_link_is_not_made_again_until_the_traffic_falls():
    # Each end of a-d has room for its load, but the detour crosses b-c, which has not.
    net = network("a-d a-b b-c c-d")
    matrix = demand(net, a_d=300, b_c=700, b_a=400, d_c=400)
    async with hypnos(net, budget_scale=1e6) as lab:
        assert offline(net, matrix, budget_scale=1e6) == [[0, 3]]
        assert await settled(lab, net, matrix) == []
        assert len(lab.events("link.waking", "a")) == 1
        assert await settled(lab, net, matrix / 2) == [[0, 3]]


async def test_after_a_failure_it_measures_and_chooses_for_what_is_left():
    matrix = demand(SQUARE, a_b=2, b_c=3, c_d=7, a_d=9, a_c=20)
    async with hypnos(SQUARE) as lab:
        await settled(lab, SQUARE, matrix)
        await lab.cut("b", "c")
        assert await settled(lab, SQUARE, matrix) == [[2, 3]]


@pytest.mark.parametrize("late", [1.0, 1.5, 2.0])
async def test_traffic_that_begins_a_moment_late_is_not_taken_for_none(late):
    matrix = gravity(SQUARE, 0.4).matrices[0]
    assert not offline(SQUARE, matrix)
    async with hypnos(SQUARE) as lab:
        await lab.wait(late)
        await lab.offer(steady(matrix))
        await lab.wait(10)
        assert not lab.events("link.draining")
