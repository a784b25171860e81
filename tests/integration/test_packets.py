"""The lab's own instruments: the generator, the shapers and the reading of kernels."""

import asyncio
import os
import signal
from contextlib import asynccontextmanager

import numpy as np
import pytest

from lab.emulator import find_lab
from lab.errors import BadInput
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.deployment import link_address, site_prefix
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from tests.integration.machine import PATIENCE, Members

pytestmark = pytest.mark.usefixtures("runtime")


def network(*links):
    """Of 1,000 Mbit/s links."""
    routers = tuple(Router(f"r{index}") for index in range(np.max(links) + 1))
    return Network("test", routers, tuple(Link(ends, 1000) for ends in links))


def across(network, mbps):
    """From the first router to the last."""
    matrix = np.zeros((len(network.routers),) * 2)
    matrix[0, -1] = mbps
    return matrix


@asynccontextmanager
async def running(network, mbps):
    matrix = across(network, mbps)
    lab = prepare(Options(network, traffic=Traffic(matrix[np.newaxis]))).backend()
    injector = FaultInjector(lab)
    try:
        await lab.start()
        await injector.converge()
        await injector.offer(matrix)
        yield lab, injector
    finally:
        await lab.stop()


async def rates(lab, seconds=1.5):
    """Mbit/s: offered, delivered, and carried by [link, direction]."""
    first = await lab.counters()
    await lab.sleep(seconds)
    last = await lab.counters()
    return [
        (getattr(last, name) - getattr(first, name)) / (last.time - first.time)
        for name in ("offered", "delivered", "carried")
    ]


async def until(lab, condition):
    async with asyncio.timeout(PATIENCE):
        while not await condition():
            await lab.sleep(0.05)


async def ip(lab, router, command):
    process = await asyncio.create_subprocess_exec(*lab.enter(router), "ip", *command.split())
    assert await process.wait() == 0


LINE = network((0, 1), (1, 2))


@pytest.mark.alone
async def test_a_nearly_full_link_drops_nothing():
    async with running(LINE, 950) as (lab, _):
        offered, _, carried = await rates(lab)
        await lab.drain()
        packets = (await lab.counters()).packets
    assert carried[:, 0] == pytest.approx(offered, rel=0.01)
    assert not carried[:, 1].any(), "control packets were counted as load"
    assert packets.received == packets.sent > 1000


async def test_an_overloaded_link_drops_traffic_but_no_control_packet():
    async with running(LINE, 5000) as (lab, injector):

        async def dropping():
            return (await lab.counters()).packets.queue_drops

        await until(lab, dropping)
        offered, delivered, _ = await rates(lab, lab.deployment.timers.dead + 0.5)
        await lab.drain()
        packets = (await lab.counters()).packets

        async def all_arrived():
            sent = sum([(await lab.show(router, "counters"))["sent"] for router in range(3)])
            return (await lab.counters()).control_packets == sent

        await until(lab, all_arrived)
    assert offered > 4000
    assert delivered == pytest.approx(1000, rel=0.1)
    assert packets.sent == packets.received + packets.queue_drops
    assert injector.faults == []


async def test_one_pair_splits_evenly_at_two_routers_in_series():
    async with running(network((0, 1), (0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5), (4, 5)), 400) as (lab, _):
        offered, _, carried = await rates(lab)
    assert carried[:, 0] / offered == pytest.approx(0.5, abs=0.04)


async def test_traffic_far_above_the_plan_is_rescaled_for_shapers_and_daemons_alike():
    async with running(LINE, 2) as (lab, _):
        await lab.kill_router(1)
        await lab.offer(across(LINE, 800))
        await lab.start_router(1)

        async def both_measure_it():
            loads = [(await lab.show(router, "power"))["links"][-1]["load"] for router in (0, 1)]
            return loads == pytest.approx([800, 800], rel=0.03)

        await until(lab, both_measure_it)
        offered, delivered, _ = await rates(lab, 1)
        assert offered == pytest.approx(800, rel=0.1)
        assert delivered == pytest.approx(offered, rel=0.01)
        with pytest.raises(BadInput, match="every rate"):
            await lab.offer(across(LINE, np.nan))


async def test_a_generator_that_falls_behind_says_so_and_overloads_nothing():
    async with running(LINE, 900) as (lab, _):
        (generator,) = Members(find_lab(lab.lab).pid).named("traffic")
        os.kill(generator, signal.SIGSTOP)
        await lab.sleep(1)
        os.kill(generator, signal.SIGCONT)
        await lab.drain()
        packets = (await lab.counters()).packets
        assert any("could not keep up" in notice for notice in lab.notices)
    assert packets.received == packets.sent > 0
    assert packets.unsent > 0


@pytest.mark.parametrize(
    ("route", "counter", "word"),
    [
        (f"{site_prefix(2)} via {link_address(0, 0)} metric 1", "ttl_expired", "loop"),
        (f"throw {site_prefix(2)} metric 1", "no_route", "route"),
        (f"blackhole {site_prefix(2)} metric 1", None, "is lost at r1"),
    ],
)
async def test_a_planted_route_is_found(route, counter, word):
    async with running(LINE, 100) as (lab, injector):
        await injector.wait(0.1)
        assert injector.violations == []
        await ip(lab, 1, f"route add {route}")

        async def found():
            await injector.wait(0.1)
            return any(violation.rule == "S1" and word in violation.message for violation in injector.violations)

        await until(lab, found)
        packets = (await injector.finish()).packets
    assert packets.received < packets.sent
    assert counter is None or getattr(packets, counter) == packets.sent - packets.received
