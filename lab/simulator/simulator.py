"""Every router in one process. All chance comes from the deployment's seed, and looking on changes nothing."""

import gc
import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace

from lab.backend import Counters, Snapshot, Watcher, Wire
from lab.errors import BadInput, LabFailure
from lab.logs.files import Record
from lab.logs.packets import PacketFile
from lab.model.deployment import Deployment
from lab.model.traffic import Matrix
from lab.simulator.driver import Driver
from lab.simulator.event_queue import Entry, EventQueue, ticks
from lab.simulator.fabric import Fabric
from lab.simulator.log import LogWriter
from lab.simulator.rest import Rest
from routerd.daemon.output import Output
from routerd.model.actions import Log
from routerd.model.config import RouterConfig
from routerd.model.events import PortStatus, PrefixesChanged, Received, Reconfigured, Stop
from routerd.router.core import Router
from routerd.router.inspection import show
from routerd.routing.topology import DEFAULT_ROUTES

_START_TICKS = 50
"""Daemons start within this time of each other, so that their timers do not run in step."""
_ALLOCATIONS_PER_COLLECTION = 200_000
"""Routers keep many objects and make few cycles, so at its usual pace the collector only wastes time."""


class Simulator:
    """A `Backend`. Time passes only while its one user sleeps."""

    name: Literal["mininet", "sim"] = "sim"
    notices: Sequence[str] = ()

    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self._chance = random.Random(f"simulator {deployment.seed}")
        self._queue = EventQueue()
        self.fabric = Fabric(deployment.network, self._queue, self._chance, deployment.ipv6)
        """The kernels and wires, in which a test may plant what no router would."""
        self._journal = LogWriter(deployment.network.names, deployment.logs)
        self._drivers: list[Driver | None] = [None] * len(deployment.configs)
        self._output = Output(self._log_output, all_threads=False)
        self._at_work = 0
        """The router whose code is running, and whose is anything that is printed."""
        self._rest = Rest(deployment, self._queue, self.fabric, self._drivers)
        self._starts = 0
        self._clock_errors = [0.0] * len(deployment.configs)
        self._backlog: list[Entry] = []
        """What has come for the daemons that are paused."""
        self._counter_watchers: list[Callable[[Counters], None]] = []
        self._deployment_watchers: list[Callable[[Deployment], None]] = []

    @property
    def now(self) -> float:
        return self._queue.now

    @property
    def routers(self) -> list[Router | None]:
        """None where no daemon runs."""
        return [driver.router if driver else None for driver in self._drivers]

    async def start(self) -> None:
        self._journal.open()
        if self.deployment.pcap:
            self.fabric.capture = PacketFile(self.deployment.pcap, self.deployment.network)
        for tick, router in sorted((self._chance.randrange(_START_TICKS), at) for at in range(len(self._drivers))):
            self._run_until(tick)
            await self.start_router(router)

    async def stop(self) -> None:
        self._flush()

    async def sleep(self, seconds: float) -> None:
        self.advance(seconds)

    def advance(self, seconds: float) -> None:
        self._run_until(self._queue.tick + ticks(seconds))
        self._flush()

    def _flush(self) -> None:
        self._journal.flush()
        if self.fabric.capture:
            self.fabric.capture.flush()

    def _log_output(self, log: Log) -> None:
        self._journal.add(self.now, self._at_work, log, self.deployment.log_level)

    async def offer(self, matrix: Matrix) -> None:
        self._rest.disturb()
        self.fabric.flows.offer(matrix, self.now)

    async def offered(self) -> Matrix:
        return self.deployment.fit(self.fabric.flows.demand)

    async def drain(self) -> None:
        await self.offer(np.zeros((len(self._drivers),) * 2))

    async def set_wire(self, link: int, wire: Wire) -> None:
        self.fabric.set_wire(link, wire)
        for router in self.deployment.network.links[link].ends:
            if driver := self._drivers[router]:
                driver.on_wire_changed()

    async def set_wires(self, wires: Mapping[int, Wire]) -> None:
        with self.fabric.at_one_instant():
            for link, wire in wires.items():
                await self.set_wire(link, wire)

    async def set_control_loss(self, share: float) -> None:
        self._rest.disturb()
        self.fabric.control_loss = share

    async def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        self.fabric.set_port(router, port, PortStatus.UP if enabled else PortStatus.DISABLED)
        if enabled and router not in self.fabric.paused and (driver := self._drivers[router]):
            driver.restore_routes()

    async def set_exit(self, router: int, up: bool) -> None:
        self._rest.disturb()
        self.fabric.set_uplink(router, up)
        if self._drivers[router]:
            self._queue.add(1, router, PrefixesChanged(self._redistributing(self.deployment.configs[router]).prefixes))

    def _redistributing(self, config: RouterConfig) -> RouterConfig:
        """An exit announces the default route only while its kernel has one."""
        if config.id in self.fabric.exits or config.id not in self.deployment.exits:
            return config
        return replace(config, prefixes=tuple(prefix for prefix in config.prefixes if prefix not in DEFAULT_ROUTES))

    async def set_weight(self, link: int, weight: float) -> None:
        await self.redeploy(self.deployment.with_weight(link, weight))

    async def redeploy(self, deployment: Deployment) -> None:
        before, fabric = self.deployment, self.fabric
        self._read_counters()
        self._grow(deployment)
        added, removed = (
            deployment.network.present - before.network.present,
            before.network.present - deployment.network.present,
        )
        for link in sorted(added.links | removed.links):
            fabric.plug(link, link in added.links)
        for router in sorted(removed.routers):
            await self.set_power(router, on=False)
            fabric.unpowered.remove(router)
        for router in sorted(before.staying & deployment.leaving.routers):
            await self.stop_router(router)
        for router in sorted(deployment.staying - before.staying):
            self._end(router)  # It may have been withdrawing.
            await self.start_router(router)
        for router in deployment.reloads(before):
            self.reload(deployment.configs[router])

    def _grow(self, deployment: Deployment) -> None:
        self.deployment, network = deployment, deployment.network
        self._drivers += [None] * (len(network.routers) - len(self._drivers))
        self._clock_errors += [0.0] * (len(network.routers) - len(self._clock_errors))
        self._journal.name_routers(network.names)
        self.fabric.grow(network)
        self.fabric.flows.offer(deployment.fit(self.fabric.flows.demand), self.now)
        for driver in filter(None, self._drivers):
            driver.rewire()
        for watcher in self._deployment_watchers:
            watcher(deployment)
        self.fabric.report()

    def reload(self, config: RouterConfig) -> None:
        """Give a running router this configuration. It names the interfaces that the deployment does, or fewer."""
        if self._drivers[config.id]:
            self._queue.add(1, config.id, Reconfigured(self._redistributing(config)))

    async def kill_router(self, router: int) -> None:
        self._end(router)

    async def stop_router(self, router: int) -> None:
        if self._drivers[router]:
            self._queue.add(1, router, Stop())

    async def start_router(self, router: int) -> None:
        if self._drivers[router]:
            return
        self._rest.disturb()
        self._starts += 1
        incarnation = round(max(self.now + self._clock_errors[router], 0.0) * 1e6) + self._starts
        config = self._redistributing(self.deployment.configs[router])
        try:
            self._at_work = router
            with self._output.captured():
                driver = self._drivers[router] = Driver(config, incarnation, self._queue, self.fabric, self._journal)
                self.fabric.set_running(router, True)
                driver.start()
        except Exception as error:
            raise self._failure(router, error) from error

    async def restart_ospfd(self, router: int) -> None:
        raise BadInput("the simulator runs no FRR")

    async def audit_frr(self) -> dict[int, list[str]]:
        return {}

    async def set_paused(self, router: int, paused: bool) -> None:
        if (driver := self._drivers[router]) is None or paused == (router in self.fabric.paused):
            return
        (self.fabric.paused.add if paused else self.fabric.paused.discard)(router)
        self.fabric.set_running(router, not paused)
        if not paused:
            for _, event in self._take_backlog(router):
                self._queue.add(1, router, event)
            driver.resume()

    async def step_clock(self, router: int, seconds: float) -> None:
        self._clock_errors[router] += seconds

    async def set_power(self, router: int, on: bool) -> None:
        if not on:
            self._end(router)
            self.fabric.set_power(router, on=False)
        elif router in self.fabric.unpowered:
            self.fabric.set_power(router, on=True)
            await self.start_router(router)

    async def snapshot(self) -> Snapshot:
        return self.fabric.snapshot()

    async def counters(self) -> Counters:
        return self._read_counters()

    async def route_changes(self) -> int:
        return self.fabric.route_changes

    def _read_counters(self) -> Counters:
        fabric, flows, now = self.fabric, self.fabric.flows, self.now
        offered = float(flows.offered.read(now).sum())
        counters = Counters(
            time=now,
            carried=flows.carried.read(now).reshape(-1, 2),
            sent=flows.sent.read(now).reshape(-1, 2),
            offered=offered,
            delivered=offered - float(flows.undelivered.read(now).sum()),
            control_packets=fabric.control_packets,
            control_bytes=fabric.control_bytes,
            route_changes=fabric.route_changes,
            packets=None,
        )
        for watcher in self._counter_watchers:
            watcher(counters)
        return counters

    async def show(self, router: int, topic: str) -> dict[str, Any]:
        if (driver := self._drivers[router]) is None or router in self.fabric.paused:
            raise BadInput(f"the daemon of {self.deployment.network.names[router]!r} is not running")
        return show(driver.router, topic)

    def watch(self, watcher: Watcher) -> None:
        self.fabric.watchers.append(watcher)

    def watch_deployment(self, watcher: Callable[[Deployment], None]) -> None:
        self._deployment_watchers.append(watcher)

    def watch_counters(self, watcher: Callable[[Counters], None]) -> None:
        self._counter_watchers.append(watcher)

    def listen(self, listener: Callable[[Record], None]) -> None:
        """Hear each log record as it is made, debug ones included."""
        self._journal.listeners.append(listener)

    def inject(self, router: int, port: int, datagram: bytes) -> None:
        """Let a datagram arrive at a port."""
        self._queue.add(1, router, Received(port, datagram))

    def _run_until(self, tick: int) -> None:
        with self._output.captured():
            self._step_until(tick)

    def _step_until(self, tick: int) -> None:
        queue, fabric, flows, rest = self._queue, self.fabric, self.fabric.flows, self._rest
        thresholds = gc.get_threshold()
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        try:
            while queue.tick < tick:
                if flows.outdated:
                    self._read_counters()
                    flows.settle(queue.now)
                if rest.is_resting or queue.tick >= rest.deadline:
                    rest.step()
                limit = min(tick, rest.deadline, max(fabric.next_carrier, queue.tick + 1))
                self._dispatch(queue.step(math.ceil(limit)))
                if fabric.next_carrier <= queue.tick:
                    fabric.end_slow_wakes()
        finally:
            gc.set_threshold(*thresholds)

    def _dispatch(self, entries: list[Entry]) -> None:
        """As the daemon does, give each router all that is waiting for it, and then poll it once."""
        drivers, now, arriving, arcs = self._drivers, self._queue.now, self.fabric.arriving, self.fabric.wiring.arcs
        busy: dict[int, Driver] = {}
        router, paused = 0, self.fabric.paused
        try:
            for router, event in entries:
                if (driver := drivers[router]) is None:
                    continue
                if router in paused:
                    self._backlog.append((router, event))
                elif event is None:
                    if driver.is_due():
                        busy[router] = driver
                elif type(event) is not Received or arriving[arcs[router][event.port] ^ 1]:
                    self._turn_to(router)
                    driver.handle(event, now)
                    busy[router] = driver
            for router, driver in busy.items():
                self._turn_to(router)
                driver.poll()
                if driver.exited:
                    self._end(router)
        except Exception as error:
            raise self._failure(router, error) from error

    def _turn_to(self, router: int) -> None:
        if self._output.is_mid_line:
            self._output.end_lines()
        self._at_work = router

    def _end(self, router: int) -> None:
        """Packets on their way may yet reach the next run of the daemon; answers to this one may not."""
        self._drivers[router] = None
        self.fabric.paused.discard(router)
        self._take_backlog(router)
        self._queue.cancel(lambda entry: entry[0] == router and not isinstance(entry[1], Received))
        self.fabric.set_running(router, False)

    def _take_backlog(self, router: int) -> list[Entry]:
        taken = [entry for entry in self._backlog if entry[0] == router]
        self._backlog = [entry for entry in self._backlog if entry[0] != router]
        return taken

    def _failure(self, router: int, error: Exception) -> LabFailure:
        name, seed = self.deployment.network.names[router], self.deployment.seed
        return LabFailure(f"router {name!r} crashed at {self.now:.3f} s of its log, seed {seed}: {error!r}")
