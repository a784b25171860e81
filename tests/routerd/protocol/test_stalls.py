"""A link that lets enough through to be heard must not hold up the rest of the network."""

import pytest

from lab.backend import Lossy
from routerd.protocol.channel import Channel
from routerd.protocol.neighbor import SILENT, STALLED
from tests.routerd.networks import Running, network


def settled(text, **options):
    running = Running(network(text), **options)
    return running.until(running.converged)


def losses(running):
    return [(line["router"], line["reason"]) for line in running.events("neighbor.down")]


def test_a_repair_does_not_wait_for_a_neighbor_that_answers_only_hellos(monkeypatch):
    running = settled("a-b a-c:3 b-d c-d d-e c-e:9 b-e:9")
    e, d = running.router("e"), running.network.router_id("d")
    deaf = next(neighbor.channel for neighbor in e.speaker.neighbors if neighbor.router == d)
    receive = Channel.receive
    monkeypatch.setattr(Channel, "receive", lambda self, *rest: [] if self is deaf else receive(self, *rest))
    running.do(running.sim.set_wire(running.link("a-b"), "cut"))
    running.until(lambda: any(reason == STALLED for _, reason in losses(running)), within=2.3)
    running.until(running.converged, within=1)


@pytest.mark.parametrize("seed", range(10))
def test_news_crosses_a_very_lossy_link_in_time_or_the_link_is_given_up(seed):
    running = settled("a-b", seed=seed, timers={"probe": 0})
    a, b = running.sim.routers
    running.do(running.sim.set_wire(0, Lossy(0.85, 0.85)))
    a.host.advertise(bytes(30_000))
    running.until(lambda: b.host.notes(bytes) or losses(running), within=2.3)


def test_a_neighbor_that_falls_silent_is_not_said_to_have_stalled():
    running = settled("a-b", timers={"probe": 0})
    running.router("a").host.advertise(b"news")
    running.do(running.sim.set_wire(0, "muted"))
    running.until(lambda: len(losses(running)) == 2)
    assert {reason for _, reason in losses(running)} == {SILENT}


@pytest.mark.parametrize(("timers", "loss"), [({}, 0.3), ({"retransmit": 9}, 0)], ids=["some loss", "slow answers"])
def test_a_stream_that_moves_keeps_its_adjacency(timers, loss):
    running = settled("a-b", timers=timers)
    a, b = running.sim.routers
    running.do(running.sim.set_control_loss(loss))
    for count in range(30):
        a.host.advertise(news := bytes([count]) * 3000)
        running.until(lambda news=news: b.host.notes(bytes).get(0) == news)
        running.sim.advance(4)
    assert losses(running) == []
