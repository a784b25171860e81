"""The model of exits, cards, bundles and backups, against a brute force that shares no code with it."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from lab.model.graph import by_target, topology_of
from lab.model.network import Link, Network, Router
from lab.model.power import MODELS
from routerd.model.budget import Budget
from routerd.model.config import Card
from routerd.planning import awake
from routerd.planning.failures import failures_of
from routerd.planning.on_backups import Choices, OnBackups
from routerd.planning.planner import Decision
from routerd.runtime.registry import find_scheme, parse_parameters
from routerd.schemes.resilient.planner import Planner, ResilientParameters
from scripts.checks._operators import operator_case
from scripts.papers._optimum.resilient import BruteForce, Loss


def case(seed):
    network, traffic = operator_case(seed, most=7)
    topology = topology_of(network, MODELS["linecard"].cards(network.cables))
    return topology, by_target(topology, traffic.matrix(0))


def built(*links, exits=(), cards=None):
    size = 1 + max(end for link in links for end in link.ends)
    routers = tuple(Router(f"r{router}", cards=(cards or {}).get(router, {})) for router in range(size))
    network = Network("test", routers, links, exits)
    return topology_of(network, MODELS["linecard"].cards(network.cables))


def demand_of(topology, *rates):
    demand = np.zeros((len(topology.routers), len(topology.targets)))
    for source, target, rate in rates:
        demand[source, target] = rate
    return demand


def asleep_under(scheme, topology, demand, **parameters):
    planner = find_scheme(scheme).planner_type(topology, parse_parameters(scheme, parameters))
    return planner.solve(demand, Decision(), Budget(0.2)).sleep


@pytest.mark.parametrize("seed", range(4))
def test_every_load_after_every_failure_is_the_brute_forces(seed, monkeypatch):
    monkeypatch.setattr(awake, "_MANY", (0, 10**9)[seed % 2])
    topology, demand = case(seed)
    asleep = Planner(topology, ResilientParameters()).solve(demand, Decision(), Budget(0.1)).sleep
    truth, failures = BruteForce(topology, demand), failures_of(topology, routers=True)
    assert asleep and not truth.broken_guarantee(ResilientParameters(), asleep)
    assert {(each.links, each.exit) for each in failures} == {loss[1:] for loss in truth.losses(routers=True)}
    model = awake.Awake(topology, topology.weight, demand[None], Budget(1))
    on_backups = OnBackups(model, Choices(topology, asleep), demand[None], Budget(1)).after(failures)
    for failure, early, late in zip(failures, on_backups, model.after(asleep, failures), strict=True):
        loss = Loss(failure.kind, failure.links, failure.exit)
        np.testing.assert_allclose(early[0], truth.load(asleep, loss, on_backups=True), atol=1e-4)
        np.testing.assert_allclose(late[0], truth.load(asleep, loss), atol=1e-4)


def test_the_planner_refuses_just_the_sets_that_brute_force_does():
    asked, verdicts = ResilientParameters(max_utilization=0.7, after_failure=0.7), Counter()
    for seed in (0, 1, 7, 23):
        topology, demand = case(seed)
        planner, truth, chance = Planner(topology, asked), BruteForce(topology, demand), random.Random(seed)
        for _ in range(12):
            cables = chance.sample(range(len(topology.links)), chance.randint(1, 2))
            asleep = frozenset(cables[1:]) | topology.bundle_of(cables[0])
            verdicts[broken := truth.broken_guarantee(asked, asleep)] += 1
            assert bool(planner.objection(demand[None], asleep)) == bool(broken)
    assert {None, "members", "survive", "after_failure", "on_backups"} <= verdicts.keys()


def test_a_link_stays_awake_for_the_traffic_that_a_lost_exit_would_send_over_it():
    pairs = [Link((0, 1), 100)] * 3 + [Link((1, 2), 100)] * 3
    topology = built(*pairs, exits=(0, 2))
    assert len(asleep_under("resilient", topology, demand_of(topology, (0, 3, 150)))) == 2
    assert not asleep_under("resilient", topology, demand_of(topology, (0, 3, 200)))


@pytest.mark.parametrize("scheme", ["guarded", "greente", "rod", "speed"])
def test_no_link_sleeps_if_its_traffic_would_then_overload_the_way_to_another_exit(scheme):
    """Without r0–r1, r1 would reach exit r0 over r3. But exit r2 would be nearer, over a thin link."""
    links = Link((0, 1), 1000, (3, 3)), Link((1, 2), 10, (4, 4)), Link((1, 3), 1000, (2.5, 2.5))
    topology = built(*links, Link((3, 0), 1000, (2.5, 2.5)), exits=(0, 2))
    assert 0 not in asleep_under(scheme, topology, demand_of(topology, (1, 4, 100), (3, 0, 200), (3, 1, 200)))


@pytest.mark.parametrize("scheme", ["resilient", "guarded", "greente", "rod", "hypnos", "speed"])
@pytest.mark.parametrize(("mbps", "kept"), [(0, 2), (70, 2), (100, 3), (700, 8)])
def test_a_bundle_keeps_members_for_its_load_and_for_one_more_loss(scheme, mbps, kept):
    topology = built(Link((0, 1), 800, members=8))
    assert len(asleep_under(scheme, topology, demand_of(topology, (0, 1, mbps)))) == 8 - kept


def test_the_search_empties_a_card_that_no_single_link_would():
    """Each link on the card is worth less alone than the plain links beside them, of which two must stay."""
    card = {"slot": Card("slot", base_watts=900, port_watts=1)}
    on_card, plain = Link((0, 1), 10_000, cards=("slot", None)), Link((0, 1), 10_000)
    topology = built(*[on_card] * 6, plain, replace(plain), cards={0: card})
    assert asleep_under("guarded", topology, demand_of(topology, (0, 1, 9000))) == set(range(6))
