"""Shared-risk groups: from the configuration to the topology, and to backups that survive them."""

import random
from dataclasses import replace

import pytest

from lab.model.graph import topology_of
from lab.safety.walk import SOUND, Paths
from tests.routerd.networks import network, random_network
from tests.routerd.routing.test_protection import frozen_cut, settled


def with_groups(net, **groups):
    links = [replace(link, groups=tuple(g for g in groups if n in groups[g])) for n, link in enumerate(net.links)]
    return replace(net, links=tuple(links))


def survives(running, links):
    wiring, state = frozen_cut(running, *links)
    return all(Paths(wiring, state).examine(state, destination) == SOUND for destination in range(wiring.size))


def test_every_router_learns_the_groups_and_the_digest_ignores_them():
    plain = network("a-b b-c c-d a-d")
    running, before = settled(with_groups(plain, duct=[0, 2])), settled(plain).router("a").view.topology
    for router in running.sim.routers:
        topology = router.installer.plan.topology
        assert [(name, set(map(topology.link_name, links))) for name, links in topology.groups] == [
            ("duct", {"a–b", "c–d"})
        ]
        assert topology.digest == before.digest and topology != before


@pytest.mark.parametrize(
    ("links", "duct"),
    [
        ("a-b a-c b-d c-d a-e:2 e-d:2", [0, 1]),  # equal-cost next hops
        ("a-b a-c b-c a-d:3 b-d:3 c-d:3", [0, 1]),  # the nearest alternate's own link
        ("a-b a-c b-c a-d d-e e-f f-b", [0, 2]),  # a link on the only alternate's path
        ("a-b b-c c-d d-e e-a a-f:2 f-g:2 g-b:2 d-g:2", [0, 3]),  # a link of the shortest tunnel
    ],
)
def test_the_kernels_alone_repair_the_loss_of_a_group(links, duct):
    assert not survives(settled(network(links)), duct)
    assert survives(settled(with_groups(network(links), duct=duct)), duct)


@pytest.mark.parametrize("seed", range(8))
def test_on_random_networks_too(seed):
    net, draw = random_network(seed + 100), random.Random(seed)
    topology, links = topology_of(net), range(len(net.links))
    choices = (draw.sample(links, min(len(links), draw.randint(2, 3))) for _ in range(100))
    duct = next((each for each in choices if len(topology.reachable(0, frozenset(each))) == len(net.routers)), [])
    running = settled(with_groups(net, duct=duct))
    assert survives(running, duct)
    for link in duct:
        assert survives(running, [link])
