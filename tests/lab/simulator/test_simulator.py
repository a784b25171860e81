import os
import subprocess
import sys

import numpy as np
import pytest

from lab.errors import LabFailure
from lab.experiment.options import Options, prepare
from lab.model.deployment import label_prefix, site_prefix
from lab.model.network import Link, Network, Router
from lab.simulator.driver import Driver
from lab.simulator.event_queue import first_tick_from
from routerd.model.actions import Compute, NextHop, Route, SetPower
from routerd.model.events import Computed, Measured, PortStatus
from routerd.router.core import Router as Core

A, B, C = range(3)
TO_B, TO_C = site_prefix(B), site_prefix(C)
LABEL_AT_C = label_prefix(C).replace(".0/21", ".7")


async def triangle(scheme="spf", delay=0.0, **options):
    """Links 0, 1 and 2 are a–b, b–c and a–c. Port 0 of a leads to b, and port 1 to c."""
    links = [Link(ends, 100.0, (weight, weight), delay) for ends, weight in (((A, B), 10), ((B, C), 10), ((A, C), 15))]
    network = Network("triangle", tuple(map(Router, "abc")), tuple(links))
    simulator = prepare(Options(network, scheme, traffic="none", sim=True, bypass=False, **options)).backend()
    await simulator.start()
    simulator.advance(1)
    return simulator


async def frozen_triangle():
    """With no daemon left, the kernels act alone."""
    simulator = await triangle()
    for router in (A, B, C):
        await simulator.kill_router(router)
    return simulator


async def rates(simulator, **demands):
    """The load by [link, direction] and the rate delivered, for demands such as `ac=10`."""
    matrix = np.zeros((3, 3))
    for (source, target), rate in demands.items():
        matrix["abc".index(source), "abc".index(target)] = rate
    await simulator.offer(matrix)
    before = await simulator.counters()
    simulator.advance(1)
    after = await simulator.counters()
    return (after.carried - before.carried).round(3).tolist(), round(after.delivered - before.delivered, 3)


def events_of(kind, monkeypatch):
    seen, handle = [], Core.handle

    def spy(router, event, now):
        if isinstance(event, kind):
            seen.append((router.config.id, now, event))
        handle(router, event, now)

    monkeypatch.setattr(Core, "handle", spy)
    return seen


async def test_traffic_follows_the_weights_of_the_installed_route():
    simulator = await frozen_triangle()
    simulator.fabric.write_route(A, TO_C, Route((NextHop(0, 1), NextHop(1, 3))), ingress=False)
    assert await rates(simulator, ac=40) == ([[10, 0], [10, 0], [30, 0]], 40)


async def test_a_dead_next_hop_is_skipped_and_the_backup_takes_over():
    simulator = await frozen_triangle()
    simulator.fabric.write_route(A, TO_B, Route((NextHop(0), NextHop(1))), ingress=False)
    await simulator.set_wire(2, "cut")
    assert (await simulator.snapshot()).routes[A][TO_C] == Route((NextHop(1),), backup=0)
    assert await rates(simulator, ac=10, ab=1) == ([[11, 0], [10, 0], [0, 0]], 11)


async def test_a_muted_link_keeps_its_carrier_and_loses_what_is_sent():
    simulator = await frozen_triangle()
    await simulator.set_wire(2, "muted")
    assert (await simulator.snapshot()).ports[A][1] is PortStatus.UP
    assert await rates(simulator, ac=10, ab=1) == ([[1, 0], [0, 0], [10, 0]], 1)


async def test_an_overloaded_link_drops_the_excess_from_every_flow_and_relieves_the_next():
    simulator = await frozen_triangle()
    simulator.fabric.write_route(A, TO_C, Route((NextHop(0),)), ingress=False)
    assert await rates(simulator, ac=150, ab=50) == ([[100, 0], [75, 0], [0, 0]], 100)
    assert await rates(simulator, ac=60, ab=20) == ([[80, 0], [60, 0], [0, 0]], 80)


