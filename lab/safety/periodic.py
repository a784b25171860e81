"""The checks that take time to judge, made at each audit. The monitor judges each instant in between."""

from collections.abc import Collection, Mapping

import numpy as np

from lab.backend import Backend, Counters, Snapshot, Wire
from lab.dataplane.wiring import Wiring
from lab.model.deployment import Deployment
from lab.model.result import Fault
from lab.safety.agreement import AgreementRule
from lab.safety.daemon_logs import DaemonLogWatcher
from lab.safety.ledger import Ledger
from lab.safety.monitor import Monitor
from lab.safety.overload import OverloadRule
from lab.safety.windows import lone_window
from routerd.model.events import PortStatus

_ROUTERS_PER_AUDIT = 32
"""How many daemons are asked for their routes at once, so that an audit does not hold up a large lab."""


class PeriodicChecks:
    def __init__(
        self,
        backend: Backend,
        wiring: Wiring,
        ledger: Ledger,
        daemon_logs: DaemonLogWatcher,
        state: Snapshot,
        counters: Counters,
    ) -> None:
        self._backend = backend
        self._wiring = wiring
        self._ledger = ledger
        self._daemon_logs = daemon_logs
        self._origin = state.time
        self._recovery = backend.deployment.timers.recovery
        self.monitor = Monitor(wiring, state, backend.deployment.timers, ledger, exact=backend.name == "sim")
        backend.watch(self.monitor.observe)
        self._agreement = AgreementRule(backend, ledger)
        self._overload = OverloadRule(wiring, self._recovery, ledger)
        self.matrix = np.zeros((wiring.size, wiring.size))
        self.halted: set[int] = set()
        """Routers whose daemon the lab has ended."""
        self.disabled: set[tuple[int, int]] = set()
        """The router and port of each interface that the lab has set down."""
        self._counters = counters
        self._judged_until = ledger.window_end
        self._changes = 0
        self._was_whole = True
        self._excused_loss = 0
        """Packets that were missing at the last audit at which any might be."""

    @property
    def unjudged(self) -> bool:
        """Whether a recovery window has yet to be judged at its end."""
        return self._judged_until < self._ledger.window_end

    @property
    def in_doubt(self) -> bool:
        return bool(self._agreement.doubts)

    def window_has_closed(self, time: float) -> bool:
        return self.unjudged and time >= self._ledger.window_end

    def rewire(self, deployment: Deployment) -> None:
        """The wiring has changed. What had been done to a router or link that is removed goes with it."""
        removed, arcs = deployment.network.removed, self._wiring.arcs
        self.monitor.rewire()
        self.matrix = deployment.fit(self.matrix)
        self.halted -= removed.routers
        self.disabled = {
            (router, port) for router, port in self.disabled if arcs[router][port] // 2 not in removed.links
        }

    def starting(self, router: int) -> None:
        self.halted.discard(router)
        if not self.monitor.state.running[router]:
            self._daemon_logs.crashed.pop(router, None)

    def must_hide(self, wires: Mapping[int, Wire], time: float) -> bool:
        """Whether this is one cut, in a network at rest, that leaves the awake links connected. It gets no grace.

        Only in the simulator: a real kernel takes a moment to notice that carrier has gone.
        """
        wiring, state, backend = self._wiring, self.monitor.state, self._backend
        if backend.name != "sim" or not backend.deployment.bypass or list(wires.values()) != ["cut"]:
            return False
        timers = backend.deployment.timers
        # A port that was raised less than `wake` ago looks awake from outside, and lost messages hold up a bypass.
        at_rest = time >= self.monitor.changed_at + timers.wake + timers.dead and not self._ledger.recovering(time)
        if not at_rest or not wiring.all_running(state) or self._daemon_logs.loses_control_packets(time):
            return False
        awake = [link for link in wiring.working(state) if wiring.passes(state, link)]
        return wiring.parts(awake) == wiring.parts(link for link in awake if link not in wires)

    def window_for(self, action: str, links: Collection[int], router: int | None, time: float) -> float:
        """The longest, unless all else is in order: the other links and routers, and the control packets."""
        wiring, state, timers = self._wiring, self.monitor.state, self._backend.deployment.timers
        own = {*links, *(arc // 2 for arc in (wiring.arcs[router] if router is not None else ()))}
        present = wiring.network.present.links
        is_alone = (
            all(state.wires[link] == "intact" for link in present.difference(links))
            and own.issuperset(present.difference(wiring.working(state)))
            and not (self._ledger.recovering(time) or self._daemon_logs.loses_control_packets(time))
        )
        return lone_window(action, timers) if is_alone else timers.recovery

    def hear(self) -> None:
        for fault in self._daemon_logs.lost_adjacencies():
            self._ledger.begin_fault(fault, self._counters)

    async def audit(self, time: float, every_router: bool = False) -> None:
        backend, ledger, monitor = self._backend, self._ledger, self.monitor
        if backend.name == "mininet":
            monitor.observe(await backend.snapshot(), None)
        counters = await backend.counters()
        if monitor.is_rewired:  # The network has changed since that snapshot.
            return
        self.hear()
        self._check_daemons(time, counters)
        if self.window_has_closed(time + 1e-3):
            self._judged_until = ledger.window_end
            monitor.judge_recovery(time)
            ledger.end_fault(time, counters)
        if counters.time > self._counters.time:
            self._overload.audit(monitor.state, time, self._counters, counters, self.matrix)
        self.count_drops(time, counters)
        self._check_operator(time)
        monitor.sleeping.audit(monitor.state, time)
        still, self._changes = self._changes == monitor.changes, monitor.changes
        if every_router:
            monitor.touched.update(range(self._wiring.size))
        if not ledger.recovering(time):
            self._check_fallback(time)
            await self._check_agreement(time, self._wiring.size if every_router else _ROUTERS_PER_AUDIT * still)

    def count_drops(self, time: float, counters: Counters, drained: bool = False) -> None:
        """The kernels count what a walk may miss: a loop or a black hole too brief for any snapshot."""
        before, self._counters = self._counters, counters
        state = self.monitor.state
        if not (before.packets and counters.packets):
            return
        whole = self._wiring.all_running(state) and self.monitor.paths.can_deliver(self.matrix)
        judged, self._was_whole = whole and self._was_whole, whole
        missing = counters.packets.sent - counters.packets.received - counters.packets.queue_drops
        if not judged or self._ledger.recovering(before.time - self._origin, time):
            self._excused_loss = missing
            return
        if self._wiring.has_lossy_link(state):
            self._excused_loss = missing
        # Until the traffic has stopped, a missing packet may only be on its way.
        if drained and (lost := missing - self._excused_loss) > 0:
            message = f"{lost:,} packets did not reach their hosts, with no fault and no full link to explain it"
            self._ledger.accuse("S1", time, [], message, key="missing")
        for count, cause in (
            (counters.packets.ttl_expired - before.packets.ttl_expired, "because their TTL had expired"),
            (counters.packets.no_route - before.packets.no_route, "for want of a route"),
        ):
            if count > 0:
                self._ledger.accuse("S1", time, [], f"the kernels dropped {count} packets {cause}", key=cause)

    async def _check_agreement(self, time: float, most: int) -> None:
        due = sorted(self.monitor.touched)[:most]
        self.monitor.touched.difference_update(due)
        await self._agreement.audit(time, [router for router in due if self.monitor.state.running[router]])

    def _check_daemons(self, time: float, counters: Counters) -> None:
        for router in sorted(self._wiring.network.present.routers):
            if self.monitor.state.running[router] or router in self.halted or self._ledger.recovering(time):
                continue
            self.halted.add(router)
            names = self._ledger.names([router])
            message = f"the daemon of {names[0]} ended by itself"
            self._ledger.accuse("S6", time, [router], message, key=("exit", router), always=True)
            self._ledger.open_window(time)
            self._ledger.begin_fault(Fault(time=time, kind="exit", description=message, routers=names), counters)

    def _check_operator(self, time: float) -> None:
        for router, port in sorted(self.disabled):
            if self.monitor.state.ports[router][port] is not PortStatus.DISABLED:
                name = self._wiring.network.link_name(self._wiring.arcs[router][port] // 2)
                message = f"{self._ledger.names([router])[0]} took over its end of {name}, which an operator set down"
                self._ledger.accuse("S5", time, [router], message, key=(router, port), always=True)

    def _check_fallback(self, time: float) -> None:
        wiring, state, parts = self._wiring, self.monitor.state, self.monitor.paths.parts
        for router, since in self._daemon_logs.crashed.items():
            if not state.running[router] or time < since - self._origin + self._recovery:
                continue
            for link in wiring.working(state):
                if wiring.asleep(state, link) and parts[wiring.ends[2 * link][0]] == parts[router]:
                    name, (crashed,) = wiring.network.link_name(link), self._ledger.names([router])
                    message = f"{name} still sleeps though the scheme has crashed on {crashed}"
                    self._ledger.accuse("S6", time, [router], message, key="crash")
