import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.model.config import Card
from routerd.planning.link_removal import effort
from routerd.planning.link_removal.guarantees import Guarantees
from routerd.schemes.greente import planner as greente
from routerd.schemes.greente.balance import SolverFailed
from routerd.schemes.guarded import planner as guarded
from tests.routerd.planning.link_removal import reference

TOPOLOGY, DEMAND = reference.random_case(3, routers=25, spare=30, peak=0.45)


def planning(scheme):
    """A planner's effort, and a function from the running links and a budget to its next set."""
    if scheme == "guarded":
        planner = guarded.Planner(TOPOLOGY, guarded.GuardedParameters())
        return planner.effort, lambda running, budget: planner.plan(np.array([DEMAND]), running, budget).asleep
    planner = greente.Planner(TOPOLOGY, greente.GreenTeParameters())
    return planner.effort, lambda running, budget: planner.plan(DEMAND, greente.Outcome(running), budget).asleep


@pytest.mark.parametrize("scheme", ["greente", "guarded"])
def test_a_hasty_plan_comes_first_and_the_full_search_once(scheme, monkeypatch):
    monkeypatch.setattr(effort, "_BRIEF", 0.003)
    state, plan = planning(scheme)
    first, second = Budget(0.4), Budget(0.4)
    hasty = plan(frozenset(), first)
    assert state.owed and first.remaining > 0.35
    assert reference.watts(TOPOLOGY, plan(hasty, second)) < reference.watts(TOPOLOGY, hasty)
    assert not state.owed


@pytest.mark.parametrize("scheme", ["greente", "guarded"])
def test_a_cancelled_search_leaves_the_running_plan_and_is_owed_again(scheme, monkeypatch):
    monkeypatch.setattr(effort, "_BRIEF", 0.02)
    state, plan = planning(scheme)
    hasty = plan(frozenset(), Budget(10))

    class Disturbed(Budget):
        def spend(self, seconds):
            if self.remaining < 9.9:
                state.cancellable and state.cancellable.cancel()
            return super().spend(seconds)

    budget = Disturbed(10)
    assert plan(hasty, budget) == hasty
    assert state.owed and budget.remaining > 9.8


def test_a_repair_made_in_haste_is_followed_by_a_full_search(monkeypatch):
    planner = guarded.Planner(TOPOLOGY, guarded.GuardedParameters())
    running = planner.plan(np.array([DEMAND]), frozenset(), Budget(0.2)).asleep
    monkeypatch.setattr(effort, "_BRIEF", 0.003)
    assert not running <= planner.plan(np.array([1.4 * DEMAND]), running, Budget(0.2)).asleep
    assert planner.effort.owed and not planner.effort.afresh


@pytest.mark.parametrize(("scheme", "rules"), [("greente", greente.Constraints), ("guarded", Guarantees)])
def test_a_search_that_fails_is_not_owed_for_ever(scheme, rules, monkeypatch):
    monkeypatch.setattr(effort, "_BRIEF", 0.003)
    state, plan = planning(scheme)
    hasty = plan(frozenset(), Budget(0.4))
    assert state.owed

    def fail(self, asleep):
        raise SolverFailed("solve error")

    monkeypatch.setattr(rules, "check", fail)
    with pytest.raises(SolverFailed):
        plan(hasty, Budget(0.4))
    assert not state.owed and state.cancellable is None


def test_with_slow_ports_only_a_fall_in_traffic_wakes_a_link_to_save_more():
    cheap, hungry = (Card("", 60, 0),) * 2, (Card("", 174, 0),) * 2
    topology = topology_of(reference.network_of((0, 1), (1, 2), (0, 2)), [cheap, hungry, cheap])
    planner = guarded.Planner(topology, guarded.GuardedParameters(), slow_ports=True)
    plans = [planner.plan(mbps * (1 - np.eye(3))[None], frozenset({0}), Budget(1)).asleep for mbps in (0, 10, 9.5, 8)]
    assert plans == [{0}, {0}, {0}, {1}]


def test_with_slow_ports_a_repair_wakes_few_links_however_brief_haste_is(monkeypatch):
    planner = guarded.Planner(TOPOLOGY, guarded.GuardedParameters(), slow_ports=True)
    running = planner.plan(np.array([DEMAND]), frozenset(), Budget(0.2)).asleep
    monkeypatch.setattr(effort, "_BRIEF", 1e-4)
    woken = running - planner.plan(np.array([1.1 * DEMAND]), running, Budget(0.2)).asleep
    assert 0 < len(woken) < len(running) / 3