async def test_looping_traffic_is_lost():
    simulator = await frozen_triangle()
    for router in (A, B):
        simulator.fabric.write_route(router, TO_C, Route((NextHop(0),)), ingress=False)
    assert await rates(simulator, ac=1) == ([[32, 32], [0, 0], [0, 0]], 0)


@pytest.mark.parametrize("rate", [4, 8, 30, 90])
async def test_a_loop_that_overloads_its_link_leaves_no_trace(rate):
    simulator = await frozen_triangle()
    for router in (A, B):
        simulator.fabric.write_route(router, TO_C, Route((NextHop(0),)), ingress=False)
    load, delivered = await rates(simulator, ac=rate, ab=5)
    assert (round(load[0][0]), 0 < delivered < 5) == (100, True)
    simulator.fabric.write_route(A, TO_C, Route((NextHop(1),)), ingress=False)
    before = await simulator.counters()
    simulator.advance(1)
    assert (await simulator.counters()).delivered - before.delivered == pytest.approx(rate + 5, abs=1e-9)


async def test_an_explicit_path_takes_entering_traffic_but_not_transit():
    simulator = await frozen_triangle()
    write = simulator.fabric.write_route
    write(B, f"{LABEL_AT_C}/32", Route((NextHop(1),)), ingress=False)
    write(A, f"{LABEL_AT_C}/32", Route((NextHop(0),)), ingress=False)
    write(A, TO_C, Route((NextHop(0, 4, LABEL_AT_C), NextHop(1, 1))), ingress=True)
    write(B, TO_C, Route((NextHop(0),)), ingress=False)
    assert await rates(simulator, ac=50, bc=7) == ([[40, 7], [40, 0], [17, 0]], 57)
    write(B, f"{LABEL_AT_C}/32", None, ingress=False)
    assert await rates(simulator, ac=50, bc=7) == ([[40, 7], [0, 0], [17, 0]], 17)


async def test_an_interface_that_goes_down_loses_its_routes_and_its_far_end_the_carrier():
    simulator = await frozen_triangle()
    await simulator.set_enabled(A, 1, False)
    state = await simulator.snapshot()
    assert (state.ports[A][1], state.ports[C][1]) == (PortStatus.DISABLED, PortStatus.NO_CARRIER)
    assert state.routes[A] == {TO_B: Route((NextHop(0),)), TO_C: Route((), backup=0)}
    await simulator.set_enabled(A, 1, True)
    assert (await simulator.snapshot()).routes[A] == state.routes[A]


async def test_a_living_daemon_puts_back_the_routes_of_an_interface_that_comes_up():
    simulator = await triangle()
    before = (await simulator.snapshot()).routes[A]
    await simulator.set_enabled(A, 1, False)
    await simulator.set_enabled(A, 1, True)
    assert (await simulator.snapshot()).routes[A] == before


async def test_a_router_cannot_raise_what_an_operator_set_down(monkeypatch):
    simulator = await triangle()
    await simulator.set_enabled(A, 1, False)
    monkeypatch.setattr(simulator.routers[A], "poll", lambda now: [SetPower(1, awake=True)])
    simulator.advance(0.01)
    assert (await simulator.snapshot()).ports[A][1] is PortStatus.DISABLED


async def test_routes_and_sleeping_interfaces_outlive_a_killed_daemon():
    simulator = await triangle("speed")
    simulator.advance(3)
    before = await simulator.snapshot()
    await simulator.kill_router(A)
    simulator.advance(5)
    after = await simulator.snapshot()
    assert after.routes[A] == before.routes[A] != {}
    assert after.ports[A] == [PortStatus.UP, PortStatus.ASLEEP]


async def test_a_restart_keeps_stale_routes_for_a_while_but_no_ingress_table():
    simulator = await triangle()
    await simulator.kill_router(A)
    simulator.fabric.write_route(A, "192.0.2.0/24", Route((NextHop(0),)), ingress=False)
    simulator.fabric.write_route(A, TO_C, Route((NextHop(0),)), ingress=True)
    await simulator.start_router(A)
    state = await simulator.snapshot()
    assert (set(state.routes[A]), state.ingress[A]) == ({TO_B, TO_C, "192.0.2.0/24"}, {})
    simulator.advance(simulator.deployment.timers.recovery)
    assert set((await simulator.snapshot()).routes[A]) == {TO_B, TO_C}


