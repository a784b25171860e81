import dataclasses
import itertools

import numpy as np
import pytest
from msgspec.structs import replace

from routerd.model.limits import MAX_DATAGRAM, MAX_ROUTERS
from routerd.protocol.codec import Malformed, pack, unpack
from routerd.protocol.database import Database
from routerd.protocol.flooding import Flooder
from routerd.protocol.lsa import Kind, Links, Note
from routerd.protocol.messages import Update
from routerd.protocol.speaker import Speaker
from routerd.routing import flooding_tree
from tests.routerd.networks import Running, network, random_network


def contents(router):
    flooded = ((key, entry) for key, entry in router.database.entries.items() if key[1] is not Kind.DEMAND)
    return {key: (entry.sequence, entry.data) for key, entry in flooded}


def in_step(running):
    first, *others = (contents(router) for router in running.sim.routers)
    return all(other == first for other in others)


@pytest.mark.parametrize("seed", range(15))
def test_databases_become_equal_through_heavy_loss(seed):
    net = random_network(seed)
    running = Running(net, seed=seed)
    running.do(running.sim.set_control_loss(0.3))
    for round_ in range(3):
        for router in running.sim.routers:
            router.host.advertise(bytes([round_]) * 3000)
        running.sim.advance(0.2)
    running.until(lambda: running.converged() and in_step(running))
    assert running.sim.routers[0].host.notes(bytes) == dict.fromkeys(range(len(net.routers)), b"\2" * 3000)


def test_a_large_database_is_exchanged_in_small_datagrams(monkeypatch):
    sizes, receive = [], Speaker.receive

    def measuring(self, port, datagram, now):
        sizes.append(len(datagram))
        return receive(self, port, datagram, now)

    monkeypatch.setattr(Speaker, "receive", measuring)
    running = Running(network("a-b"))
    running.do(running.sim.set_wire(0, "cut"))
    running.sim.advance(0.1)
    for origin in range(100, 2100):
        running.router("a").database.install(Update(origin, Kind.NOTE, 1, 0.0, pack(Note(bytes(200)))), running.sim.now)
    running.router("a").host.advertise(bytes(500_000))
    running.do(running.sim.set_wire(0, "intact"))
    running.until(lambda: running.converged() and in_step(running))
    assert len(running.router("b").database.entries) > 2000
    assert MAX_DATAGRAM - 100 < max(sizes) <= MAX_DATAGRAM


def test_live_lsas_are_refreshed_and_a_dead_router_s_age_out():
    running = Running(network("a-b b-c"), timers={"refresh": 5, "max_age": 15})
    running.until(running.converged)
    database, before = running.router("a").database, running.router("a").database.sequence((1, Kind.LINKS))
    running.do(running.sim.kill_router(2))
    running.sim.advance(9)
    assert database.links(2) is not None
    running.sim.advance(25)
    assert database.links(2) is None
    assert database.links(1) is not None
    assert database.sequence((1, Kind.LINKS)) >= before + 6


def test_a_link_that_only_one_end_names_is_not_used():
    running = Running(network("a-b b-c"))
    running.until(running.converged)
    running.do(running.sim.kill_router(2))
    a = running.router("a")
    running.until(lambda: len(a.database.links(1).links) == 1)
    running.until(lambda: len(a.view.topology.links) < 2, within=0.5)
    assert [link.neighbor for link in a.database.links(2).links] == [1]
    assert [node.name for node in a.view.topology.routers] == ["a", "b"]
    assert 2 not in a.table.routes


def test_a_router_outranks_an_lsa_of_its_own_from_a_clock_that_ran_ahead():
    running = Running(network("a-b"))
    running.until(running.converged)
    running.router("b").speaker.send(0, Update(0, Kind.NOTE, 2**60, 0.0, pack(Note(b"stale"))))
    database = running.router("b").database
    running.until(lambda: database.sequence((0, Kind.NOTE)) > 2**60)
    assert database.note(0) is None


def test_the_database_is_bounded():
    database, body = Database(lambda *_: None), pack(Note(b""))
    for origin in range(MAX_ROUTERS):
        database.install(Update(origin, Kind.NOTE, 1, 0.0, body), 0.0)
    database.install(Update(0, Kind.NOTE, 2, 0.0, body), 0.0)
    with pytest.raises(Malformed, match="no room"):
        database.install(Update(MAX_ROUTERS, Kind.NOTE, 1, 0.0, body), 0.0)


def test_a_link_with_a_long_delay_needs_no_retransmission():
    net = network("a-b")
    running = Running(dataclasses.replace(net, links=(dataclasses.replace(net.links[0], delay=1.5),)))
    running.until(running.converged)
    assert running.router("a").speaker.neighbors[0].channel.retransmissions <= 1
    assert not running.events("link.failed")


def flood_loads(running, rate):
    """The bytes that it takes for every router to hear of new traffic."""
    before = running.sim.fabric.control_bytes
    running.do(running.sim.offer(rate * (1 - np.eye(len(running.network.routers)))))
    running.sim.advance(1.2)
    running.until(lambda: in_step(running))
    return running.sim.fabric.control_bytes - before


def test_loads_take_a_tree_in_a_large_network(monkeypatch):
    mesh = network(" ".join(f"{a}-{b}" for a, b in itertools.combinations("abcdefghijkl", 2)))
    volumes = []
    for fewest in (1, 100):
        monkeypatch.setattr(flooding_tree, "FEWEST_ROUTERS", fewest)
        running = Running(mesh, scheme="speed", parameters={"alpha": 0.1})
        running.until(running.converged)
        volumes.append(flood_loads(running, 5))
    assert volumes[0] < 0.8 * volumes[1]


@pytest.mark.parametrize("seed", range(6))
def test_no_load_is_lost_when_routers_disagree_on_the_tree(seed):
    running = Running(random_network(seed), seed=seed)
    running.until(running.converged)
    running.sim.advance(1)
    for router in running.sim.routers:
        router.speaker.flooder.set_off_tree(range(len(router.config.interfaces)))
    running.do(running.sim.set_control_loss(0.1))
    flood_loads(running, 5)
    assert all(running.sim.routers[0].database.traffic(router.config.id) for router in running.sim.routers)


def links_lsas_heard(monkeypatch, listener):
    heard, on_update = [], Flooder.on_update

    def recording(flooder, port, update, now):
        if flooder._own == listener and update.kind is Kind.LINKS:
            heard.append((update.origin, len(unpack(update.body, Links).links)))
        on_update(flooder, port, update, now)

    monkeypatch.setattr(Flooder, "on_update", recording)
    return heard


def test_a_starting_router_s_empty_lsa_reaches_only_its_neighbors_unless_it_replaces_one(monkeypatch):
    heard = links_lsas_heard(monkeypatch, listener=3)
    running = Running(network("a-b b-c c-d"))
    running.until(running.converged)
    assert {origin for origin, links in heard if not links} == {2}
    running.do(running.sim.kill_router(0))
    running.do(running.sim.start_router(0))
    running.until(lambda: (0, 0) in heard)


def test_an_empty_lsa_is_passed_on_once_an_older_one_turns_up():
    running = Running(network("a-b b-c"))
    running.until(running.converged)
    old = running.router("c").database.links(0)
    running.router("a").speaker.send(0, Update(9, Kind.LINKS, 2, 0.0, pack(replace(old, links=()))))
    running.until(lambda: running.router("b").database.links(9))
    running.router("c").speaker.flooder._install(Update(9, Kind.LINKS, 1, 0.0, pack(old)), running.sim.now)
    running.until(lambda: not running.router("c").database.links(9).links)
