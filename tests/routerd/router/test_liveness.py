"""Silent failures of a link, and of a daemon alone."""

import pytest

from lab.backend import Lossy
from lab.experiment.runner import Options, simulate
from lab.model.scenario import RouterEvent, Scenario
from routerd.protocol.neighbor import NO_ECHO
from tests.routerd.networks import Running, demand, network

RING = network("a-b b-c c-d d-e a-e")
MESH = network("a-b a-c a-d b-c c-d d-e b-e:2")


def everyone(net):
    return demand(net, **{f"{a}_{b}": 5 for a in net.names for b in net.names if a != b})


def to_and_from(net, router):
    others = [name for name in net.names if name != router]
    return demand(net, **{pair: 5 for other in others for pair in (f"{router}_{other}", f"{other}_{router}")})


def carrying(net, matrix, **options):
    lab = Running(net, **options)
    lab.until(lab.converged).do(lab.sim.offer(matrix))
    lab.sim.advance(6)
    return lab


def lost(lab):
    """Mbit."""
    counters = lab.do(lab.sim.counters())
    return round(counters.offered - counters.delivered, 6)


@pytest.mark.parametrize("wire", ["muted", Lossy(1.0, 0.0), Lossy(0.0, 1.0)])
@pytest.mark.parametrize("phase", [0, 0.013, 0.027])
def test_a_silent_failure_costs_less_than_150_ms(wire, phase):
    lab = carrying(RING, demand(RING, a_b=1, b_a=1))
    lab.sim.advance(phase)
    lab.do(lab.sim.set_wire(lab.link("a-b"), wire))
    lab.sim.advance(3)
    seconds = lost(lab) / (2 if wire == "muted" else 1)
    assert 0.05 < seconds < 0.15
    assert lab.events("neighbor.down")[0]["reason"] == NO_ECHO and not lab.events("neighbor.hung")


def test_without_probes_it_costs_the_dead_interval():
    lab = carrying(RING, demand(RING, a_b=1), timers={"probe": 0})
    lab.do(lab.sim.set_wire(lab.link("a-b"), "muted"))
    lab.sim.advance(3)
    assert 1.5 <= lost(lab) <= 2.1


def test_a_link_that_loses_a_third_of_its_packets_raises_no_alarm():
    lab = carrying(RING, everyone(RING))
    lab.do(lab.sim.set_wire(lab.link("a-b"), Lossy(0.33, 0.33)))
    lab.sim.advance(30)
    assert not [line for line in lab.events("neighbor.down") if line["reason"] == NO_ECHO]


@pytest.mark.parametrize(
    ("scheme", "net", "router"),
    [("spf", RING, "a"), ("spf", network("a-b b-c"), "b"), ("speed", MESH, "d"), ("resilient", MESH, "a")],
)
def test_a_daemon_that_hangs_for_ten_seconds_costs_its_hosts_nothing(scheme, net, router):
    lab = carrying(net, to_and_from(net, router), scheme=scheme, ipv6=True)
    for paused in (True, False):
        lab.do(lab.sim.set_paused(net.router_id(router), paused))
        lab.sim.advance(10)
    assert lost(lab) == 0 and lab.converged()
    assert len(lab.events("neighbor.released")) == len(lab.events("neighbor.hung")) > 0
    assert all(len(node.prefixes) == 2 for node in lab.router(router).installer.plan.topology.routers)


def test_transit_leaves_a_hung_router_and_its_hosts_outlast_a_cut_elsewhere():
    lab = carrying(MESH, to_and_from(MESH, "a"))
    lab.do(lab.sim.set_paused(0, True))
    lab.sim.advance(4)
    assert [node.name for node in lab.router("e").installer.plan.topology.routers] == list("bcde")
    lab.do(lab.sim.set_wire(lab.link("d-e"), "cut"))
    lab.sim.advance(4)
    assert lost(lab) == 0


@pytest.mark.parametrize("wire", ["cut", "muted"])
def test_a_hung_router_is_given_up_when_its_probes_stop(wire):
    lab = carrying(RING, demand(RING))
    lab.do(lab.sim.kill_router(0))
    lab.sim.advance(4)
    assert all("10.0.0.0/24" in routes for routes in lab.sim.fabric.routes[1:])
    for link in ("a-b", "a-e"):
        lab.do(lab.sim.set_wire(lab.link(link), wire))
    lab.sim.advance(0.4)
    assert not any("10.0.0.0/24" in routes for routes in lab.sim.fabric.routes[1:])


@pytest.mark.parametrize("scheme", ["speed", "greente"])
def test_the_checks_find_no_fault_in_a_hang(scheme):
    hang = Scenario((RouterEvent(6, "pause", "a"), RouterEvent(16, "resume", "a")))
    result = simulate(Options(MESH, scheme, traffic="gravity:0.2", scenario=hang, sim=True))
    assert result.violations == []
