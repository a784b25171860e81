"""Every scheme that puts links to sleep, with ports that take seconds to wake."""

import numpy as np
import pytest

from lab.model.generators import gravity
from routerd.planning.link_removal import effort
from tests.routerd.networks import Running, demand, network

MESH = network("a-b:2 b-c:2 c-d:2 d-e:2 e-a:2 a-c:3 b-d:3 c-e:3")
LIGHT = demand(MESH, a_b=30, b_c=20, c_d=30, d_e=20, e_a=10)
TRIANGLE = network("a-b:2 b-c:2 a-c:3")
SCHEMES = {
    "speed": {},
    "eate": {},
    "greente": {"time_limit": 0.3},
    "rod": {"sparse": True},
    "guarded": {"time_limit": 0.3},
    "hypnos": {"budget_scale": 1e6},
    "resilient": {"time_limit": 0.3},
}
TIMERS = {"hello": 2, "dead": 5}
"""Fewer hellos to simulate."""


def at_rest(scheme, wake, matrix):
    running = Running(MESH, scheme=scheme, parameters=SCHEMES[scheme], wake=wake, timers=TIMERS)
    running.do(running.sim.offer(matrix))
    running.until(running.asleep, within=40, step=0.5).sim.advance(8)
    return running


def drained_while_waking(running):
    waking, found = set(), []
    for line in running.log:
        port = line["router"], line.get("interface")
        if line["event"] == "link.waking":
            waking.add(port)
        elif line["event"] in ("link.awake", "link.failed"):
            waking.discard(port)
        elif line["event"] == "link.drained" and waking:
            found.append(line)
    return found


@pytest.mark.parametrize("wake", [2, 10])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_steady_traffic_wakes_nothing_and_new_traffic_wakes_before_anything_sleeps(scheme, wake):
    running = at_rest(scheme, wake, LIGHT)
    assert not running.events("link.waking")
    heavy = {ends.replace("-", "_"): 930 for ends in running.asleep()}
    running.do(running.sim.offer(demand(MESH, **heavy) + 5 * (1 - np.eye(5))))
    running.until(lambda: running.events("link.waking"), step=0.5).sim.advance(wake + 8)
    assert not drained_while_waking(running)


@pytest.mark.parametrize("wake", [2, 10])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_port_that_never_comes_back_is_given_up_and_another_carries_the_traffic(scheme, wake):
    """A router loses its awake links, and one of its sleeping ones is dead too."""
    running = at_rest(scheme, wake, LIGHT)
    asleep = {running.link(ends) for ends in running.asleep()}
    own = max(({link for link, _ in ports} for ports in MESH.ports), key=lambda links: len(links & asleep))
    dead, _another, *_ = sorted(own & asleep)
    for link in (dead, *own - asleep):
        running.do(running.sim.set_wire(link, "cut"))
    running.sim.advance(wake + TIMERS["dead"] + 1)
    assert [line["reason"] for line in running.events("link.failed")].count("it did not come back from sleep") == 2
    before = running.do(running.sim.counters())
    running.sim.advance(1)
    assert running.do(running.sim.counters()).delivered - before.delivered == pytest.approx(LIGHT.sum())


@pytest.mark.parametrize("wake", [2, 10])
@pytest.mark.parametrize("scheme", ["guarded", "greente", "resilient"])
def test_a_planner_tries_another_link_in_place_of_one_that_does_not_come_back(scheme, wake):
    bundle = network("a-b a-b a-b a-b a-b")
    running = Running(bundle, scheme=scheme, wake=wake, timers=TIMERS)
    running.do(running.sim.offer(demand(bundle, a_b=100)))
    running.until(running.asleep, step=0.5).sim.advance(1)
    running.do(running.sim.offer(demand(bundle, a_b=940)))
    running.until(lambda: running.events("link.waking", "a"), step=0.1)
    (woken,) = running.events("link.waking", "a")
    running.do(running.sim.set_wire(int(woken["interface"][3:]), "cut"))
    running.until(lambda: running.events("link.failed", "a"), within=wake + TIMERS["dead"] + 1, step=0.1)
    assert running.events("link.failed", "a")[0]["reason"] == "it did not come back from sleep"
    running.log.clear()
    running.until(lambda: running.events("link.awake", "a"), within=wake + 3, step=0.1)


def wish(running, router, *links):
    topology = running.router(router).host.plan.topology
    numbers = [n for n in range(len(topology.links)) if topology.link_name(n).replace("–", "-") in links]
    running.router(router).host.allow_sleep(numbers, lambda _: "wished")


def test_a_link_waits_for_one_that_other_routers_wake_a_moment_later():
    running = Running(MESH, wake=10)
    running.until(running.converged)
    for router in "bd":
        wish(running, router, "b-d")
    running.until(running.asleep)
    for router in "ac":
        wish(running, router, "a-c")
    running.sim.advance(0.6)
    for router in "bd":
        wish(running, router)
    running.until(lambda: running.asleep() == {"a-c"}, step=0.5)
    assert running.events("link.draining", "a")[0]["time"] >= running.events("link.awake", "b")[-1]["time"]


def test_a_sleep_that_overloads_a_link_is_undone_before_the_port_loses_power():
    running = Running(TRIANGLE, wake=10)
    running.until(running.converged)
    running.do(running.sim.offer(demand(TRIANGLE, a_c=600, a_b=600)))
    for router in "ac":
        wish(running, router, "a-c")
    running.sim.advance(60)
    assert 1 <= len(running.events("link.drained", "a")) <= 3
    assert not running.events("link.asleep")


@pytest.mark.parametrize("scheme", ["greente", "guarded"])
def test_no_hasty_plan_is_carried_out_only_to_be_bettered(scheme, monkeypatch):
    monkeypatch.setattr(effort, "_BRIEF", 0.002)
    terms = {}
    for wake in (0, 2):
        terms[wake] = len(at_rest(scheme, wake, gravity(MESH, 0.3, 1).matrices[0]).events("coordinator.planned"))
    assert terms[2] == 1 < terms[0]
