"""A running lab as its clients see it. Each public coroutine is a call that they can make."""

import asyncio
import itertools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lab.backend import Counters, Packets, ProcessorTime, Wire
from lab.emulator.contract import Description, Observation, Order
from lab.emulator.fabric.layout import HASH_SEED
from lab.emulator.fabric.network import Fabric
from lab.emulator.supervisor.daemons import ForkServer, make_daemons
from lab.emulator.supervisor.kernel_reader import KernelReader
from lab.emulator.supervisor.load import Load
from lab.emulator.supervisor.wiretap import Wiretap
from lab.emulator.system.namespaces import host_pid
from lab.emulator.traffic.generator import Generator, Tally
from lab.emulator.traffic.hosts import Hosts
from lab.emulator.traffic.losses import Discards
from lab.emulator.traffic.scale import Scale
from lab.errors import LabFailure
from lab.model.traffic import Matrix, Traffic

_READING_TURN = 0.02
"""Seconds spent on reading kernels before other calls get their turn."""
_REST = 4
"""After a reading that overran its turn, the next waits this many times the excess: the daemons need the time."""
_CLOCK_READINGS = 8
"""The most readings of the daemons' processor time in one dead interval."""


class Service:
    def __init__(self, order: Order, fork_server: ForkServer) -> None:
        """Builds the network. Forks, so it comes before the event loop."""
        self._order = order
        deployment = self._deployment = order.deployment
        self._fabric = Fabric(deployment.network, deployment.delay, deployment.ipv6)
        self._hosts = Hosts(self._fabric)
        generator = Generator(self._fabric)
        self._scale = scale = Scale(deployment.network, deployment.peak)
        namespaces = [node.namespace for node in self._fabric.routers]
        self._daemons = make_daemons(deployment, namespaces, fork_server, order.folder.path, order.logs, scale.factor)
        self._load = Load(self._fabric, generator, scale, self._daemons)
        self._wiretap = Wiretap(self._fabric.middle, deployment.network, deployment.pcap) if deployment.pcap else None
        self._kernels = KernelReader(self._fabric)
        self._discards = Discards(self._fabric.lines.transit)
        self._delay_notices: list[str] = []
        self._replay: asyncio.Task[None] | None = None
        self._rested_at = self._clocks_due = 0.0
        self._processors: list[ProcessorTime | None] = []
        self._mishaps: dict[str, None] = {}
        if not Path("/proc/sys/net", HASH_SEED).exists():
            self._mishaps["this kernel has no hash seed for each router, so splits in series may be skewed"] = None

    def follow_deletions(self) -> None:
        asyncio.get_running_loop().add_reader(self._fabric.news, self._fabric.find_deleted)

    def start_capture(self) -> None:
        if self._wiretap:
            self._wiretap.start()

    async def describe(self) -> Description:
        namespaces = [node.namespace.path for node in self._fabric.routers]
        return Description(self._deployment, self._order.logs, host_pid(), namespaces)

    async def host(self, router: int) -> str:
        """A path to its namespace."""
        return self._hosts.namespace(router).path

    async def rate_scale(self) -> float:
        return self._scale.factor

    async def notices(self) -> tuple[str, ...]:
        self._delay_notices = self._fabric.lines.notices()
        self._load.measure()
        return self._notices()

    def _notices(self) -> tuple[str, ...]:
        self._mishaps |= dict.fromkeys(crash for daemon in self._daemons if (crash := daemon.crash))
        self._mishaps |= dict.fromkeys(self._wiretap.notices() if self._wiretap else ())
        return (*self._load.notices, *self._delay_notices, *self._mishaps)

    async def offer(self, matrix: Matrix) -> None:
        self._end_replay()
        await self._load.offer(matrix)

    async def replay(self, traffic: Traffic, step: float) -> None:
        await self.offer(traffic.matrices[0])
        if len(traffic) > 1:
            self._end_replay()
            self._replay = asyncio.create_task(self._repeat(traffic, step))

    async def _repeat(self, traffic: Traffic, step: float) -> None:
        for index in itertools.count(1):
            await asyncio.sleep(step)
            try:
                # Shielded, so that no daemon misses a change of scale.
                await asyncio.shield(self._load.offer(traffic.matrices[index % len(traffic)]))
            except LabFailure as error:
                self._mishaps[f"while replaying the traffic: {error}"] = None

    def _end_replay(self) -> None:
        if self._replay:
            self._replay.cancel()

    async def drain(self) -> None:
        self._end_replay()
        await self._load.drain()

    async def set_wires(self, wires: Mapping[int, Wire]) -> None:
        self._fabric.set_wires(wires)

    async def set_control_loss(self, share: float) -> None:
        self._fabric.set_control_loss(share)

    async def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        self._fabric.set_enabled(router, port, enabled)

    async def set_weight(self, link: int, weight: float) -> None:
        self._deployment = deployment = self._deployment.with_weight(link, weight)
        ends = deployment.network.links[link].ends
        await asyncio.gather(*(self._daemons[at].reload(deployment.configs[at].interfaces) for at in ends))

    async def kill_router(self, router: int) -> None:
        await self._daemons[router].kill()

    async def stop_router(self, router: int) -> None:
        self._daemons[router].stop()

    async def start_router(self, router: int) -> None:
        await self._daemons[router].start()

    async def set_paused(self, router: int, paused: bool) -> None:
        await (self._daemons[router].pause() if paused else self._daemons[router].resume())

    async def step_clock(self, router: int, seconds: float) -> None:
        self._daemons[router].clock_error += seconds

    async def was_told_to_end(self, router: int) -> bool:
        return self._daemons[router].told_to_end

    async def set_power(self, router: int, on: bool) -> None:
        if not on:
            await self.kill_router(router)
            self._fabric.power_off(router)
        elif router in self._fabric.unpowered:
            self._fabric.power_on(router)
            await self.start_router(router)

    async def show(self, router: int, topic: str) -> dict[str, Any]:
        return await self._daemons[router].show(topic)

    async def pids(self) -> list[int | None]:
        return [daemon.pid for daemon in self._daemons]

    async def observe(self, since: int) -> Observation:
        kernels = self._kernels
        while not kernels.settle(_READING_TURN):  # noqa: ASYNC110
            await asyncio.sleep(0)
        return Observation(
            time=time.time(),
            version=kernels.version,
            kernels={router: state for router, state in enumerate(kernels.states) if kernels.versions[router] > since},
            wires=tuple(self._fabric.wires),
            running=tuple(daemon.running and not daemon.paused for daemon in self._daemons),
            unpowered=frozenset(self._fabric.unpowered),
            notices=self._notices(),
        )

    async def counters(self) -> tuple[Counters, tuple[str, ...]]:
        await asyncio.sleep(self._rested_at - time.monotonic())
        began = time.thread_time()
        tally = self._load.measure()
        self._kernels.settle(_READING_TURN)
        if time.monotonic() >= self._clocks_due:
            self._clocks_due = time.monotonic() + self._order.deployment.timers.dead / _CLOCK_READINGS
            self._processors = [daemon.processor_time() for daemon in self._daemons]
        self._delay_notices = self._fabric.lines.notices()
        counters = Counters(
            time=tally.time,
            carried=self._load.carried,
            sent=self._load.carried + self._load.excess,
            offered=self._load.offered,
            delivered=self._load.delivered,
            control_packets=tally.shaped.control_packets,
            control_bytes=tally.shaped.control_bytes,
            route_changes=self._kernels.route_changes,
            packets=self._packets(tally),
            processors=self._processors,
        )
        self._rested_at = time.monotonic() + _REST * (time.thread_time() - began - _READING_TURN)
        return counters, self._notices()

    def _packets(self, tally: Tally) -> Packets:
        """What is in flight counts as received until it is overdue."""
        shaped = tally.shaped
        missing = tally.lost - shaped.dropped - shaped.queued
        discards = self._discards.update(self._kernels.discards(), missing, time.monotonic())
        return Packets(tally.sent, tally.sent - tally.lost, *discards, shaped.dropped, tally.skipped)
