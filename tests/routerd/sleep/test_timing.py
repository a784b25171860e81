"""A real network's defaults, and what routers learn from peaks and flaps."""

import pytest

from routerd.config.errors import Source
from routerd.daemon.config import parse_config
from routerd.model.timing import DAY, HOUR, MINUTE
from routerd.runtime.registry import parse_parameters
from tests.routerd.networks import Running, demand, network

TRIANGLE = network("a-b b-c a-c:3")
CLIQUE = network("a-b a-c a-d b-c b-d c-d")
CALM = demand(CLIQUE, a_b=10, c_d=10)
PEAK = 400 * (1 - demand(CLIQUE, a_a=1, b_b=1, c_c=1, d_d=1))
"""With any link asleep, another is over the cap."""


def offer(lab, matrix, seconds):
    lab.do(lab.sim.offer(matrix))
    lab.sim.advance(seconds)


def flap(lab, link, times, period):
    for wire in ("cut", "intact") * times:
        lab.do(lab.sim.set_wire(lab.link(link), wire))
        lab.sim.advance(period / 2)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", (10, 900, 4, 3600)),
        ("timing: lab", (0, 0, None, 10)),
        ("timers: {wake: 0, hello: 1}\nsleeps_per_day: 0\nparameters: {memory: 10}", (0, 900, 0, 10)),
        ("timing: lab\ntimers: {learn: 1min}\nsleeps_per_day: 2", (0, 60, 2, 10)),
    ],
)
def test_timing_gives_defaults_and_overrules_nothing(keys, expected):
    config = parse_config(Source("routerd.yaml", f"id: 1\nkey: k\nscheme: resilient\n{keys}"))
    memory = parse_parameters(config.scheme, config.parameters, config.timing).memory
    assert (config.timers.wake, config.timers.learn, config.sleeps_per_day, memory) == expected


@pytest.mark.parametrize("scheme", ["speed", "guarded"])
def test_routing_starts_at_once_and_sleep_after_a_quarter_of_an_hour(scheme):
    lab = Running(TRIANGLE, scheme=scheme, timing="network")
    lab.until(lab.converged, within=0.5).sim.advance(15 * MINUTE - 1)
    assert not lab.events("link.draining")
    lab.until(lab.asleep, within=20)


def test_a_port_sleeps_four_times_a_day_and_always_wakes():
    lab = Running(TRIANGLE, scheme="speed", timing="network")
    for _ in range(4):
        lab.until(lab.asleep, within=3 * HOUR, step=60)
        lab.do(lab.sim.set_wire(lab.link("a-b"), "cut"))
        lab.until(lambda: not lab.asleep()).sim.advance(20)
        lab.do(lab.sim.set_wire(lab.link("a-b"), "intact"))
    lab.until(lab.asleep, within=DAY, step=600)
    first, *_, fifth = times = [line["time"] for line in lab.events("link.asleep", "a")]
    assert len(times) == 5 and DAY <= fifth - first < DAY + MINUTE
    assert any("4 sleeps a day" in line["reason"] for line in lab.events("link.held", "a"))


@pytest.mark.parametrize("scheme", ["resilient", "greente"])
def test_a_peak_is_remembered_for_an_hour_through_restarts_of_the_coordinator(scheme):
    lab = Running(CLIQUE, scheme=scheme, parameters={"max_utilization": 0.41}, timing="network")
    offer(lab, CALM, 5 * MINUTE)
    offer(lab, PEAK, 5)
    offer(lab, CALM, MINUTE)
    for router in (0, 1) if scheme == "resilient" else ():
        lab.do(lab.sim.kill_router(router))
        lab.sim.advance(5)
        lab.do(lab.sim.start_router(router))
        lab.sim.advance(MINUTE)
    lab.sim.advance(55 * MINUTE)
    assert not lab.events("link.draining")
    lab.until(lab.asleep, within=25 * MINUTE, step=60)


def test_links_wake_ahead_of_a_daily_peak():
    lab = Running(CLIQUE, scheme="resilient", timing="network")
    offer(lab, CALM, HOUR)
    offer(lab, PEAK, 10 * MINUTE)
    offer(lab, CALM, DAY - HOUR - 10 * MINUTE)
    assert lab.asleep()
    lab.sim.advance(HOUR - MINUTE)
    assert not lab.asleep() and len(lab.events("peak.remembered")) == 1


def test_a_burst_that_keeps_returning_wakes_links_only_twice():
    lab = Running(CLIQUE, scheme="resilient", wake=2)
    for _ in range(4):
        offer(lab, CALM, 35)
        offer(lab, PEAK, 5)
    assert len(lab.events("link.waking")) == 2 * 2 * 2  # two links, at both ends


def test_routes_do_not_follow_a_quick_flap_and_the_link_returns_once_it_holds():
    lab = Running(TRIANGLE)
    lab.until(lab.converged)
    flap(lab, "a-b", 5, period=1)
    changes = lab.sim.fabric.route_changes
    flap(lab, "a-b", 15, period=1)
    assert lab.sim.fabric.route_changes == changes and lab.events("link.damped", "a")
    lab.until(lambda: len(lab.router("c").installer.plan.topology.links) == 3, within=21)


def test_a_damped_link_is_used_as_soon_as_there_is_no_other_way():
    lab = Running(TRIANGLE)
    lab.until(lab.converged)
    flap(lab, "a-b", 8, period=1)
    lab.do(lab.sim.set_wire(lab.link("b-c"), "cut"))
    lab.sim.advance(0.2)
    assert lab.converged()


def test_sleep_does_not_follow_a_slow_flap():
    lab = Running(TRIANGLE, scheme="speed")
    lab.until(lab.asleep)
    flap(lab, "a-b", 8, period=15)
    assert len(lab.events("link.asleep", "a")) == 3 and not lab.asleep()
    lab.until(lab.asleep, within=20)


def test_links_beyond_a_partition_are_not_taken_for_flapping():
    lab = Running(network("a-b b-c a-c:3 a-x c-y b-z"), scheme="speed")
    for stub in ("a-x", "c-y", "b-z"):
        lab.until(lab.asleep)
        flap(lab, stub, 1, period=8)
    assert not any(router.power._flaps.link for router in lab.sim.routers)
    flap(lab, "a-x", 2, period=8)
    assert {router.power._flaps.link for router in lab.sim.routers} == {"a–x"}
