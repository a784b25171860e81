"""The Mininet back end, as experiments and commands drive it."""

import asyncio
import os
import subprocess
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from lab.backend import Counters, Snapshot, Watcher, Wire
from lab.emulator.client.launch import Handle, entrance, launch
from lab.emulator.client.status import describe_lab
from lab.emulator.contract import Description, KernelState, Observation, Update
from lab.emulator.frr.programs import frr_folder, require_programs
from lab.emulator.registry import find_lab, fresh_name, lab_folder
from lab.emulator.rpc import Caller
from lab.emulator.scheme_coverage import SchemeCoverage
from lab.emulator.system.namespaces import tool
from lab.emulator.system.programs import place_name, run_program
from lab.errors import BadInput, LabFailure
from lab.model.deployment import Deployment
from lab.model.traffic import Matrix, Traffic
from routerd.model.arrays import np
from routerd.model.limits import MAX_NUMBER

_WATCH_PAUSE = (0.025, 2.0)
"""The least and the most seconds between observations. Within them, watching takes a quarter of the time."""


class Emulator:
    """A real lab. It ends with the process that started it, unless that has called `detach`."""

    name: Literal["mininet", "sim"] = "mininet"
    deployment: Deployment

    def __init__(
        self, deployment: Deployment, name: str | None = None, lifetime: float | None = None, judge: str | None = None
    ) -> None:
        """`judge` is as in `Order`."""
        self.deployment = deployment
        self._revision = -1
        self._namespaces: Sequence[str] = ()
        self._deployment_watchers: list[Callable[[Deployment], None]] = []
        self.lab = fresh_name(deployment.network.name) if name is None else name
        self._lifetime, self._judge = lifetime, judge
        self._launcher: subprocess.Popen[bytes] | None = None
        self._coverage: SchemeCoverage | None = None
        self._handle: Handle | None = None
        self._caller: Caller | None = None
        self._description: Description | None = None
        self._notices: Sequence[str] = ()
        self._watchers: list[Watcher] = []
        self._counter_watchers: list[Callable[[Counters], None]] = []
        self._watching: asyncio.Task[None] | None = None
        self._observing = asyncio.Lock()
        self._seen: Observation | None = None
        self._version = 0
        self._kernels: dict[int, KernelState] = {}

    @classmethod
    async def attach(cls, name: str) -> Self:
        """A client of a lab that is up. End with `detach`, or with `stop` to take the lab down."""
        handle = _grasp(name)
        try:
            return await cls.connect(name, handle)
        except BaseException:
            handle.close()
            raise

    @classmethod
    async def connect(cls, name: str, handle: Handle | None = None) -> Self:
        """A client inside the lab has no handle on it, and so cannot take it down."""
        caller = await _connect(name, handle)
        description: Description = await caller.call("describe")
        emulator = cls(description.latest.deployment, name)
        emulator._handle, emulator._caller, emulator._description = handle, caller, description
        emulator._adopt(description.latest)
        return emulator

    async def start(self) -> None:
        if self.deployment.igp == "frr":
            require_programs()
        self._coverage = coverage = SchemeCoverage.of(self.deployment.scheme)
        variables = coverage.environment if coverage else {}
        self._launcher = launch(self.lab, self.deployment, self._lifetime, self._judge, variables)
        self._handle = Handle(lab_folder(self.lab), self._launcher.pid)
        try:
            self._caller = await _connect(self.lab, self._handle)
            self._description = await self._call("describe")
            self._revision, _, self._namespaces = self._described.latest
            self._handle.aim_at(self._described.pid)
        except BaseException:
            await self.stop()
            raise
        self._keep_watch()

    async def detach(self) -> None:
        """Close this client, and leave the lab up."""
        if self._launcher:
            await self._call("detach")
        self._close()

    async def stop(self) -> None:
        if self._watching:
            self._watching.cancel()
        try:
            if self._handle:
                await self._handle.end()
            if self._launcher:
                self._launcher.wait()
        finally:
            self._close()

    def _close(self) -> None:
        if self._watching:
            self._watching.cancel()
        if self._caller:
            self._caller.close()
        if self._handle:
            self._handle.close()
        if self._coverage:
            self._coverage.merge()
        self._watching = self._caller = self._handle = self._launcher = self._coverage = None

    @property
    def now(self) -> float:
        return time.time()

    @property
    def notices(self) -> Sequence[str]:
        """As of the latest snapshot or counters."""
        return self._notices

    @property
    def logs(self) -> Path:
        return self._described.logs

    async def sleep(self, seconds: float) -> None:
        await self._connected.sleep(seconds)

    async def offer(self, matrix: Matrix) -> None:
        self._check_traffic(matrix[np.newaxis])
        await self._call("offer", matrix)

    async def replay(self, traffic: Traffic, step: float) -> None:
        """Play a series in a loop until the next `offer`, `replay` or `drain`, also after `detach`."""
        self._check_traffic(np.array(list(traffic)))
        if not step > 0:
            raise BadInput(f"the step must be above 0, not {step}")
        await self._call("replay", traffic, step)

    def _check_traffic(self, matrices: Matrix) -> None:
        size = len(self.deployment.network.routers)
        if matrices.shape[1:] not in ((size, size), (size, size + 1)) or not len(matrices):
            raise BadInput(f"this lab needs at least one matrix of {size} by {size} rates")
        if not np.all((matrices >= 0) & (matrices <= MAX_NUMBER)):
            raise BadInput(f"every rate must be a number from 0 to {MAX_NUMBER:g} Mbit/s")

    async def offered(self) -> Matrix:
        matrix: Matrix = await self._call("offered")
        return matrix

    async def scale_traffic(self, factor: float) -> None:
        """Multiply what `offer` or `replay` last gave, in place of any earlier factor."""
        await self._call("scale_traffic", factor)

    async def traffic_factor(self) -> float:
        factor: float = await self._call("traffic_factor")
        return factor

    async def drain(self) -> None:
        await self._call("drain")

    async def set_wire(self, link: int, wire: Wire) -> None:
        await self.set_wires({link: wire})

    async def set_wires(self, wires: Mapping[int, Wire]) -> None:
        await self._call("set_wires", wires)

    async def set_control_loss(self, share: float) -> None:
        await self._call("set_control_loss", share)

    async def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        await self._call("set_enabled", router, port, enabled)

    async def set_exit(self, router: int, up: bool) -> None:
        await self._call("set_exit", router, up)

    async def set_weight(self, link: int, weight: float) -> None:
        self._adopt(await self._call("set_weight", link, weight))

    async def redeploy(self, deployment: Deployment) -> None:
        self._adopt(await self._call("redeploy", deployment))

    def _adopt(self, update: Update | None) -> None:
        if update and update.revision > self._revision:
            self._revision, self.deployment, self._namespaces = update
            self._seen = None
            for watcher in self._deployment_watchers:
                watcher(self.deployment)

    async def kill_router(self, router: int) -> None:
        await self._call("kill_router", router)

    async def stop_router(self, router: int) -> None:
        await self._call("stop_router", router)

    async def start_router(self, router: int) -> None:
        await self._call("start_router", router)

    async def restart_ospfd(self, router: int) -> None:
        await self._call("restart_ospfd", router)

    async def audit_frr(self) -> dict[int, list[str]]:
        changed: dict[int, list[str]] = await self._call("audit_frr")
        return changed

    async def set_paused(self, router: int, paused: bool) -> None:
        await self._call("set_paused", router, paused)

    async def step_clock(self, router: int, seconds: float) -> None:
        await self._call("step_clock", router, seconds)

    async def was_told_to_end(self, router: int) -> bool:
        """Whether the router's latest daemon has been stopped or killed. It may still be withdrawing."""
        return bool(await self._call("was_told_to_end", router))

    async def set_power(self, router: int, on: bool) -> None:
        await self._call("set_power", router, on)

    async def show(self, router: int, topic: str) -> dict[str, Any]:
        shown: dict[str, Any] = await self._call("show", router, topic)
        return shown

    async def counters(self) -> Counters:
        answer: tuple[Update | None, Counters, Sequence[str]] = await self._call("counters", self._revision)
        update, counters, self._notices = answer
        self._adopt(update)
        for watcher in self._counter_watchers:
            watcher(counters)
        return counters

    async def route_changes(self) -> int:
        changes: int = await self._call("route_changes")
        return changes

    async def snapshot(self) -> Snapshot:
        async with self._observing:
            answer: tuple[Update | None, Observation] = await self._call("observe", self._revision, self._version)
            update, seen = answer
            self._adopt(update)
            changed = self._changes(self._seen, seen) if self._watchers else {}
            self._version = seen.version
            self._seen, self._notices = seen, seen.notices
            self._kernels |= seen.kernels
            snapshot = _snapshot(seen, self._kernels.values())
            if changed is None or changed:
                for watcher in self._watchers:
                    watcher(snapshot, changed)
            return snapshot

    async def outline(self) -> Snapshot:
        """A snapshot without routes. It need not wait for an instant at which none is changing."""
        answer: tuple[Update | None, Observation] = await self._call("outline", self._revision)
        update, seen = answer
        self._adopt(update)
        return _snapshot(seen, seen.kernels.values())

    def _changes(self, before: Observation | None, seen: Observation) -> dict[int, set[str]] | None:
        """Each router's prefixes whose routes have changed, or None if more than routes has."""
        if before is None or (before.wires, before.running, before.exits) != (seen.wires, seen.running, seen.exits):
            return None
        changed = {}
        for router, kernel in seen.kernels.items():
            if kernel.ports != self._kernels[router].ports:
                return None
            if prefixes := kernel.changed_prefixes(self._kernels[router]):
                changed[router] = prefixes
        return changed

    def watch(self, watcher: Watcher) -> None:
        self._watchers.append(watcher)
        self._seen = None  # so that the new watcher begins with the whole state
        self._keep_watch()

    def watch_deployment(self, watcher: Callable[[Deployment], None]) -> None:
        self._deployment_watchers.append(watcher)

    def watch_counters(self, watcher: Callable[[Counters], None]) -> None:
        self._counter_watchers.append(watcher)

    def _keep_watch(self) -> None:
        if self._watchers and self._description and not self._watching:
            self._watching = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        with suppress(LabFailure):  # the next call finds that out for itself
            while True:
                began = time.monotonic()
                await self.snapshot()
                await asyncio.sleep(min(max(3 * (time.monotonic() - began), _WATCH_PAUSE[0]), _WATCH_PAUSE[1]))

    async def status(self) -> dict[str, Any]:
        """What `routerlab status --json` prints."""
        described = await describe_lab(self, self.outline, await self._call("pids"), await self.rate_scale())
        return {"name": self.lab, **described, "notices": list(await self._call("notices"))}

    @property
    def is_judged(self) -> bool:
        """Whether it has a judge of its own. Otherwise the run or the test that started it judges it."""
        return self._described.is_judged

    async def ask_judge(self, method: str, *arguments: object) -> Any:
        return await self._call("ask_judge", method, *arguments)

    async def rate_scale(self) -> float:
        """A rate in the network, over the same rate on the wire. It may change with the traffic that is offered."""
        scale: float = await self._call("rate_scale")
        return scale

    def enter(self, router: int) -> list[str]:
        """Goes before a command to run it in a router."""
        place = place_name(self.deployment.network.names[router], host=False)
        prefix = entrance(self._described.pid, self._namespaces[router], place)
        if self.deployment.igp != "frr":
            return prefix
        with_vtysh = os.pathsep.join([str(frr_folder(lab_folder(self.lab).path, router)), *os.get_exec_path()])
        return [tool("env"), f"PATH={with_vtysh}", *prefix]

    async def enter_host(self, router: int) -> list[str]:
        """Goes before a command to run it in the host at a router's site. The first call makes that host."""
        place = place_name(self.deployment.network.names[router], host=True)
        return entrance(self._described.pid, await self._call("host", router), place)

    async def run(self, router: int, command: Sequence[str], host: bool) -> "subprocess.CompletedProcess[str]":
        prefix = await self.enter_host(router) if host else self.enter(router)
        return await run_program(prefix, command, place_name(self.deployment.network.names[router], host))

    @property
    def _described(self) -> Description:
        if self._description is None:
            raise LabFailure("the lab has not been started")
        return self._description

    @property
    def _connected(self) -> Caller:
        if self._caller is None:
            raise LabFailure("the lab is not running")
        if self._watching and self._watching.done():
            self._watching.result()  # a watcher that has crashed must not pass for one that found nothing
        return self._caller

    async def _call(self, method: str, *arguments: object) -> Any:
        return await self._connected.call(method, *arguments)


