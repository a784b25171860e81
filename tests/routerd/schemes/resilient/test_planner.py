import random
from dataclasses import replace

import numpy as np
import pytest

from lab.formats import read_network
from lab.model.generators import gravity
from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.planning import awake
from routerd.planning.cards import Cards
from routerd.routing.topology import Group
from routerd.schemes.resilient.planner import Planner, ResilientParameters
from scripts.papers._optimum.resilient import broken_guarantee, optimum
from tests.routerd.planning.link_removal.reference import network_of, random_case

SQUARE = (0, 1), (1, 2), (2, 3), (0, 3)


def plan(topology, demand, running=(), seconds=5, slow_ports=False, **asked):
    planner = Planner(topology, ResilientParameters(**asked), slow_ports=slow_ports)
    return planner.plan(demand[None], frozenset(running), Budget(seconds))


def with_groups(topology, seed):
    draw, links = random.Random(seed), range(len(topology.links))
    return replace(topology, groups=tuple(Group(name, frozenset(draw.sample(links, 2))) for name in "ab"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("asked", [{}, {"after_failure": 0.55}, {"survive": "router", "max_stretch": None}])
def test_small_networks_get_the_best_set_that_survives_every_failure(seed, asked):
    topology, demand = random_case(seed, routers=5, spare=6)
    topology, saved = with_groups(topology, seed), Cards(topology).saved
    outcome, parameters = plan(topology, demand, seconds=0.5, **asked), ResilientParameters(**asked)
    assert not broken_guarantee(topology, demand, parameters, outcome.asleep)
    assert outcome.saved == saved(optimum(topology, demand, parameters, saved))


@pytest.mark.parametrize("many", [0, 10**9], ids=["cuts routed together", "one by one"])
@pytest.mark.parametrize(("seed", "survive"), [(1, "link"), (2, "router")])
def test_the_quick_check_agrees_with_brute_force(seed, survive, many, monkeypatch):
    monkeypatch.setattr(awake, "_MANY", many)
    topology, demand = random_case(seed, routers=10, spare=16, peak=0.6)
    asked = ResilientParameters(
        max_utilization=0.8, after_failure=0.7, max_stretch=None, survive=survive, backups=False
    )
    topology, draw = with_groups(topology, seed), random.Random(seed)
    planner, verdicts = Planner(topology, asked), set()
    for _ in range(30):
        asleep = frozenset(draw.sample(range(len(topology.links)), draw.randint(1, 3)))
        verdicts.add(broken := broken_guarantee(topology, demand, asked, asleep))
        assert bool(planner.objection(demand[None], asleep)) == bool(broken)
    assert {None, "after_failure"} <= verdicts


@pytest.mark.parametrize("seconds", [0.05, 0.15, 0.5])
def test_a_plan_is_safe_however_early_the_time_runs_out(seconds):
    topology, demand = random_case(3, routers=20, spare=30, peak=0.5)
    asked = ResilientParameters(after_failure=0.6)
    planner = Planner(topology, asked)
    while not (asleep := planner.plan(demand[None], frozenset(), Budget(seconds)).asleep):
        assert planner.unfinished
    assert not broken_guarantee(topology, demand, asked, asleep)


def test_searches_follow_one_another_until_every_link_is_examined():
    topology, demand = random_case(3, routers=20, spare=30, peak=0.2)
    planner, plans = Planner(topology, ResilientParameters()), [frozenset()]
    while len(plans) == 1 or planner.effort.owed:
        plans.append(planner.plan(demand[None], plans[-1], Budget(0.012)).asleep)
    assert plans[0] < plans[1] < plans[2] <= plans[-1]


@pytest.mark.parametrize(("name", "least"), [("germany50", 24), ("pioro40", 32), ("nobel-germany", 7)])
def test_a_fifth_of_the_time_limit_beats_one_greedy_pass(name, least):
    network = read_network(f"sndlib:{name}").network
    topology, demand = topology_of(network), gravity(network, 0.3, 0).matrices[0]
    asleep = plan(topology, demand, seconds=1).asleep
    assert len(asleep) >= least
    assert not broken_guarantee(topology, demand, ResilientParameters(), asleep)


def one_demand(size, source, target, mbps):
    demand = np.zeros((size, size))
    demand[source, target] = mbps
    return demand


@pytest.mark.parametrize(
    ("links", "group", "mbps", "asked", "refusal"),
    [
        (SQUARE, (), 0, {}, "protect: r0–r1 would be a single point of failure"),
        ([*SQUARE, (0, 2)], (0, 3), 0, {}, "survive: the loss of the group duct would split the network"),
        (
            [*SQUARE, (0, 4), (4, 5), (5, 6), (0, 6), (2, 5)],
            (),
            0,
            {"survive": "router"},
            "survive: the loss of the router r0",
        ),
        ([(0, 1)] * 3, (), 96, {}, "after_failure: after the loss of r0–r1, r0→r1 would be at 96.0%"),
    ],
)
def test_an_awake_link_names_the_failure_that_keeps_it_awake(links, group, mbps, asked, refusal):
    topology = replace(topology_of(network_of(*links)), groups=(Group("duct", frozenset(group)),))
    outcome = plan(topology, one_demand(len(topology.routers), 0, 1, mbps), **asked)
    assert any(": ".join(each).startswith(refusal) for each in outcome.refusals.values())


def test_a_failure_may_do_what_it_does_with_every_link_awake():
    """Losing one link of the busy pair fills the other to 96%, whatever sleeps among the spare links beside them."""
    topology = topology_of(network_of((0, 1), (0, 1), (1, 2), (1, 2), (1, 2)))
    assert plan(topology, one_demand(3, 0, 1, 96)).asleep in ({2}, {3}, {4})


def test_with_slow_ports_no_pair_is_moved_onto_a_link_too_thin_for_a_surge():
    thick = [(0, 1, 2, 1000), (0, 2, 1, 1000), (2, 3, 1, 100), (1, 3, 1, 1000), (0, 3, 9, 1000), (1, 2, 9, 1000)]
    topology, demand = topology_of(network_of(*thick)), one_demand(4, 2, 0, 300) + one_demand(4, 0, 1, 5)
    asked = ResilientParameters(after_failure=10)
    assert not Planner(topology, asked).objection(demand[None], frozenset({0}))
    assert Planner(topology, asked, slow_ports=True).objection(demand[None], frozenset({0}))
    assert not Planner(topology, asked, slow_ports=True).objection(demand[None], frozenset({4}))


def test_with_slow_ports_noise_at_the_limit_neither_starts_nor_ends_a_sleep():
    topology = topology_of(network_of(*[(0, 1)] * 3))

    def asleep(mbps, running=()):
        return plan(topology, one_demand(2, 0, 1, mbps), running, slow_ports=True, max_stretch=None).asleep

    assert len(asleep(87)) == 1 and not asleep(89)
    assert asleep(89, running={1}) == {1} and not asleep(91, running={1})