async def test_sigterm_wakes_the_links_and_leaves_no_route():
    simulator = await triangle("speed")
    simulator.advance(3)
    await simulator.stop_router(A)
    simulator.advance(3)
    state = await simulator.snapshot()
    assert (state.running[A], state.routes[A], state.ports[A]) == (False, {}, [PortStatus.UP] * 2)
    assert site_prefix(A) not in state.routes[B]


async def test_a_router_measures_what_it_sends_before_the_queue(monkeypatch):
    simulator = await triangle()
    readings = events_of(Measured, monkeypatch)
    await rates(simulator, ac=130, ab=5)
    assert [event.load for router, _, event in readings if router == A][-1] == [5, 130]


async def test_a_job_takes_a_fixed_virtual_time_and_is_limited_by_work(monkeypatch):
    simulator = await triangle()
    answers, started = events_of(Computed, monkeypatch), simulator.now
    driver: Driver = simulator._drivers[A]
    driver._carry_out(Compute(-1, lambda budget: (budget.timed, budget.remaining), 30))
    driver._carry_out(Compute(-2, lambda budget: 1 / 0, 30))
    simulator.advance(1)
    assert [now - started for _, now, _ in answers] == pytest.approx([0.05, 0.05])
    assert answers[0][2].result == (False, 30)
    assert isinstance(answers[1][2].error, ZeroDivisionError)


async def test_packets_are_delayed_reordered_and_lost(monkeypatch):
    simulator = await triangle(delay=0.01)
    await simulator.set_control_loss(0.2)
    arrivals, sent_at = [], simulator.now
    monkeypatch.setattr(
        simulator.routers[B], "handle", lambda event, now: arrivals.append((now, getattr(event, "datagram", b"")))
    )
    for number in range(1000):
        simulator.fabric.send(A, 0, number.to_bytes(2))
    simulator.advance(0.1)
    times, numbers = zip(*((now, datagram) for now, datagram in arrivals if len(datagram) == 2), strict=True)
    assert 750 < len(numbers) < 850
    assert list(numbers) != sorted(numbers)
    assert min(times) - sent_at == pytest.approx(0.011)


async def test_a_router_that_raises_ends_the_run_with_its_name_and_the_seed(monkeypatch):
    simulator = await triangle(seed=5)
    monkeypatch.setattr(simulator.routers[B], "poll", lambda now: 1 / 0)
    with pytest.raises(LabFailure, match=r"router 'b' crashed .* seed 5: ZeroDivisionError"):
        simulator.advance(1)


@pytest.mark.parametrize("time", [0.0, 0.1 + 0.2, 1.001, 4.35, 1e5 + 0.0004])
def test_a_timer_never_fires_early(time):
    assert 0 <= first_tick_from(time) / 1000 - time < 0.0010001


def test_a_seed_gives_the_same_bytes_whatever_the_hash_seed(tmp_path):
    (tmp_path / "faults.yaml").write_text("events: [{at: 0, control_loss: 0.2}, {at: 2.5, cut: [SNVAng, STTLng]}]")
    program = """if True:
        import sys, pathlib
        from lab.experiment.runner import Options, simulate
        options = Options("abilene", "speed", traffic="gravity", step=3, scenario="faults.yaml", seed=int(sys.argv[1]))
        simulate(options, pathlib.Path("out"))
        assert not {"mininet", "lab.emulator"} & set(sys.modules)"""

    def files(seed, hash_seed):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        subprocess.run([sys.executable, "-c", program, seed], cwd=tmp_path, env=environment, check=True)
        return {file.name: file.read_bytes() for file in (tmp_path / "out").rglob("*") if file.is_file()}

    first = files("1", "1")
    assert len(first) == 15  # twelve routers' logs, the lab's, the result and the routers' state
    assert files("1", "2") == first
    assert files("2", "1")["STTLng.jsonl"] != first["STTLng.jsonl"]
