"""Carries out faults on a back end, and judges how the routers cope."""

import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from lab.backend import Backend, Counters, Lossy, Snapshot, Wire, wires_after
from lab.dataplane.wiring import Wiring
from lab.errors import LabFailure
from lab.experiment.expectations import Expectations
from lab.logs.lab_log import LabLog
from lab.model.deployment import Deployment, port_name
from lab.model.ospf import check_igp
from lab.model.result import Fault, Happening, Violation
from lab.model.scenario import (
    CardEvent,
    ClockStep,
    ControlLoss,
    ExitEvent,
    Expect,
    GroupEvent,
    LinkEvent,
    Reweight,
    RouterEvent,
    Scale,
    Step,
    check_event,
    check_power,
    describe,
)
from lab.model.traffic import Matrix
from lab.safety.daemon_logs import DaemonLogWatcher
from lab.safety.ledger import MAX_PER_RULE, Ledger
from lab.safety.narrator import STILL, Narrator
from lab.safety.periodic import PeriodicChecks
from lab.safety.walk import stranded

INSTANT = 6e-4
"""Times this close are one. The simulator's clock has no finer step."""
_AUDIT_PERIOD = 0.5
_NOTICES_TOLD = 3

_FaultEvent = LinkEvent | GroupEvent | CardEvent | ExitEvent | RouterEvent