async def take_down(name: str) -> None:
    """End a lab, even one that no longer answers."""
    handle = _grasp(name)
    try:
        await handle.end()
    finally:
        handle.close()


def _snapshot(seen: Observation, kernels: Collection[KernelState]) -> Snapshot:
    return Snapshot(
        time=seen.time,
        routes=[kernel.routes for kernel in kernels],
        ingress=[kernel.ingress for kernel in kernels],
        ports=[kernel.ports for kernel in kernels],
        wires=seen.wires,
        running=seen.running,
        unpowered=seen.unpowered,
        exits=seen.exits,
    )


def _grasp(name: str) -> Handle:
    try:
        return Handle(lab_folder(name), find_lab(name).pid)
    except (FileNotFoundError, ProcessLookupError):
        raise BadInput(f"the lab {name!r} has just gone down") from None


async def _connect(name: str, handle: Handle | None) -> Caller:
    def obituary() -> str:
        cause = handle.last_words() if handle else ""
        hint = "; use sudo, or see `routerlab doctor`" if cause.startswith("unshare:") else ""
        return f"the lab {name!r} has ended" + (f": {cause}{hint}" if cause else "")

    try:
        with lab_folder(name).socket() as address:
            return Caller(*await asyncio.open_unix_connection(address), obituary)
    except (ConnectionError, FileNotFoundError):
        raise LabFailure(obituary()) from None
