"""What the kernels do, with no daemon's help, when a router, a line card or a link beside thin ones fails."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from lab.dataplane.splits import Splits
from lab.model.graph import topology_of
from lab.safety.walk import SOUND, Paths
from routerd.model.config import Card
from routerd.router.inspection import show
from routerd.routing.backups import backups
from routerd.routing.masks import members
from tests.routerd.networks import demand, network, random_network
from tests.routerd.routing.test_protection import frozen_cut, settled


def with_cards(net, seed, routers=None):
    """Two on each of these routers, or on all."""
    draw, cards = random.Random(seed), {name: Card(name, 100, 5) for name in "xy"}

    def card(router):
        return draw.choice("xy") if routers is None or router in routers else None

    links = tuple(replace(link, cards=tuple(map(card, link.ends))) for link in net.links)
    return replace(net, routers=tuple(replace(router, cards=cards) for router in net.routers), links=links)


def with_capacities(net, **capacities):
    """From `a_b=10`."""
    links = list(net.links)
    for ends, capacity in capacities.items():
        for link in net.links_between(*ends.split("_")):
            links[link] = replace(links[link], capacity=capacity)
    return replace(net, links=tuple(links))


def verdicts(running, links, destinations=None):
    wiring, state = frozen_cut(running, *links)
    return [Paths(wiring, state).examine(state, destination) for destination in destinations or wiring.destinations]


def loads_on_backups(running, matrix, *links):
    wiring, state = frozen_cut(running, *links)
    passing = np.array([wiring.passes(state, arc // 2) for arc in range(len(wiring.ends))], dtype=float)
    sent, _ = Splits.of(wiring, state).carry(matrix, np.arange(wiring.size), passing)
    return sent.sum(axis=0) / wiring.capacity


@pytest.mark.parametrize("bypass", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_when_a_router_dies_nothing_loops_and_tunnels_deliver_the_rest(seed, bypass):
    running = settled(net := random_network(seed + 40), bypass=bypass)
    for ports in net.ports:
        found = verdicts(running, [link for link, _ in ports])
        assert not any(verdict.loop for verdict in found)
        assert not bypass or all(verdict == SOUND for verdict in found)


@pytest.mark.parametrize("seed", range(6))
def test_the_kernels_alone_repair_the_loss_of_a_card(seed):
    """With a card at both ends of a link, there may be a way around each and none around both."""
    net = random_network(seed + 60)
    apart = nx.maximal_independent_set(nx.Graph(link.ends for link in net.links), [0], seed=seed)
    running = settled(net := with_cards(net, seed, apart))
    topology = topology_of(net, running.sim.deployment.cards)
    assert topology.risks
    for name, links in topology.risks:
        found = verdicts(running, links)
        assert not any(verdict.loop for verdict in found), name
        if not any(topology.parts(links)):
            assert all(verdict == SOUND for verdict in found), name


def test_a_backup_takes_a_long_way_rather_than_a_thin_one_and_says_why():
    net = with_capacities(network("a-b:2 a-t:2 t-b a-p p-q q-r r-b"), a_t=10, t_b=10)
    running = settled(net)
    assert loads_on_backups(running, demand(net, a_b=300), running.link("a-b")).max() == pytest.approx(0.3)
    rejected = show(running.router("a"), "alternates")["rejected"]
    (reason,) = [row["reason"] for row in rejected if (row["destination"], row["neighbor"]) == ("b", "t")]
    assert reason == "its way has far less capacity than another"


@pytest.mark.parametrize("seed", range(4))
def test_routers_install_the_backups_that_planners_foresee(seed):
    net = with_cards(random_network(seed + 80), seed)
    draw = random.Random(seed)
    net = replace(net, links=tuple(replace(link, capacity=draw.choice([100, 400, 1000])) for link in net.links))
    running = settled(net)
    for number, router in enumerate(running.sim.routers):
        plan, tunnels = router.installer.plan, router.protection.tunnels()
        foreseen = {
            target: plan.topology.spell(backup.arcs)
            for backup, targets in backups(plan, number).items()
            for target in members(targets)
        }
        installed = {
            target: tunnels[route.bypass] if route.bypass else ((number, route.backup),)
            for target, route in router.table.routes.items()
            if route.backup is not None
        }
        assert installed == foreseen
