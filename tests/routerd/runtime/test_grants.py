import random

import pytest

from lab import Lab
from lab.model.graph import topology_of
from routerd.runtime.grants import Grants, Status, grantable
from tests.routerd.networks import Running, network, random_network

NONE = frozenset()
RING = network("a-b b-c c-d d-a")


@pytest.mark.parametrize("seed", range(30))
def test_as_many_idle_links_are_granted_as_leave_the_network_connected(seed):
    topology, chance = topology_of(random_network(seed)), random.Random(seed)
    idle = frozenset(link for link in range(len(topology.links)) if chance.random() < 0.7)
    granted = grantable(topology, idle, NONE, NONE)
    assert granted <= idle
    assert len(topology.reachable(0, granted)) == len(topology.routers)
    assert all(len(topology.reachable(0, granted | {link})) < len(topology.routers) for link in idle - granted)


@pytest.mark.parametrize("link", range(4))
def test_a_grant_stands_rather_than_move_to_an_equal_link(link):
    assert grantable(topology_of(RING), frozenset(range(4)), frozenset({link}), NONE) == {link}


def wishing(monkeypatch):
    """Lets a test add wishes to those of router c."""
    wishes, report = set(), Grants.report

    def with_wishes(self, idle, wanted):
        report(self, idle, wishes if self._host.config.name == "c" else wanted)

    monkeypatch.setattr(Grants, "report", with_wishes)
    return wishes


def test_no_link_is_granted_while_a_revoked_one_is_still_waking(monkeypatch):
    wishes, ring = wishing(monkeypatch), Running(RING, scheme="eate", wake=6)
    [first] = ring.until(ring.asleep).asleep()
    plan = ring.router("a").host.plan
    wishes.update(map(plan.topology.link_id, plan.avoided))
    ring.until(lambda: ring.asleep() - {first})
    woken = min(line["time"] for line in ring.events("link.awake")[-2:])
    *_, revoked, granted = ring.events("grants.published")
    assert (revoked["links"], granted["links"]) == (0, 1)
    assert revoked["time"] + 5 < woken < granted["time"]


def test_nothing_is_granted_until_every_router_has_acknowledged(monkeypatch):
    ring = Running(RING, scheme="eate")
    host = ring.router("c").host
    advertise = host.advertise
    monkeypatch.setattr(host, "advertise", lambda note: advertise(Status(note.idle, note.wanted, None)))
    ring.sim.advance(20)
    assert [line["links"] for line in ring.events("grants.published")] == [0]
    advertise(host.scheme._grants._status)
    ring.until(ring.asleep)


async def test_a_successor_settles_the_grants_of_a_dead_coordinator_before_it_makes_its_own():
    async with Lab(network("a-b b-c c-d d-b"), scheme="eate", sim=True) as lab:
        await lab.until(lambda: lab.asleep)
        await lab.kill("a")
        await lab.until(lambda: not lab.asleep)
        await lab.until(lambda: lab.asleep)
        settled, granted = lab.events("grants.published", "b")
        assert (settled["links"], granted["links"]) == (0, 1)
        assert lab.events("link.awake")[-1]["time"] < granted["time"]
        assert (await lab.show("d", "scheme"))["coordinator"] == "b"
