import pytest

from routerd.model.events import PortStatus
from tests.routerd.networks import Running, demand, network

TRIANGLE = network("a-b:2 b-c:2 a-c:3")


def slept(**options):
    running = Running(TRIANGLE, scheme="speed", **options)
    return running.until(lambda: running.asleep() == {"a-c"})


def states(running, router):
    return [line["event"][5:] for line in running.log if line["router"] == router and line.get("interface") == "eth1"
            and line["event"].startswith("link.") and line["event"] != "link.held"]  # fmt: skip


def reaches(running, source, target):
    return running.network.router_id(target) in running.router(source).table.routes


def test_an_interface_goes_down_only_a_quiet_time_after_both_ends_have_drained():
    running = slept(timers={"quiet": 0.7})
    assert states(running, "a") == ["awake", "draining", "drained", "asleep"]
    drained, down = ([line["time"] for line in running.events(f"link.{event}")] for event in ("drained", "asleep"))
    assert min(down) >= max(drained) + 0.7 - 1e-6


def test_one_end_alone_cannot_put_a_link_to_sleep():
    running = Running(TRIANGLE)
    running.until(running.converged)
    running.router("a").host.allow_sleep([1], lambda _: "wished")
    running.sim.advance(10)
    assert running.events("link.draining", "a")
    assert not running.events("link.drained")
    assert not running.router("a").installer.plan.avoided


@pytest.mark.parametrize("wake", [0.0, 3.0])
@pytest.mark.parametrize("fault", ["cut", "muted"])
def test_both_sides_of_a_break_wake_the_link_between_them(fault, wake):
    running = slept(wake=wake)
    broken_at = running.sim.now
    running.do(running.sim.set_wire(running.link("b-c"), fault))
    running.until(lambda: running.router("a").table.routes.get(2) and running.router("a").table.routes[2].hops[0].port)
    unnoticed = 0 if fault == "cut" else running.router("a").config.timers.dead
    assert wake <= running.sim.now - broken_at <= unnoticed + wake + 0.25
    assert states(running, "a")[-2:] == ["waking", "awake"]


def test_a_link_cut_in_its_sleep_fails_when_woken_and_returns_when_mended():
    running = slept()
    running.do(running.sim.set_wire(running.link("a-c"), "cut"))
    running.do(running.sim.set_wire(running.link("b-c"), "cut"))
    running.until(lambda: states(running, "a")[-2:] == ["waking", "failed"])
    running.until(lambda: not reaches(running, "a", "c"))
    running.do(running.sim.set_wire(running.link("a-c"), "intact"))
    running.until(lambda: reaches(running, "a", "c"))


def test_a_restarted_daemon_wakes_what_it_left_asleep_but_not_what_an_operator_set_down():
    running = slept()
    running.do(running.sim.kill_router(0))
    running.do(running.sim.set_enabled(0, 0, False))
    running.do(running.sim.start_router(0))
    running.until(lambda: reaches(running, "a", "b")).sim.advance(10)
    assert running.do(running.sim.snapshot()).ports[0] == [PortStatus.DISABLED, PortStatus.UP]


def test_an_interface_set_up_from_outside_wakes_its_link():
    running = slept()
    running.do(running.sim.set_enabled(0, 1, True))
    running.until(lambda: states(running, "c")[-2:] == ["waking", "awake"])
    assert running.events("link.waking", "a")[0]["reason"] == "the interface was set up from outside"


def test_a_stopping_router_wakes_its_links_and_loses_no_transit_traffic():
    running = slept()
    running.do(running.sim.offer(demand(TRIANGLE, a_c=100, c_a=100)))
    running.sim.advance(2)
    running.do(running.sim.stop_router(1))
    running.until(lambda: running.router("b") is None, within=1)
    running.until(lambda: not reaches(running, "a", "b"), within=0.1)
    counters = running.do(running.sim.counters())
    assert counters.delivered == pytest.approx(counters.offered)
    assert not running.asleep()


def test_the_lightest_and_heaviest_weights_route_together_and_a_stopping_router_outweighs_them():
    running = Running(network("a-b:0.001 b-c:9e7 a-d:1e8 c-d:1e8"), scheme="speed")
    running.until(running.converged)
    running.do(running.sim.offer(demand(running.network, a_c=100)))
    running.do(running.sim.stop_router(1))
    running.until(lambda: running.router("b") is None)
    running.sim.advance(1)
    counters = running.do(running.sim.counters())
    assert counters.delivered == pytest.approx(counters.offered)
    assert not running.events("scheme.crashed")
