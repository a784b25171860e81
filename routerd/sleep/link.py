"""The sleep state machine of one end of a link (rule S3).

    awake ──▶ draining ──▶ asleep ──▶ waking ──▶ awake         any ──▶ failed ──▶ awake

Each end floods its state, and reads the far end's from the database.

1. An end whose scheme allows sleep advertises `draining`. That is a request, and may be taken back.
2. Once both ends have made it, every router's plan avoids the link, and ordered installation moves traffic off it.
3. An end with no route left on the link advertises `asleep`. That is a promise not to use it.
4. When both have promised, and the queues have had time to empty, each sets its interface down.

A port that is slow to wake is also slow to sleep. Before step 1 it waits to hear of links that other routers wake for
the same change. Before step 4 it waits for the new loads to be flooded: until then, a change of mind costs nothing.

Messages can be late, so each attempt has a cycle number, and a state from an earlier cycle counts for nothing. To take
back a promise an end starts a new cycle, and uses the link only when the far end's hellos have confirmed that cycle.
"""

import re
from dataclasses import dataclass
from enum import StrEnum
from math import inf
from typing import Protocol

from routerd.model.actions import SetPower
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.events import PortStatus
from routerd.model.limits import MAX_FOLLOWED
from routerd.model.outbox import Outbox
from routerd.protocol.database import Database
from routerd.protocol.lsa import AdvertisedState, LinkEntry
from routerd.protocol.neighbor import Neighbor, State
from routerd.sleep.damping import FlapPenalty

_SAMPLES_BEFORE_DRAINING, _SAMPLES_BEFORE_POWER_DOWN = 2, 4
_SAMPLES_BEFORE_TELLING = 2
_SETTLING = "it may sleep once no link is waking and the hold time since the last change has passed"
_REMOVED = "a reload has taken it out"
_MEASUREMENT = re.compile(r"\b\d[\d,.]*(%| W\b| Mbit/s)|\b\d+\.\d+\b")
"""A reason is no news if only such a figure has changed."""


class LinkState(StrEnum):
    FAILED = "failed"
    AWAKE = "awake"
    DRAINING = "draining"
    ASLEEP = "asleep"
    WAKING = "waking"


@dataclass(frozen=True)
class Verdict:
    may_sleep: bool
    reason: str


class Advisor(Protocol):
    """What an end needs to know of the rest of its router."""

    patience: float
    """Seconds in which a link must be drained."""

    def verdict(self, port: Port) -> Verdict: ...

    def why_unroutable(self, port: Port) -> str | None:
        """Where another protocol makes the routes, an adjacency of this one does not make a link usable."""

    def may_begin(self) -> bool:
        """Whether this is a good moment for a link to start draining."""

    def drained(self, port: Port) -> bool:
        """Whether the plan avoids the link and no installed route uses it."""

    def is_needed(self, router: RouterId | None) -> bool:
        """Whether even a flapping link to this router is better than none."""

    def note_sleep(self, port: Port) -> None: ...


