import networkx as nx
import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.model.config import Card
from routerd.schemes.guarded.planner import GuardedParameters, Planner
from tests.routerd.planning.link_removal import reference


def plan(topology, *demands, running=(), seconds=5, **parameters):
    demands = np.array(demands or [np.zeros((len(topology.routers),) * 2)])
    return Planner(topology, GuardedParameters(**parameters)).plan(demands, frozenset(running), Budget(seconds))


def lengths(topology, asleep):
    return nx.floyd_warshall_numpy(reference.graph_of(topology, asleep))


def keeps_guarantees(topology, demand, asleep, max_stretch=None, protect=False):
    room = np.maximum(0.5 * topology.capacity, reference.ecmp_load(topology, demand, ()))
    return (
        reference.parts(topology, asleep) == 1
        and (reference.ecmp_load(topology, demand, asleep) <= room + 1e-6).all()
        and (not max_stretch or (lengths(topology, asleep) <= max_stretch * lengths(topology, ())).all())
        and (not protect or reference.bridges_of(topology, asleep) == reference.bridges_of(topology))
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("peak", "asked"), [(0.3, {}), (0.7, {}), (0.2, {"max_stretch": 2}), (0.2, {"protect": True})])
def test_small_networks_get_the_best_set_that_keeps_the_guarantees(seed, peak, asked):
    topology, demand = reference.random_case(seed, peak=peak)
    outcome = plan(topology, demand, **asked)
    best = next(
        each for each in reference.connected_sets(topology) if keeps_guarantees(topology, demand, each, **asked)
    )
    assert keeps_guarantees(topology, demand, outcome.asleep, **asked)
    assert reference.watts(topology, outcome.asleep) == reference.watts(topology, best)
    assert outcome.refusals.keys() == set(range(len(topology.links))) - outcome.asleep


TRIANGLE = reference.network_of((0, 1), (1, 2), (0, 2))


def everyone(mbps):
    return mbps * (1 - np.eye(3))


def test_the_hungry_link_sleeps_rather_than_the_light_one():
    cheap, hungry = (Card("", 60, 0),) * 2, (Card("", 174, 0),) * 2
    demand = everyone(1)
    demand[1, 2] = 20
    assert plan(topology_of(TRIANGLE, [cheap, hungry, cheap]), demand).asleep == {1}


def test_parallel_links_are_thinned_first():
    topology = topology_of(reference.network_of((0, 1), (1, 2), (0, 2), (0, 1), (0, 1), (0, 1)))
    demand = everyone(20)
    demand[0, 1] = 45
    demand[0, 2] = demand[1, 2] = 35
    assert len(plan(topology, demand).asleep & {0, 3, 4, 5}) == 3


def test_the_ports_of_one_card_sleep_together():
    network = reference.network_of((0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (1, 3))
    own, shared = Card("", 0, 20), Card("slot", 100, 1)
    cards = [(own, own), (shared, own), (shared, own), (own, own), (own, own), (own, own)]
    assert plan(topology_of(network, cards)).asleep > {1, 2}


@pytest.mark.parametrize(
    ("demands", "asked", "guarantee", "detail"),
    [
        ([everyone(30)], {}, "max_utilization", "would be at 60.0%"),
        ([everyone(60)], {}, "max_utilization", "worse than its 60.0%"),
        ([everyone(1), everyone(30)], {}, "headroom", "60.0% in a recent burst"),
        ([everyone(1)], {"max_stretch": 1.5}, "max_stretch", "2.00 times"),
        ([everyone(1)], {"protect": True}, "protect", "single point of failure"),
    ],
)
def test_each_awake_link_names_its_guarantee(demands, asked, guarantee, detail):
    outcome = plan(topology_of(TRIANGLE), *demands, running={0}, **asked)
    assert not outcome.asleep
    assert [(each.guarantee, detail in each.detail) for each in outcome.refusals.values()] == [(guarantee, True)] * 3


@pytest.mark.parametrize("running", [{0}, {1}, {2}])
def test_the_running_set_stays_unless_another_saves_more(running):
    outcome = plan(topology_of(TRIANGLE), everyone(5), running=running)
    assert outcome.asleep == running
    assert {refusal.guarantee for refusal in outcome.refusals.values()} == {"connectivity"}


def test_out_of_time_gives_a_safe_plan_and_says_so():
    topology, demand = reference.random_case(3, routers=25, spare=30, peak=0.3)
    outcome = plan(topology, demand, seconds=0.004)
    assert outcome.asleep and keeps_guarantees(topology, demand, outcome.asleep)
    assert "time_limit" in {refusal.guarantee for refusal in outcome.refusals.values()}
