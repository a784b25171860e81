"""A running lab as its clients see it. Each public coroutine is a call that they can make."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lab.backend import Counters, Packets, ProcessorTime, Wire
from lab.emulator.contract import Description, KernelState, Observation, Order, Update
from lab.emulator.fabric.layout import HASH_SEED
from lab.emulator.fabric.network import Fabric
from lab.emulator.frr.programs import prepare_mounts
from lab.emulator.frr.router import FrrRouter
from lab.emulator.supervisor.daemons import Daemon, ForkServer, make_daemon
from lab.emulator.supervisor.kernel_reader import KernelReader
from lab.emulator.supervisor.load import Load
from lab.emulator.supervisor.player import Player
from lab.emulator.supervisor.wiretap import Wiretap
from lab.emulator.system.namespaces import host_pid
from lab.emulator.traffic.generator import Generator, Tally
from lab.emulator.traffic.hosts import Hosts
from lab.emulator.traffic.losses import Discards
from lab.emulator.traffic.scale import Scale
from lab.emulator.traffic.uplinks import Uplinks
from lab.errors import LabFailure
from lab.logs.files import log_names
from lab.model.deployment import Deployment
from lab.model.traffic import Matrix, Traffic

_COUNTING = 0.02
"""Seconds that a reading of the counters may take."""
_REST = 4
"""After one that took longer, the next waits this many times the excess: the daemons need the time."""
_CLOCK_READINGS = 8
"""The most readings of the daemons' processor time in one dead interval."""
_AUDIT_WINDOWS = 3
_RELOADS_AT_ONCE = 4
"""A daemon that gets a new scheme imports it. All at once, they would keep each other from their hellos."""