class LinkEnd:
    def __init__(
        self, config: RouterConfig, neighbor: Neighbor, database: Database, outbox: Outbox, now: float, incarnation: int
    ) -> None:
        self.port = neighbor.port
        self.interface = config.interfaces[self.port]
        self.neighbor = neighbor
        self.state = LinkState.FAILED
        self.reason = "no adjacency yet"
        self.since = now
        self.status = PortStatus.DISABLED
        self.cycle = incarnation
        """A restarted router's cycle is above any before, which voids the promises made to its last run."""
        self.powered = True
        self.hold: str | None = None
        """Why the machine does not allow this port to sleep, if it does not."""
        self.rationed: str | None = None
        """Why the router's own rules do not."""
        self.is_leaving = self.is_removed = False
        """A reload has taken the interface out. While it is leaving it still forwards, but is not advertised."""
        self.deadline = inf
        self._own, self._timers, self._database, self._outbox = config.id, config.timers, database, outbox
        self._ready_at = -inf
        self._drain_at = self._down_at = inf
        self.far_router, self._far_port = self._far_end()
        self._tampered = False
        self._held_for = self._told_held_for = ""
        self._tell_at = inf
        self._flaps = FlapPenalty()
        self._is_damped = False
        """Whether it has an adjacency, and counts as failed only because it flaps."""

    @property
    def usable(self) -> bool:
        return self.state in (LinkState.AWAKE, LinkState.DRAINING)

    @property
    def forming(self) -> bool:
        """Whether it has carrier, and waits for an adjacency."""
        return self.status is PortStatus.UP and self.state is LinkState.FAILED

    @property
    def obstacle(self) -> str | None:
        """Why it may not sleep, whatever the traffic."""
        return self.hold or self.rationed if self.interface.sleep else "its configuration has `sleep: false`"

    @property
    def why(self) -> str:
        """Why the link is in its state, or stays in it."""
        return self._held_for or self.reason

    def entry(self) -> LinkEntry | None:
        router, port = self.far_router, self._far_port
        if self.state is LinkState.FAILED or router is None or self.is_leaving:
            return None
        link, state = self.interface, AdvertisedState[self.state.name]
        attributes = link.weight, link.capacity, link.delay, link.card
        held = self.obstacle is not None
        return LinkEntry(self.port, router, port, *attributes, state, self.cycle, link.groups, link.bundle, held)

    def on_status(self, status: PortStatus, now: float) -> None:
        self._tampered |= not self.powered and self.status is PortStatus.ASLEEP and status is not PortStatus.ASLEEP
        if not self.powered and status is PortStatus.ASLEEP and self.status is not status:
            self._log("link.asleep")  # only now: the kernel might have refused
        self.status = status
        if status is PortStatus.ASLEEP and self.powered:
            self._power_up(now)  # left asleep by an earlier run: in doubt, wake
        self._gate(now)

    def on_adjacency_lost(self, now: float) -> None:
        """Not left to `step`: by then a new adjacency may have formed, with a router that has lost its routes."""
        if self.usable or self._is_damped:
            self._fail(self._why_down(), now)

    def remove(self, now: float) -> None:
        """For good. The interface is left up."""
        self.is_removed, self.status = True, PortStatus.DISABLED
        self._enter(LinkState.FAILED, _REMOVED, now, event="link.removed")
        self.neighbor.disable(_REMOVED)

    def step(self, advisor: Advisor, now: float) -> None:
        far = self._far_entry()
        self._follow_cycle(max(self.neighbor.far_cycle, far.cycle if far else 0), now)
        if self.status is PortStatus.DISABLED and self.state is not LinkState.FAILED:
            self.powered = True
            self._fail(self._why_down(), now)
        if self.usable and (reason := advisor.why_unroutable(self.port)):
            self._fail(reason, now)
        # The far end's state from an earlier cycle says nothing about this one.
        far_state = far.state if far and far.cycle == self.cycle else None
        self.deadline = inf
        if self.state is LinkState.AWAKE:
            self._while_awake(advisor, now)
        if self.state is LinkState.DRAINING:
            self._while_draining(advisor, far_state, now)
        if self.state is LinkState.ASLEEP:
            self._while_asleep(advisor, far_state, now)
        if self.state in (LinkState.WAKING, LinkState.FAILED):
            self._while_unusable(advisor, now)
        self._gate(now)
        if now < self._ready_at:
            self.deadline = min(self.deadline, self._ready_at)

    def _while_awake(self, advisor: Advisor, now: float) -> None:
        verdict = advisor.verdict(self.port)
        if not (verdict.may_sleep and self._after(self._timers.hold, now) and advisor.may_begin()):
            self._drain_at = inf
            self._stay_awake(_SETTLING if verdict.may_sleep else verdict.reason, now)
            return
        self._drain_at = min(self._drain_at, now + self._caution(_SAMPLES_BEFORE_DRAINING))
        if now < self._drain_at:
            self.deadline = self._drain_at
        else:
            self._enter(LinkState.DRAINING, verdict.reason, now)

    def _stay_awake(self, reason: str, now: float) -> None:
        """Reasons come and go after each change. The log gets one that has lasted, if it is not the one told last."""
        before, self._held_for = self._held_for, reason
        if not _is_same_reason(reason, before):
            patience = self._timers.hold + _SAMPLES_BEFORE_TELLING * self._timers.sample
            self._tell_at = inf if _is_same_reason(reason, self._told_held_for) else now + patience
        if now >= self._tell_at:
            self._told_held_for, self._tell_at = reason, inf
            self._log("link.held", reason)
        self.deadline = min(self.deadline, self._tell_at)

    def _while_draining(self, advisor: Advisor, far_state: AdvertisedState | None, now: float) -> None:
        verdict = advisor.verdict(self.port)
        if not verdict.may_sleep:
            self._start_over(LinkState.AWAKE, verdict.reason, now)
        elif far_state in (AdvertisedState.DRAINING, AdvertisedState.ASLEEP) and advisor.drained(self.port):
            self._down_at = inf
            self._enter(LinkState.ASLEEP, verdict.reason, now, event="link.drained")
        elif self._after(advisor.patience, now):
            self._start_over(LinkState.AWAKE, "the link could not be drained in time", now)

    def _while_asleep(self, advisor: Advisor, far_state: AdvertisedState | None, now: float) -> None:
        verdict = advisor.verdict(self.port)
        if not verdict.may_sleep:
            self._start_over(LinkState.WAKING, verdict.reason, now)
        elif far_state not in (AdvertisedState.DRAINING, AdvertisedState.ASLEEP):
            self._start_over(LinkState.WAKING, "the far end no longer agrees to sleep", now)
        elif self._tampered:
            self._start_over(LinkState.WAKING, "the interface was set up from outside", now)
        elif self.powered and far_state is AdvertisedState.ASLEEP:
            wait = max(self._timers.quiet + self.interface.delay, self._caution(_SAMPLES_BEFORE_POWER_DOWN))
            self._down_at = min(self._down_at, now + wait)
            if now < self._down_at:
                self.deadline = self._down_at
            else:
                self.powered = False
                self._outbox.put(SetPower(self.port, awake=False))
                advisor.note_sleep(self.port)

    def _while_unusable(self, advisor: Advisor, now: float) -> None:
        patience = self._timers.wake + self._timers.dead + 2 * self._timers.igp + 4 * self.neighbor.slack
        is_adjacent = self.neighbor.state is State.FULL and self.neighbor.far_cycle >= self.cycle
        if is_adjacent and not advisor.why_unroutable(self.port):
            if self._stays_damped(advisor, now):
                return
            self.far_router, self._far_port = self._far_end()
            self._enter(LinkState.AWAKE, "full adjacency", now)
            self.deadline = now + self._timers.hold
        elif self.state is LinkState.WAKING and self._after(patience, now):
            self._fail("it did not come back from sleep", now)

    def _stays_damped(self, advisor: Advisor, now: float) -> bool:
        until = self._flaps.suppressed_until
        if self.state is LinkState.WAKING or now >= until or advisor.is_needed(self.neighbor.router):
            return False
        if not self._is_damped:
            self._is_damped, self.reason = True, f"it is flapping, and stays out of use for {until - now:.0f} s"
            self._log("link.damped")
        self.deadline = until
        return True

    def _follow_cycle(self, far_cycle: int, now: float) -> None:
        if not self.cycle < far_cycle <= MAX_FOLLOWED:
            return
        self.cycle = far_cycle
        if self.state is LinkState.DRAINING:
            self._enter(LinkState.AWAKE, "the far end took back its request", now)
        elif self.state is LinkState.ASLEEP:
            self._enter(LinkState.WAKING, "the far end is waking", now)

    def _fail(self, reason: str, now: float) -> None:
        self._flaps.note_failure(now)
        self._start_over(LinkState.FAILED, reason, now)

    def _start_over(self, state: LinkState, reason: str, now: float) -> None:
        self.cycle += 1
        self._enter(state, reason, now)

    def _enter(self, state: LinkState, reason: str, now: float, event: str | None = None) -> None:
        self.state, self.reason, self.since, self._tampered = state, reason, now, False
        self._drain_at, self._held_for, self._told_held_for = inf, "", ""
        self._is_damped = False
        self._log(event or f"link.{state}")
        if not self.powered:
            self._power_up(now)

    def _power_up(self, now: float) -> None:
        self.powered, self._ready_at = True, now + self._timers.wake
        self._outbox.put(SetPower(self.port, awake=True))

    def _gate(self, now: float) -> None:
        """The protocol runs on a port that has power and carrier, and has had its time to wake."""
        self.neighbor.set_cycle(self.cycle)
        if self.powered and self.status is PortStatus.UP and now >= self._ready_at:
            self.neighbor.enable(now)
        else:
            self.neighbor.disable(self._why_down())

    def _caution(self, samples: int) -> float:
        """Seconds to wait. Longer than a wake-up takes would cost more than the mistake."""
        return min(samples * self._timers.sample, self._timers.wake)

    def _after(self, seconds: float, now: float) -> bool:
        """Whether this state has lasted that long. If not, `step` is due again when it has."""
        if now < self.since + seconds:
            self.deadline = min(self.deadline, self.since + seconds)
        return now >= self.since + seconds

    def _why_down(self) -> str:
        if self.status is PortStatus.DISABLED:
            return "the interface was set down from outside"
        if self.state is LinkState.ASLEEP:
            return "the link sleeps"
        return "the adjacency was lost" if self.status is PortStatus.UP else "no carrier"

    def _far_end(self) -> tuple[int | None, Port]:
        return self.neighbor.router, self.neighbor.far_port

    def _far_entry(self) -> LinkEntry | None:
        router, port = self.far_router, self._far_port
        advert = None if router is None else self._database.links(router)
        entry = advert.by_port.get(port) if advert else None
        return entry if entry and (entry.neighbor, entry.neighbor_port) == (self._own, self.port) else None

    def _log(self, event: str, reason: str | None = None) -> None:
        self._outbox.log(
            "warning" if self.state is LinkState.FAILED and not self.is_removed else "info",
            event,
            interface=self.interface.name,
            neighbor=self._database.name(self.neighbor.router),
            reason=reason or self.reason,
        )


def _is_same_reason(first: str, second: str) -> bool:
    return first == second or _MEASUREMENT.sub("", first) == _MEASUREMENT.sub("", second)
