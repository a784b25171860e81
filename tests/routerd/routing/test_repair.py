import numpy as np
import pytest

from lab.model.graph import topology_of
from tests.routerd.networks import Running, network, random_network

RING = "a-b b-c c-d d-e e-f f-g g-h h-i i-a"
SPUR = " a-p p-q q-r"
"""Routers whose traffic crosses a cut of a-b, but which lie on no detour."""
GIVE_WAY = 0.2


def settled(net, **options):
    running = Running(net, **options)
    running.until(running.converged)
    running.do(running.sim.offer(1 - np.eye(len(net.routers))))
    return running


def lost_in(running, seconds):
    before = running.do(running.sim.counters())
    running.sim.advance(seconds)
    after = running.do(running.sim.counters())
    return (after.offered - before.offered) - (after.delivered - before.delivered)


def outage(running, link):
    running.log.clear()
    running.do(running.sim.set_wire(link, "cut"))
    return time_to_deliver(running)


def test_only_the_routers_on_the_detour_plan_before_delivery_resumes():
    running = settled(network(RING + SPUR))
    assert outage(running, running.link("a-b")) < GIVE_WAY
    planned = {line["router"] for line in running.events("plan.changed")}
    assert {"a", "b", "c", "i"} <= planned <= set("abcdefghi")
    running.until(running.converged)
    assert {line["router"] for line in running.events("plan.changed")} == set(running.network.names)


@pytest.mark.parametrize("seed", range(12))
def test_a_repair_waits_for_no_router_that_gives_way_and_none_undoes_it(seed):
    net = random_network(seed)
    running, topology = settled(net), topology_of(net)
    for link in range(len(net.links)):
        if len(topology.reachable(0, frozenset([link]))) == len(net.routers):
            running.do(running.sim.set_wire(link, "cut"))
            running.sim.advance(GIVE_WAY / 2)
            assert lost_in(running, 4 * GIVE_WAY) == pytest.approx(0, abs=1e-9)
            running.do(running.sim.set_wire(link, "intact"))
            running.until(lambda: len(running.sim.routers[0].view.topology.links) == len(net.links))
            running.until(running.converged)


def test_a_sleeping_link_far_from_the_cut_wakes_without_giving_way():
    running = settled(
        network("a-b b-c c-d d-e e-f f-g d-p:2 p-e:2 g-a:9"), scheme="speed", parameters={"variant": "speed-c"}
    )
    running.until(lambda: "g-a" in running.asleep())
    assert outage(running, running.link("c-d")) < GIVE_WAY
    assert "g-a" not in running.asleep()


def test_a_new_router_floods_its_adjacencies_together():
    running = Running(network("a-b a-c a-d a-e a-f"))
    hub, sizes = running.router("b").database, set()
    running.until(lambda: sizes.add(len(hub.links(0).links) if hub.links(0) else 0) or running.converged(), step=0.001)
    assert sizes == {0, 5}


def test_a_new_router_does_not_wait_for_ever_for_a_silent_neighbor():
    running = Running(network("a-b b-c c-a"))
    running.do(running.sim.set_wire(running.link("a-b"), "muted"))
    running.until(running.converged, within=2)


def time_to_deliver(running):
    began = running.sim.now
    while lost_in(running, 0.002) > 1e-9:
        assert running.sim.now < began + 5
    return running.sim.now - began


def test_no_router_gives_way_when_a_link_returns():
    running = settled(network("a-b b-c c-a c-d d-e e-f f-g"))
    running.do(running.sim.set_wire(running.link("f-g"), "cut"))
    running.sim.advance(3)
    running.do(running.sim.set_wire(running.link("f-g"), "intact"))
    assert time_to_deliver(running) < GIVE_WAY


def test_a_flapping_link_does_not_make_a_router_give_way_for_longer():
    running = settled(network(RING + SPUR))
    running.do(running.sim.set_wire(running.link("q-r"), "cut"))
    for wire in ("cut", "intact") * 3:
        running.do(running.sim.set_wire(running.link("e-f"), wire))
        running.sim.advance(GIVE_WAY / 2)
    assert "r" not in [node.name for node in running.router("b").view.topology.routers]


def test_a_router_that_restarts_does_not_wait_for_a_silent_neighbor():
    running = settled(network("a-b b-c c-d d-b"))
    running.do(running.sim.set_wire(running.link("b-d"), "muted"))
    running.sim.advance(5)
    running.do(running.sim.kill_router(1))
    running.do(running.sim.start_router(1))
    running.sim.advance(0.5)
    assert lost_in(running, 1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_request_that_comes_too_late_is_not_kept_for_the_next_failure(seed):
    running = settled(network(RING + SPUR), seed=seed)
    running.do(running.sim.set_control_loss(0.2))
    running.do(running.sim.set_wire(running.link("a-b"), "cut"))
    running.sim.advance(5)
    assert running.converged()
    assert not any(router.installer.repair.requested for router in running.sim.routers)
