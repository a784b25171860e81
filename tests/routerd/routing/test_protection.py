"""Backups in the kernel, and convergence after a failure."""

import numpy as np
import pytest

from lab.dataplane.splits import Splits
from lab.dataplane.trace import trace_paths
from lab.model.graph import topology_of
from lab.safety.walk import SOUND, Paths
from routerd.model.events import PortStatus
from routerd.router.inspection import show
from tests.routerd.networks import Running, network, random_network

RING = "a-b b-c c-d d-e e-f f-g g-h h-i i-a"
SPUR = " a-p p-q q-r"
"""Routers whose traffic crosses a cut of a-b, but which lie on no detour."""
SOON = 0.2
SCHEMES = ["spf", "speed", "gallager", "eate", "greente", "rod", "guarded"]


def settled(net, **options):
    running = Running(net, **options)
    running.until(running.converged)
    running.do(running.sim.offer(1 - np.eye(len(net.routers))))
    return at_rest(running)


def at_rest(running, still=0.5):
    for _ in range(100):
        changes = running.sim.fabric.route_changes
        running.sim.advance(still)
        if changes == running.sim.fabric.route_changes and running.converged():
            return running
    raise AssertionError("the routes never came to rest")


def lost_in(running, seconds):
    before = running.do(running.sim.counters())
    running.sim.advance(seconds)
    after = running.do(running.sim.counters())
    return (after.offered - before.offered) - (after.delivered - before.delivered)


def outage(running, link):
    running.log.clear()
    running.do(running.sim.set_wire(link, "cut"))
    return time_to_deliver(running)


def frozen_cut(running, *links):
    """The kernels as they are, with these links cut and no daemon told."""
    state, wiring = running.sim.fabric.snapshot(), running.sim.fabric.wiring
    for link in links:
        state.wires[link] = "cut"
        for router, port in wiring.ends[2 * link : 2 * link + 2]:
            state.ports[router][port] = PortStatus.NO_CARRIER
    return wiring, state


def spare_links(running):
    """Awake links without which the other awake links still connect everything."""
    topology, state, wiring = topology_of(running.network), running.sim.fabric.snapshot(), running.sim.fabric.wiring
    asleep = frozenset(link for link in wiring.links if not wiring.passes(state, link))
    return [at for at in wiring.links if at not in asleep and len(topology.reachable(0, asleep | {at})) == wiring.size]