class FaultInjector:
    """Make it before the back end starts, and `converge` before all else. Times count from that convergence."""

    def __init__(self, backend: Backend, audit_period: float = _AUDIT_PERIOD) -> None:
        self.backend = backend
        self.wiring = Wiring(backend.deployment.network, backend.deployment.ipv6)
        self.ledger = Ledger(backend.deployment)
        self.origin = 0.0
        """Time 0 on the back end's clock."""
        self.convergence = 0.0
        """Seconds from the daemons' start to time 0."""
        self.steps: list[Step] = []
        """Those carried out, each with its true time."""
        self.log = LabLog(None)
        self.narrator: Narrator
        self.expectations: Expectations
        self.scale = 1.0
        self.checks: PeriodicChecks
        self._matrix = np.zeros((self.wiring.size,) * 2)
        self._next_audit = self._audit_period = audit_period
        self._unpowered: set[str] = set()
        self._paused: dict[int, float] = {}
        """Since when."""
        self._daemon_logs = DaemonLogWatcher(backend, self.ledger)

    @property
    def now(self) -> float:
        return round(self.backend.now - self.origin, 6)

    @property
    def violations(self) -> list[Violation]:
        return self.ledger.violations

    @property
    def faults(self) -> list[Fault]:
        """Those whose account is closed: by the end of their window, by the next fault, or by `finish`."""
        return self.ledger.faults

    @property
    def timeline(self) -> list[Happening]:
        return self.ledger.timeline

    @property
    def crashes(self) -> list[str]:
        return [*self.scheme_crashes, *self.solver_failures]

    @property
    def scheme_crashes(self) -> list[str]:
        return self._daemon_logs.crashes

    @property
    def solver_failures(self) -> list[str]:
        return self._daemon_logs.solver_failures

    @property
    def delivers(self) -> bool:
        """Whether the kernels' routes serve every pair of routers that the working links connect."""
        return self.checks.monitor.paths.delivers

    @property
    def state(self) -> Snapshot:
        """The latest that the back end has reported; a live view."""
        return self.checks.monitor.state

    @property
    def doubts(self) -> list[str]:
        """Why the violations so far may not be all."""
        cut_short = [f"only the first {MAX_PER_RULE} violations of {rule} are listed" for rule in self.ledger.truncated]
        return [*sorted(cut_short), *self._daemon_logs.notices]

    @property
    def notices(self) -> list[str]:
        unjudged = ["the run ended inside a recovery window, so the last recovery was not judged"]
        return [*(unjudged if self.checks.unjudged else ()), *self.doubts, *self.crashes]

    async def converge(self) -> None:
        """Wait until every router reaches all that it can, and start judging."""
        started = self.backend.now
        backend, timers = self.backend, self.backend.deployment.timers
        patience = 10 * timers.recovery + self.wiring.size / 2
        holds_back_lsas = backend.deployment.igp == "frr" and backend.deployment.timing == "network"
        still = timers.igp / 2 if holds_back_lsas else STILL
        give_up, changes, changed_at = backend.now + patience, -1, backend.now
        while True:
            await backend.sleep(0.1)
            if changes != (changes := await backend.route_changes()):
                changed_at = backend.now
            late = backend.now > give_up
            if backend.now - changed_at > still - INSTANT or late:
                if (
                    obstacle := self._stranded(state := await backend.snapshot()) or await self._ospf_forming()
                ) is None:
                    break
                if late or not all(state.running):
                    cause = _with_notices(obstacle, backend.notices)
                    raise LabFailure(f"the network did not converge{f' in {patience:.0f} s' * late}: {cause}")
        self.origin, self.convergence = state.time, round(state.time - started, 6)
        counters = await backend.counters()
        self._daemon_logs.begin(self.origin, counters)
        self.checks = PeriodicChecks(backend, self.wiring, self.ledger, self._daemon_logs, state, counters)
        self.log = LabLog(getattr(backend, "logs", backend.deployment.logs))
        self.narrator = Narrator(self.log, self.wiring, self.checks.monitor, self.origin)
        self.narrator.begin(self.convergence)
        self.expectations = Expectations(self.log, self.wiring, self.checks.monitor, self.origin)
        backend.watch_deployment(self._follow)

    async def offer(self, matrix: Matrix) -> None:
        """Send this traffic, multiplied by the scenario's latest scale."""
        self._matrix = matrix
        self.checks.matrix = matrix * self.scale
        await self.backend.offer(self.checks.matrix)

    async def apply(self, step: Step) -> None:
        """Carry out a step now, whatever its `at`."""
        check_event(step, self.wiring.network)
        check_power(step, self._unpowered)
        check_igp(step, self.backend.deployment.igp)
        self.steps.append(replace(step, at=self.now))
        if isinstance(step, Expect):
            await self.backend.snapshot()  # A real lab's may be newer than the last that was judged.
            self.expectations.begin(step, self.now)
        else:
            self.log.step(self.backend.now, step, self.wiring.network)
            await self._carry_out(step)

    def note_planned(self, time: float, kind: str, description: str, links: Sequence[int] = ()) -> None:
        """A change that somebody else makes, and that opens no window."""
        self.ledger.note(time, kind, description, links)
        self.narrator.follow(time, description)
        self._excuse_ospf(time)

    def admit(self, fault: Fault, counters: Counters) -> None:
        """Somebody else makes this fault. Nothing tells when they are done, so it gets the longest window."""
        self._open_account(fault, counters, self.backend.deployment.timers.recovery)
        if fault.kind in ("kill", "stop", "power_off"):
            self.checks.halted.add(self.wiring.network.names.index(fault.routers[0]))
        elif fault.kind in ("start", "power_on"):
            self.checks.starting(self.wiring.network.names.index(fault.routers[0]))

    async def _carry_out(self, step: Step) -> None:
        match step:
            case Scale():
                self.ledger.note(self.now, "scale", describe(step))
                self.scale = step.factor
                await self.offer(self._matrix)
            case ControlLoss():
                self.ledger.note(self.now, "control_loss", describe(step))
                self._daemon_logs.set_control_loss(self.now, step.share)
                if step.share and self.checks.unjudged:
                    self.ledger.lengthen_window()
                await self.backend.set_control_loss(step.share)
            case Reweight():
                await self._reweight(step)
            case ClockStep():
                self.ledger.note(self.now, "clock", describe(step))
                await self.backend.step_clock(self.wiring.network.router_id(step.router), step.seconds)
            case LinkEvent(action="down" | "up"):
                await self._apply_to_ports(step)
            case LinkEvent() | GroupEvent() | CardEvent():
                await self._apply_to_wires(step)
            case ExitEvent():
                async with self._fault(step, [step.router], []):
                    await self.backend.set_exit(self.wiring.network.exit_id(step.router), step.action == "exit_up")
            case RouterEvent(action="pause" | "resume"):
                await self._pause_or_resume(step)
            case RouterEvent():
                async with self._fault(step, [step.router], []):
                    await self._apply_to_router(step)

    async def wait(self, seconds: float) -> None:
        await self.wait_until(self.now + seconds)

    async def wait_until(self, time: float) -> None:
        """Audits come at fixed times, so that how a wait is cut up cannot change what they find."""
        while (now := self.now) < time - INSTANT:
            window_end = self.ledger.window_end if self.ledger.window_end > now + INSTANT else time
            audit_at = min(self._next_audit, window_end)
            await self.backend.sleep(max(min(time, audit_at) - now, 0.0))
            if self.now > self._next_audit - INSTANT or self.checks.window_has_closed(self.now + INSTANT):
                self._next_audit = (int((self.now + INSTANT) / self._audit_period) + 1) * self._audit_period
                await self.checks.audit(self.now)
            self.narrator.audit(self.now)
            self.expectations.expire(self.now)

    async def wait_out_recovery(self) -> None:
        limit = self.now + 3 * self.backend.deployment.timers.recovery
        self.checks.hear()
        while self.checks.unjudged and self.now < limit:
            await self.wait_until(max(self._next_audit, self.now + 2 * INSTANT))  # the audit may be overdue

    async def finish(self, wait: bool = True) -> Counters:
        """Wait out an open recovery window, stop the traffic and make the last checks."""
        checks = self.checks
        if wait:
            await self.wait_out_recovery()
        await checks.audit(self.now, every_router=True)
        if checks.in_doubt:
            await self.wait(self._audit_period)
        self.narrator.audit(math.inf)
        self.expectations.expire(math.inf)
        await self.backend.drain()
        counters = await self.backend.counters()
        checks.count_drops(self.now, counters, drained=True)
        self.ledger.end_fault(self.now, counters)
        return counters

    async def _reweight(self, step: Reweight) -> None:
        """A planned change, which opens no window."""
        self.narrator.follow(self.now, describe(step))
        self._excuse_ospf(self.now)
        for link in step.links(self.wiring.network):
            await self.backend.set_weight(link, step.weight)
            self.ledger.note(self.now, "weight", describe(step), [link])

    def _follow(self, deployment: Deployment) -> None:
        """What a planned change is adding or removing is owed nothing. All the rest is judged at every instant."""
        network = self.ledger.network = deployment.network
        self._excuse_ospf(self.now)
        self.wiring.follow(deployment.serving)
        self.checks.rewire(deployment)
        self._matrix = deployment.fit(self._matrix)
        for router in network.removed.routers:
            self._unpowered.discard(network.names[router])
            self._daemon_logs.crashed.pop(router, None)
        for link in network.removed.links:
            self.note_wire(link, "gone")

    async def _apply_to_wires(self, step: LinkEvent | GroupEvent | CardEvent) -> None:
        wires = wires_after(step, self.wiring.network)
        routers = [step.router] if isinstance(step, CardEvent) else list(getattr(step, "ends", ()))
        async with self._fault(step, routers, list(wires), protected=self.checks.must_hide(wires, self.now)):
            await self.backend.set_wires(wires)
        for link, wire in wires.items():
            self.note_wire(link, wire)

    def note_wire(self, link: int, wire: Wire) -> None:
        names = self.wiring.network.names
        ends = {(names[router], port_name(port)) for router, port in self.wiring.ends[2 * link : 2 * link + 2]}
        self._daemon_logs.lossy_ports -= ends
        if isinstance(wire, Lossy) and max(wire) < 1:
            self._daemon_logs.lossy_ports |= ends

    async def _apply_to_ports(self, step: LinkEvent) -> None:
        network = self.wiring.network
        links, near = step.links(network), network.router_id(step.ends[0])
        async with self._fault(step, list(step.ends), links):
            for link in links:
                end = self.wiring.ends[2 * link + network.links[link].ends.index(near)]
                await self.backend.set_enabled(*end, step.action == "up")
                (self.checks.disabled.discard if step.action == "up" else self.checks.disabled.add)(end)

    async def _pause_or_resume(self, step: RouterEvent) -> None:
        """It is a fault only where it meets a recovery window, such as that of an adjacency which it has cost."""
        router, pausing = self.wiring.network.router_id(step.router), step.action == "pause"
        self.checks.hear()
        changes = router not in self.checks.halted if pausing else router in self._paused
        if changes and self.ledger.window_end > self._paused.get(router, self.now):
            await self._begin(step, [step.router], [])
        else:
            self.ledger.note(self.now, step.action, describe(step))
        if changes:
            self._note_paused(router, pausing)
            await self.backend.set_paused(router, pausing)

    def _note_paused(self, router: int, paused: bool) -> None:
        if paused:
            self._paused[router] = self.now
        else:
            del self._paused[router]
        (self.checks.halted.add if paused else self.checks.halted.discard)(router)
        self.checks.monitor.sleeping.paused = set(self._paused)
        self._daemon_logs.set_paused(self.now, router, paused)

    async def _apply_to_router(self, step: RouterEvent) -> None:
        backend, router = self.backend, self.wiring.network.router_id(step.router)
        if router in self._paused and step.action != "power_on":
            self._note_paused(router, False)
            if step.action in ("start", "stop"):
                await backend.set_paused(router, False)
        match step.action:
            case "start":
                while router in self.checks.halted and self.state.running[router] and self.checks.unjudged:
                    await self.wait(0.01)  # The last daemon is still withdrawing.
                self.checks.starting(router)
                await backend.start_router(router)
            case "power_on" if step.router in self._unpowered:
                self._unpowered.remove(step.router)
                self.checks.starting(router)
                await backend.set_power(router, on=True)
            case "power_off":
                self._unpowered.add(step.router)
                self.checks.halted.add(router)
                self.checks.disabled -= {(router, port) for port in range(len(self.wiring.arcs[router]))}
                await backend.set_power(router, on=False)
            case "restart_ospfd":
                await backend.restart_ospfd(router)
            case "kill" | "stop":
                self.checks.halted.add(router)
                await (backend.kill_router if step.action == "kill" else backend.stop_router)(router)

    @asynccontextmanager
    async def _fault(
        self, step: _FaultEvent, routers: list[str], links: list[int], protected: bool = False
    ) -> AsyncIterator[None]:
        """A real lab takes a moment to make a fault, so its window counts from the end of that."""
        seconds = await self._begin(step, routers, links, protected)
        yield
        self.ledger.open_window(self.now, seconds, protected)

    async def _begin(self, step: _FaultEvent, routers: list[str], links: list[int], protected: bool = False) -> float:
        """Returns the length of the window that it has opened."""
        counters = await self.backend.counters()
        self.checks.hear()
        fault = Fault(time=self.now, kind=step.action, description=describe(step), routers=routers, links=links)
        router = self.wiring.network.router_id(step.router) if isinstance(step, RouterEvent) else None
        seconds = self.checks.window_for(step.action, links, router, fault.time)
        self._open_account(fault, counters, seconds, protected)
        return seconds

    def _open_account(self, fault: Fault, counters: Counters, seconds: float, protected: bool = False) -> None:
        self.ledger.note(fault.time, fault.kind, fault.description, fault.links)
        self.ledger.open_window(fault.time, seconds, protected)
        self.ledger.begin_fault(fault, counters)
        self.narrator.follow(fault.time, fault.description, noticed_by=fault.time + seconds)

    async def audit_frr(self) -> None:
        """S5, at the end of a run."""
        for router, lines in (await self.backend.audit_frr()).items():
            message = f"FRR's configuration on {self.wiring.network.names[router]} was left changed: {'; '.join(lines)}"
            self.ledger.accuse("S5", self.now, [router], message, key=("frr", router), always=True)

    def _excuse_ospf(self, time: float) -> None:
        """FRR follows a change of the network in no order, so it may loop for a moment."""
        if self.backend.deployment.igp == "frr":
            self.ledger.open_window(time)

    async def _ospf_forming(self) -> str | None:
        """OSPF may reach every router long before it has every link."""
        network = self.wiring.network
        for router in sorted(network.present.routers) if self.backend.deployment.igp == "frr" else ():
            for link in (await self.backend.show(router, "power"))["links"]:
                if link["state"] == "failed":
                    return f"OSPF has no adjacency on {link['interface']} of {network.names[router]}"
        return None

    def _stranded(self, state: Snapshot) -> str | None:
        names = self.wiring.network.names
        if not all(state.running):
            return f"the daemon of {names[list(state.running).index(False)]} is not running"
        return stranded(self.wiring, state)


def _with_notices(obstacle: str, notices: Sequence[str]) -> str:
    """Only the first few, as hundreds of daemons may have ended for one reason."""
    told = "; ".join([obstacle, *notices[:_NOTICES_TOLD]])
    untold = len(notices) - _NOTICES_TOLD
    return f"{told}; and {untold} more" if untold > 0 else told