class Service:
    def __init__(self, order: Order, fork_server: ForkServer) -> None:
        """Builds the network. Forks, so it comes before the event loop."""
        self._order, self._fork_server = order, fork_server
        deployment = order.deployment
        self._deployment = replace(deployment, peak=None)  # No client needs that matrix, or NumPy to unpickle it.
        self._revision = 0
        self._changing = asyncio.Lock()
        self._fabric = Fabric(deployment.network, deployment.delay, deployment.ipv6)
        self._hosts = Hosts(self._fabric)
        generator = Generator(self._fabric)
        self._uplinks = Uplinks(self._fabric, self._hosts, generator, withdraws=deployment.igp == "frr")
        self._scale = scale = Scale(deployment.network, deployment.peak)
        self._daemons: dict[int, Daemon] = {}
        self._frr: dict[int, FrrRouter] = {}
        if deployment.igp == "frr":
            prepare_mounts(order.folder.path)
        self._make_daemons()
        self._load = Load(self._fabric, generator, scale, self._daemons)
        self._wiretap = Wiretap(self._fabric.middle, deployment.network, deployment.pcap) if deployment.pcap else None
        self._kernels = KernelReader(self._fabric)
        self._discards = Discards(self._fabric.lines.transit)
        self._delay_notices: list[str] = []
        self._player = Player(self._load)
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

    def start_frr(self) -> None:
        for step in (FrrRouter.start_zebra, FrrRouter.start_ospfd):
            for frr in self._frr.values():
                step(frr)

    async def describe(self) -> Description:
        return Description(self._update(), self._order.logs, host_pid(), is_judged=self._order.judge is not None)

    def _update(self) -> Update:
        return Update(self._revision, self._deployment, [node.namespace.path for node in self._fabric.routers])

    def _update_since(self, revision: int) -> Update | None:
        return self._update() if revision < self._revision else None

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
        self._mishaps |= dict.fromkeys(crash for daemon in self._daemons.values() if (crash := daemon.crash))
        self._mishaps |= dict.fromkeys(self._wiretap.notices() if self._wiretap else ())
        return (*self._load.notices, *self._delay_notices, *self._player.mishaps, *self._mishaps)

    async def offer(self, matrix: Matrix) -> None:
        await self._player.play([self._deployment.fit(matrix)])

    async def replay(self, traffic: Traffic, step: float) -> None:
        await self._player.play([self._deployment.fit(matrix) for matrix in traffic], step)

    async def offered(self) -> Matrix:
        return self._deployment.fit(self._load.matrix)

    async def scale_traffic(self, factor: float) -> None:
        await self._player.scale(factor)

    async def traffic_factor(self) -> float:
        return self._player.factor

    async def drain(self) -> None:
        self._player.stop()
        await self._load.drain()

    async def set_wires(self, wires: Mapping[int, Wire]) -> None:
        self._fabric.set_wires(wires)

    async def set_control_loss(self, share: float) -> None:
        self._fabric.set_control_loss(share)

    async def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        self._fabric.set_enabled(router, port, enabled)

    async def set_exit(self, router: int, up: bool) -> None:
        self._uplinks.set_up(router, up)

    async def set_weight(self, link: int, weight: float) -> Update:
        async with self._changing:
            return await self._move_to(self._deployment.with_weight(link, weight))

    async def redeploy(self, deployment: Deployment) -> Update:
        async with self._changing:
            return await self._move_to(deployment)

    async def _move_to(self, deployment: Deployment) -> Update:
        before = self._deployment
        edited = [router for router in deployment.staying if deployment.has_new_code(router, before)]
        for scheme in {deployment.software_of(router).scheme for router in edited}:
            self._fork_server.load(scheme)
        for router in before.network.present.routers - deployment.network.present.routers:
            await self._daemon(router).remove()
            if frr := self._frr.pop(router, None):
                frr.remove()
        self._rebuild(deployment)
        if (deployment.staying, bool(deployment.exits)) != (before.staying, bool(before.exits)):
            await self._player.refit(deployment.fit)
        if leaving := before.staying & deployment.leaving.routers:
            await asyncio.sleep(self._fabric.lines.transit)  # Packets may be on their way to them.
            for router in leaving:
                self._daemon(router).stop()
        for router, frr in self._frr.items():
            await frr.reconfigure(deployment.configs[router])
        await self._reload(before)
        for router in deployment.staying - before.staying:
            await self.start_router(router)
        return self._update()

    def _rebuild(self, deployment: Deployment) -> None:
        """In one go, so that no client sees the lab half changed."""
        before = self._deployment.network
        self._load.measure()
        self._kernels.forget(before.present.routers - deployment.network.present.routers)
        self._fabric.follow(deployment.network)
        self._hosts.follow(deployment.network)
        self._uplinks.follow()
        self._kernels.follow()
        self._load.follow(before)
        self._discards.transit = self._fabric.lines.transit
        self._deployment, self._revision = deployment, self._revision + 1
        self._make_daemons()
        self._order.folder.amend(deployment)

    def _make_daemons(self) -> None:
        order, network = self._order, self._deployment.network
        for router in self._daemons.keys() - network.present.routers:
            del self._daemons[router]
        logs = log_names(network.names)
        for router in sorted(network.present.routers - self._daemons.keys()):
            config, namespace = self._deployment.configs[router], self._fabric.routers[router].namespace
            places = order.folder.path, order.logs / logs[router]
            self._daemons[router] = make_daemon(config, namespace, self._fork_server, *places, self._scale.factor)
            if config.igp == "frr":
                self._frr[router] = FrrRouter(config, namespace, *places)

    async def _reload(self, before: Deployment) -> None:
        deployment, turns = self._deployment, asyncio.Semaphore(_RELOADS_AT_ONCE)

        async def reload(router: int, with_scheme: bool) -> None:
            async with turns:
                await self._daemon(router).reload(deployment.configs[router], with_scheme)

        returning = deployment.staying & before.leaving.routers
        await asyncio.gather(
            *(reload(router, deployment.has_new_code(router, before)) for router in deployment.reloads(before)),
            *(reload(router, with_scheme=False) for router in returning),
        )

    async def kill_router(self, router: int) -> None:
        await self._daemon(router).kill()

    async def stop_router(self, router: int) -> None:
        self._daemon(router).stop()

    async def start_router(self, router: int) -> None:
        if router in self._frr:
            await self._frr[router].start()
        await self._daemon(router).start()

    async def restart_ospfd(self, router: int) -> None:
        self._frr[router].restart_ospfd()

    async def audit_frr(self) -> dict[int, list[str]]:
        """A link may be draining or waking, so each router gets the time to show its own configuration once."""
        for router in self._frr.keys() - self._fabric.unpowered:
            if self._daemon(router).paused:
                await self._daemon(router).resume()
            elif not self._daemon(router).running:
                await self._daemon(router).restore()
        deadline = time.monotonic() + _AUDIT_WINDOWS * self._deployment.timers.recovery
        changed: dict[int, list[str]] = {router: [] for router in self._frr}
        while True:
            changed = {router: lines for router in changed if (lines := await self._frr[router].changed_lines())}
            if not changed or time.monotonic() > deadline:
                return changed
            await asyncio.sleep(self._deployment.timers.sample)

    async def set_paused(self, router: int, paused: bool) -> None:
        await (self._daemon(router).pause() if paused else self._daemon(router).resume())

    async def step_clock(self, router: int, seconds: float) -> None:
        self._daemon(router).clock_error += seconds

    async def was_told_to_end(self, router: int) -> bool:
        return self._daemon(router).told_to_end

    async def set_power(self, router: int, on: bool) -> None:
        if not on:
            await self.kill_router(router)
            if router in self._frr:
                self._frr[router].programs.kill()
            self._fabric.power_off(router)
        elif router in self._fabric.unpowered:
            self._fabric.power_on(router)
            self._uplinks.power_on(router)
            await self.start_router(router)

    async def show(self, router: int, topic: str) -> dict[str, Any]:
        return await self._daemon(router).show(topic)

    async def pids(self) -> dict[int, int | None]:
        return {router: daemon.pid for router, daemon in self._daemons.items()}

    async def observe(self, revision: int, since: int) -> tuple[Update | None, Observation]:
        kernels = self._kernels
        await kernels.settle()
        changed = {router: state for router, state in enumerate(kernels.states) if kernels.versions[router] > since}
        return self._update_since(revision), self._observation(changed)

    async def outline(self, revision: int) -> tuple[Update | None, Observation]:
        return self._update_since(revision), self._observation(self._kernels.outline())

    def _observation(self, kernels: Mapping[int, KernelState]) -> Observation:
        return Observation(
            time=time.time(),
            version=self._kernels.version,
            kernels=kernels,
            wires=tuple(self._fabric.wires),
            running=tuple(bool(daemon and daemon.running and not daemon.paused) for daemon in self._by_router()),
            unpowered=frozenset(self._fabric.unpowered),
            exits=self._uplinks.working,
            notices=self._notices(),
        )

    async def route_changes(self) -> int:
        await self._kernels.catch_up()
        return self._kernels.route_changes

    async def counters(self, revision: int) -> tuple[Update | None, Counters, tuple[str, ...]]:
        await asyncio.sleep(self._rested_at - time.monotonic())
        await self._kernels.catch_up()
        began = time.thread_time()
        tally = self._load.measure()
        if time.monotonic() >= self._clocks_due:
            self._clocks_due = time.monotonic() + self._order.deployment.timers.dead / _CLOCK_READINGS
            self._processors = [daemon.processor_time() if daemon else None for daemon in self._by_router()]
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
        self._rested_at = time.monotonic() + _REST * (time.thread_time() - began - _COUNTING)
        return self._update_since(revision), counters, self._notices()

    def _by_router(self) -> list[Daemon | None]:
        return [self._daemons.get(router) for router in range(len(self._fabric.routers))]

    def _daemon(self, router: int) -> Daemon:
        if router not in self._daemons:
            raise LabFailure(f"{self._deployment.network.names[router]!r} has been removed from the lab")
        return self._daemons[router]

    def _packets(self, tally: Tally) -> Packets:
        """What is in flight counts as received until it is overdue."""
        shaped = tally.shaped
        missing = tally.lost - shaped.dropped - shaped.queued
        discards = self._discards.update(self._kernels.discards(), missing, time.monotonic())
        return Packets(tally.sent, tally.sent - tally.lost, *discards, shaped.dropped, tally.skipped)