def watch_loops(running):
    wiring, loops = running.sim.fabric.wiring, []

    def look(state, prefixes):
        paths = Paths(wiring, state)
        suspects = [
            destination
            for router, changed in prefixes.items()
            for prefix in wiring.owner.keys() & changed
            for destination in wiring.destinations_under(state, router, prefix)
        ] or wiring.destinations
        loops.extend(loop for destination in suspects if (loop := paths.examine(state, destination).loop))

    running.sim.watch(look)
    return loops


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_kernels_alone_repair_any_cut_that_splits_nothing(scheme, seed):
    net = random_network(seed + 10 * SCHEMES.index(scheme), most=9)
    running = settled(net, scheme=scheme, parameters={"protect": True} if scheme == "guarded" else {})
    running.do(running.sim.offer(everyone := (1 - np.eye(len(net.routers))) * 700 / len(net.routers) ** 1.5))
    at_rest(running, still=4)
    for link in spare_links(running):
        wiring, state = frozen_cut(running, link)
        paths, destinations = Paths(wiring, state), np.arange(wiring.size)
        assert all(paths.examine(state, destination) == SOUND for destination in range(wiring.size)), link
        passing = np.array([wiring.passes(state, arc // 2) for arc in range(len(wiring.ends))], dtype=float)
        assert Splits.of(wiring, state).carry(everyone, destinations, passing)[1] == pytest.approx(everyone.sum(axis=0))


def test_without_bypasses_a_ring_is_not_repaired_by_its_kernels():
    running = settled(network(RING), bypass=False)
    assert {trail.outcome for trail in trace_paths(*frozen_cut(running, 0), 0, 1)} == {"no route"}
    assert outage(running, 0) < SOON


def test_destinations_share_one_tunnel_along_the_path_after_convergence():
    running = settled(network(RING))
    rows = {row["destination"]: row for row in show(running.router("a"), "alternates")["alternates"]}
    assert all(row["protected"] for row in rows.values())
    assert ["".join(rows[name]["bypass"]) for name in "bcd"] == ["ihgfedcb", "ihg", "ihg"]
    (trail,) = trace_paths(*frozen_cut(running, running.link("a-b")), 0, 2)
    assert "".join(trail.routers) == "aihgfedc"
    assert [(bool(hop.label), hop.backup) for hop in trail.hops[:4]] == [
        (True, True),
        *[(True, False)] * 2,
        (False, False),
    ]


def test_a_tunnel_avoids_the_next_router_too():
    running = settled(network("a-b b-c a-p p-q q-r r-s s-b a-u:2 u-v:2 v-w:2 w-x:2 x-c:2"))
    links_of_b = [link for link, _ in running.network.ports[1]]
    (trail,) = trace_paths(*frozen_cut(running, *links_of_b), 0, 2)
    assert (trail.outcome, "".join(trail.routers)) == ("delivered", "auvwxc")


def test_a_leaving_router_is_no_alternate():
    running = settled(network("a-b b-c a-c"))
    assert running.router("a").table.routes[1].backup is not None
    running.do(running.sim.stop_router(2))
    running.until(lambda: running.router("a").table.routes[1].backup is None, step=0.002)
    assert running.router("c") is not None


@pytest.mark.parametrize("seed", range(12))
def test_convergence_after_a_cut_loses_nothing_and_makes_no_loop(seed):
    net = random_network(seed)
    running = settled(net)
    loops = watch_loops(running)
    for link in spare_links(running):
        running.do(running.sim.set_wire(link, "cut"))
        assert lost_in(running, 4 * SOON) == pytest.approx(0, abs=1e-9)
        running.do(running.sim.set_wire(link, "intact"))
        running.until(lambda: len(running.sim.routers[0].view.topology.links) == len(net.links))
        at_rest(running)
    assert not loops


def test_an_explicit_path_loses_nothing_while_its_ingress_hears_of_a_cut():
    running = settled(network(RING))
    path = tuple((router, running.network.ports[router].index((router, 0))) for router in range(4))
    running.router("a").host.steer(4, {path: 1.0})
    at_rest(running)
    for link in (0, 2):
        (trail,) = trace_paths(*frozen_cut(running, link), 0, 4)
        assert (trail.outcome, len({hop.label for hop in trail.hops})) == ("delivered", 2)
    running.do(running.sim.set_wire(2, "cut"))
    assert lost_in(running, 2) == pytest.approx(0, abs=1e-9)
    assert not any(show(router, "counters")["paths"] for router in running.sim.routers)


@pytest.mark.parametrize("seed", range(4))
def test_a_cut_that_needs_a_wake_up_makes_no_loop(seed):
    running = settled(random_network(seed), scheme="guarded", wake=2)
    running.until(running.asleep)
    loops, topology = watch_loops(at_rest(running, still=3)), topology_of(running.network)
    state, wiring = running.sim.fabric.snapshot(), running.sim.fabric.wiring
    awake = [link for link in wiring.links if wiring.passes(state, link)]
    assert (
        outage(running, next(link for link in awake if len(topology.reachable(0, frozenset([link]))) == wiring.size))
        < 3
    )
    assert not loops


def test_two_cuts_at_once_make_no_lasting_loop():
    running = settled(network(RING + " c-h:20"), scheme="speed", wake=10)
    running.until(lambda: "c-h" in running.asleep())
    for ends in ("a-b", "e-f"):
        running.do(running.sim.set_wire(running.link(ends), "cut"))
    running.sim.advance(SOON)
    wiring, state = frozen_cut(running)
    assert not any(Paths(wiring, state).examine(state, destination).loop for destination in range(wiring.size))


def test_a_sleeping_link_far_from_the_cut_wakes_at_once():
    running = settled(
        network("a-b b-c c-d d-e e-f f-g d-p:2 p-e:2 g-a:9"), scheme="speed", parameters={"variant": "speed-c"}
    )
    running.until(lambda: "g-a" in running.asleep())
    assert outage(running, running.link("c-d")) < SOON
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


def test_delivery_resumes_soon_after_a_link_returns():
    running = settled(network("a-b b-c c-a c-d d-e e-f f-g"))
    running.do(running.sim.set_wire(running.link("f-g"), "cut"))
    running.sim.advance(3)
    running.do(running.sim.set_wire(running.link("f-g"), "intact"))
    assert time_to_deliver(running) < SOON


def test_a_flapping_link_does_not_hold_up_other_news():
    running = settled(network(RING + SPUR))
    running.do(running.sim.set_wire(running.link("q-r"), "cut"))
    for wire in ("cut", "intact") * 3:
        running.do(running.sim.set_wire(running.link("e-f"), wire))
        running.sim.advance(SOON / 2)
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
def test_a_lossy_convergence_leaves_no_tunnel_that_no_route_names(seed):
    running = settled(network(RING + SPUR), seed=seed)
    running.do(running.sim.set_control_loss(0.2))
    running.do(running.sim.set_wire(running.link("a-b"), "cut"))
    running.sim.advance(5)
    assert running.converged()
    assert not any(router.signalling.paths for router in running.sim.routers)
