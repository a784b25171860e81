"""Weighs the scheme's wish that a link sleep against the reasons to wake it (rules S4 and S6)."""

from collections.abc import Callable, Mapping
from math import inf

from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.timing import TIMINGS
from routerd.protocol.database import Database
from routerd.routing.plan import Plan
from routerd.routing.view import View
from routerd.sleep.damping import FlapWatch
from routerd.sleep.link import LinkEnd, LinkState, Verdict
from routerd.sleep.ration import Ration

_UNASKED = Verdict(False, "the scheme has not asked for it to sleep")
_CUT_OFF = Verdict(False, "the far router cannot be reached over the awake links")
_HELD_BY_FAR_END = Verdict(False, "the far end holds it awake")
_NEW = Verdict(False, "it has only just come up")
_OLD_KEY = Verdict(False, "the neighbor still signs with an old key")
_MAX_BACKOFF = 32


class PowerManager:
    def __init__(
        self, config: RouterConfig, ends: list[LinkEnd], database: Database, in_use: Callable[[Port], bool]
    ) -> None:
        self.ends = ends
        self.deadline = -inf
        """When `step` is next due."""
        self.patience = 4 * config.timers.recovery
        self.is_rerouting = False
        self.ration = Ration(config)
        self._flaps = FlapWatch(TIMINGS[config.timing].flap_memory)
        self._wishes: Mapping[Port, Verdict] = {}
        self._own, self._timers, self._database, self.in_use = config.id, config.timers, database, in_use
        self._now = self._hold_down_until = self._calm_at = -inf
        self._awaits_others = False
        self._view: View | None = None
        self._planned: set[Port] = set()
        self._avoided: set[Port] = set()
        self._cut_off: set[Port] = set()
        self._held_by_far_end: set[Port] = set()
        self._veto: Verdict | None = None
        self._threshold: float | None = None
        self._over: dict[RouterId, tuple[float, RouterId]] = {}
        """For each router that has a link over the threshold, the worst one's utilization and far router."""
        self._unread: set[RouterId] = set()
        self._overload = _UNASKED
        self._overloaded_until = -inf
        self._backoff = 1

    @property
    def attached(self) -> list[LinkEnd]:
        """All the ends but those of vacant ports."""
        return [end for end in self.ends if not end.is_removed]

    @property
    def usable(self) -> frozenset[Port]:
        return frozenset([end.port for end in self.ends if end.usable])

    def hold_down_over(self, now: float) -> bool:
        return now >= self._hold_down_until

    def is_calm(self, now: float) -> bool:
        """Whether the hold-down is over at every router, so that all would act on a decision together."""
        return now >= self._calm_at

    def note_installation(self, is_complete: bool, now: float) -> None:
        """Once the routes to all routers are in, each has acknowledged the topology, and so begun its hold-down.

        A router that does not is waited for only as long as a recovery may take.
        """
        if self._awaits_others:
            self._awaits_others = not is_complete
            give_up_at = self._hold_down_until + self._timers.recovery
            self._calm_at = min(now + self._timers.hold, give_up_at) if is_complete else give_up_at

    def mark_dirty(self) -> None:
        """Something has changed that an end may be waiting for."""
        self.deadline = -inf

    def wish(self, wishes: Mapping[Port, Verdict]) -> None:
        """Take the scheme's word on each port."""
        if wishes != self._wishes:
            self._wishes = wishes
            self.mark_dirty()

    def follow(self, view: View, plan: Plan, now: float) -> None:
        topology = view.topology
        if self._view is None or topology != self._view.topology:
            self._hold_down_until = self._calm_at = now + self._timers.hold
            self._awaits_others = True
            self._threshold = None
            if self._view:
                self._flaps.follow(self._view.topology, topology, now)
        self._view = view
        self.mark_dirty()
        me = topology.number[self._own]
        leaving = [(topology.arcs[arc].port, arc // 2, far) for arc, far in topology.leaving[me]]
        self._planned = {port for port, _, _ in leaving}
        self._avoided = {port for port, link, _ in leaving if link in plan.avoided}
        arcs = topology.arcs
        self._held_by_far_end = {arcs[arc].port for arc, _ in topology.leaving[me] if arcs[arc ^ 1].held}
        # The ends of a sleeping link cannot talk, so each side of a break has to see it for itself.
        self._cut_off = {port for port, _, far in leaving if not plan.forwarding.reached(me) >> far & 1}
        self._veto = None
        if plan.fallback:
            cause = "is stopping, cannot forward, has lost its scheme, or runs another"
            self._veto = Verdict(False, f"{view.dissenter or 'this router'} {cause}")

    def bridge(self, view: View) -> None:
        """Wake the links that lead over a break, ahead of the plan."""
        topology, parts = view.topology, view.topology.parts(view.off)
        me = topology.number[self._own]
        self._cut_off = {topology.arcs[arc].port for arc, far in topology.leaving[me] if parts[far] != parts[me]}
        self.mark_dirty()

    def on_links(self, router: RouterId) -> None:
        if router in [end.far_router for end in self.ends]:
            self.mark_dirty()

    def on_traffic(self, router: RouterId) -> None:
        self._unread.add(router)

    def check_overload(self, threshold: float, least: float, now: float) -> None:
        """Overload anywhere wakes every link, for `least` seconds or more. A quick relapse doubles the time."""
        present = self._view.topology.number if self._view else {}
        if threshold != self._threshold:
            self._threshold, self._over, self._unread = threshold, {}, set(present)
        while self._unread:
            self._read_load(self._unread.pop(), threshold)
        over = [(*peak, router) for router, peak in self._over.items() if router in present]
        if not over:
            return
        # Longer than it takes to notice a relapse. The links count as woken only once their ports are back.
        hold = max(self._timers.hold, 3 * self._timers.sample) + self._timers.wake
        if now >= self._overloaded_until:
            relapse = now < self._overloaded_until + 2 * hold
            self._backoff = min(2 * self._backoff, _MAX_BACKOFF) if relapse else 1
        self._overloaded_until = now + max(self._backoff * hold, least)
        utilization, far, near = max(over)
        link = f"{self._database.name(near)}→{self._database.name(far)}"
        self._overload = Verdict(False, f"overload: {link} is at {utilization:.0%}")
        self.mark_dirty()

    def _read_load(self, router: RouterId, threshold: float) -> None:
        links, traffic = self._database.links(router), self._database.traffic(router)
        self._over.pop(router, None)
        if links and traffic:
            measured = (link for link in links.links if link.port < len(traffic.load))
            peaks = [(traffic.load[link.port] / link.capacity, link.neighbor) for link in measured]
            if peaks and (peak := max(peaks))[0] > threshold:
                self._over[router] = peak

    def step(self, now: float) -> None:
        self._now = now
        for end in self.ends:
            end.step(self, now)
        if all(end.state is LinkState.FAILED for end in self.ends):
            self.ration.measure_afresh()  # what a router measures on its own says nothing of the network's traffic
        else:
            self.ration.note_measuring(now)
        times = [self._hold_down_until, self._overloaded_until, self._flaps.until]
        for end in self.ends:
            obstacle, until = self.ration.obstacle(end.interface.name, now)
            if end.rationed and not obstacle:
                end.deadline = now
            end.rationed = obstacle if end.powered else None
            times.append(until)
        holds = [time for time in times if time > now]
        self.deadline = min([*holds, *(end.deadline for end in self.ends)], default=inf)

    def verdict(self, port: Port) -> Verdict:
        if port in self._cut_off:
            return _CUT_OFF
        if self._veto:
            return self._veto if port in self._planned else _NEW
        if obstacle := self.ends[port].obstacle:
            return Verdict(False, obstacle)
        if port in self._held_by_far_end:
            return _HELD_BY_FAR_END
        wish = self._wishes.get(port, _UNASKED)
        if wish.may_sleep and self._now < self._flaps.until and self.ends[port].state is LinkState.AWAKE:
            return Verdict(False, f"no link begins to sleep while {self._flaps.link} is flapping")
        if wish.may_sleep and self.ends[port].neighbor.keyring.is_changing:
            return _OLD_KEY  # asleep, its ends could not tell each other when they have the new one
        return self._overload if self._now < self._overloaded_until else wish

    def why_unroutable(self, port: Port) -> str | None:
        return None

    def may_begin(self) -> bool:
        return self.hold_down_over(self._now) and not (self._view and self._view.waking)

    def is_needed(self, router: RouterId | None) -> bool:
        return not self._view or router not in self._view.topology.number or self._now < self._overloaded_until

    def note_sleep(self, port: Port) -> None:
        self.ration.note_sleep(self.ends[port].interface.name, self._now)

    def drained(self, port: Port) -> bool:
        return port in self._avoided and not self.in_use(port)
