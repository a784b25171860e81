import math

import pytest

from routerd.protocol.codec import VERSION, PacketAuthenticator, pack
from routerd.protocol.lsa import Kind, Traffic
from routerd.protocol.messages import Hello, Packet, Update
from routerd.protocol.speaker import Speaker
from routerd.router.inspection import show
from tests.routerd.networks import Running, network


@pytest.fixture
def pair(monkeypatch):
    """Two converged routers, with all that `a` has received."""
    heard, receive = [], Speaker.receive

    def recording(self, port, datagram, now):
        if self.config.name == "a":
            heard.append(datagram)
        return receive(self, port, datagram, now)

    monkeypatch.setattr(Speaker, "receive", recording)
    running = Running(network("a-b"))
    running.until(running.converged).sim.advance(1)
    running.heard = heard
    return running


def inject(running, datagrams):
    for datagram in list(datagrams):
        running.sim.inject(0, 0, datagram)
    running.sim.advance(0.1)
    return show(running.router("a"), "counters")["dropped"]


def test_bad_datagrams_are_counted_logged_once_and_do_no_harm(pair):
    config = pair.router("b").config
    address, peer = config.interfaces[0].address, config.interfaces[0].peer
    bad = {
        "truncated": pair.heard[0][:9],
        "oversized": bytes(5000),
        "unauthentic": PacketAuthenticator("wrong", address, peer).close(Packet(2**61, 0, 1, Hello(1, 0, 0, False))),
        "ill-typed": PacketAuthenticator(config.key, address, peer).sign(bytes([VERSION]) + pack([1, 2, "three"])),
    }
    assert inject(pair, list(bad.values()) * 50) == dict.fromkeys(bad, 50)
    assert sorted(line["kind"] for line in pair.events("packet.dropped")) == sorted(bad)
    assert pair.converged()
    assert not pair.events("link.failed")


def test_a_neighbor_of_another_version_is_refused_with_one_line(pair):
    config = pair.router("b").config
    seal = PacketAuthenticator(config.key, config.interfaces[0].address, config.interfaces[0].peer)
    pair.do(pair.sim.kill_router(1))
    for serial in range(1, 200):
        dropped = inject(pair, [seal.sign(b"\x01" + pack(Packet(2**61, 0, serial, Hello(1, 0, 0, True))))])
    assert dropped == {"version": 199}
    [line] = pair.events("neighbor.refused")
    assert f"speaks protocol version 1, and this router {VERSION}" in line["reason"]
    assert not pair.events("packet.dropped")
    assert show(pair.router("a"), "neighbors")["neighbors"][0]["state"] == "down"


def test_replayed_datagrams_are_dropped(pair):
    recorded = list(pair.heard)
    assert inject(pair, recorded) == {"replayed": len(recorded)}
    assert not pair.events("link.failed")


def test_a_replay_cannot_keep_a_dead_neighbor_alive_or_bring_it_back(pair):
    recorded = list(pair.heard)
    pair.do(pair.sim.kill_router(1))
    for _ in range(50):
        inject(pair, recorded)
    assert len(pair.events("neighbor.full", "a")) == len(pair.events("link.failed", "a")) == 1
    assert not pair.router("a").table.routes


def test_a_replay_of_an_earlier_run_does_not_disturb_the_next(pair):
    recorded = list(pair.heard)
    pair.do(pair.sim.kill_router(1))
    pair.do(pair.sim.start_router(1))
    pair.until(pair.converged)
    failures = len(pair.events("link.failed"))
    assert inject(pair, recorded)["replayed"] >= len(recorded)
    assert len(pair.events("link.failed")) == failures


@pytest.mark.parametrize("load", [math.nan, -1.0])
def test_an_authentic_lsa_with_an_unfit_number_is_dropped(pair, load):
    pair.router("b").speaker.send(0, Update(7, Kind.TRAFFIC, 1, 0.0, pack(Traffic((load,)))))
    pair.until(lambda: pair.events("packet.dropped", "a"))
    assert pair.router("a").database.traffic(7) is None
    assert pair.converged()
