import numpy as np
import pytest

from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.model.budget import Budget
from routerd.planning.link_removal.search import Search
from routerd.planning.planner import Decision
from routerd.schemes.greente.planner import GreenTeParameters, Outcome, Planner
from tests.routerd.planning.link_removal import reference


def plan(topology, demand, running=None, seconds=10, **parameters):
    planner = Planner(topology, GreenTeParameters(**parameters))
    outcome = planner.plan(demand, running or Outcome(), Budget(seconds))
    return planner.plan(demand, outcome, Budget(seconds)) if planner.effort.owed else outcome


def peak_of(topology, demand, outcome):
    return (reference.steered_load(topology, demand, outcome.asleep, outcome.steering) / topology.capacity).max()


def optimum(topology, demand, paths):
    sets = reference.connected_sets(topology)
    return next(each for each in sets if reference.least_peak(topology, demand, each, paths) <= 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_the_optimum_and_is_balanced(seed):
    topology, demand = reference.random_case(seed, peak=0.45)
    bound, length = ["none", "diameter", "e2e"][seed % 3], ["weight", "delay"][seed % 2]
    paths = reference.candidate_paths(topology, 100, bound, getattr(topology, length))
    outcome = plan(topology, demand, paths=100, bound=bound, length=length)
    if reference.least_peak(topology, demand, set(), paths) > 0.5:
        assert outcome.trouble and not outcome.asleep
    else:
        assert reference.watts(topology, outcome.asleep) == reference.watts(topology, optimum(topology, demand, paths))
    assert outcome.gap == pytest.approx(0, abs=1e-6)
    least = reference.least_peak(topology, demand, outcome.asleep, paths)
    assert outcome.peak == pytest.approx(peak_of(topology, demand, outcome))
    assert least - 1e-9 <= outcome.peak <= least * 1.011
    assert all(path in paths[pair] for pair, split in outcome.steering.items() for path in split)
    assert outcome.refusals.keys() == set(range(len(topology.links))) - outcome.asleep


@pytest.mark.parametrize("seed", range(4))
def test_the_program_finds_the_optimum_that_the_heuristic_missed(seed, monkeypatch):
    monkeypatch.setattr(Search, "thin", lambda self, asleep, order: asleep)
    monkeypatch.setattr(Search, "explain", lambda self, asleep: (asleep, {0: None}))
    topology, demand = reference.random_case(seed, peak=0.35)
    best = optimum(topology, demand, reference.candidate_paths(topology, 100, "none"))
    outcome = plan(topology, demand, paths=100, bound="none")
    assert best and reference.watts(topology, outcome.asleep) == reference.watts(topology, best)


SQUARE = topology_of(reference.network_of((0, 1), (1, 2), (0, 3, 2), (3, 2, 2), (0, 2, 9)))


def across(mbps):
    demand = np.zeros((4, 4))
    demand[0, 2] = mbps
    return demand


def test_routers_without_demand_stay_connected_and_light_traffic_stays_plain_ip():
    outcome = plan(SQUARE, across(10), bound="none")
    assert (len(outcome.asleep), reference.parts(SQUARE, outcome.asleep), outcome.steering) == (2, 1, {})


def test_only_what_must_leave_the_shortest_path_does():
    outcome = plan(SQUARE, across(70), bound="none", balance=False)
    assert len(outcome.asleep) == 1
    assert [sum(split.values()) for split in outcome.steering.values()] == pytest.approx([0.3], abs=1e-4)
    assert plan(SQUARE, across(70), bound="none").peak == pytest.approx(0.35, abs=1e-4)


def test_without_a_plan_under_the_cap_all_links_wake_and_share_the_load():
    outcome = plan(SQUARE, across(240), Outcome(frozenset({4})), bound="none")
    assert not outcome.asleep and "cap of 50%" in outcome.trouble
    assert peak_of(SQUARE, across(240), outcome) == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize("running", [{0, 4}, {1, 2}, {3, 4}])
def test_among_equal_plans_the_running_one_stays(running):
    assert plan(SQUARE, across(10), Outcome(frozenset(running)), bound="none").asleep == running


def test_explicit_paths_outlast_a_small_change_and_go_with_their_traffic():
    first = plan(SQUARE, across(70), bound="none")
    assert plan(SQUARE, across(72), first, bound="none").steering == first.steering != {}
    assert plan(SQUARE, across(0), first, bound="none").steering == {}


def test_out_of_time_gives_a_safe_plan_and_its_gap():
    topology, demand = reference.random_case(3, routers=25, spare=30, peak=0.3)
    outcome = plan(topology, demand, seconds=0.03)
    assert outcome.asleep and 0 < outcome.gap < 1
    assert reference.parts(topology, outcome.asleep) == 1
    assert peak_of(topology, demand, outcome) <= 0.5 + 1e-5
    assert outcome == plan(topology, demand, seconds=0.03)


def test_a_start_that_needs_more_tied_paths_than_k_stands():
    topology, demand = topology_of(reference.network_of(*[(0, 1)] * 4)), np.array([[0, 135.0], [0, 0]])
    outcome = plan(topology, demand, paths=1)
    assert (len(outcome.asleep), outcome.trouble) == (1, "")
    assert peak_of(topology, demand, outcome) == pytest.approx(0.45)


def test_a_bound_on_delay_that_no_plan_can_keep_does_not_overload_what_spf_carries():
    links = Link((0, 1), 1000.0, (1, 1), 0.03), Link((0, 1), 100.0, (9, 9), 0.001)
    topology, demand = topology_of(Network("two", (Router("a"), Router("b")), links)), np.array([[0, 440.0], [0, 0]])
    outcome = plan(topology, demand, length="delay")
    assert not outcome.asleep and "cap of 50%" in outcome.trouble
    assert peak_of(topology, demand, outcome) == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("bound", ["auto", "diameter"])
def test_a_leaf_spine_gets_a_plan_or_the_reason_why_not(bound):
    topology = topology_of(reference.network_of(*((leaf, spine) for leaf in range(3, 7) for spine in range(3))))
    decision = Planner(topology, GreenTeParameters(bound=bound)).solve(1 - np.eye(7), Decision(), Budget(0.1))
    assert bool(decision.sleep) == (bound == "auto")
    assert ("no candidate path" in decision.trouble) == (bound == "diameter")
