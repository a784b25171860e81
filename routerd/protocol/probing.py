"""Tests links with probes that the neighbor's kernel sends back, as BFD's echo function does (RFC 5880, section 6.4).

A probe that is not back is followed by quick retries. They are counted and not timed, so a router that is short of CPU
raises its alarm late, and never falsely.

A full queue also loses probes. So there is no alarm while other packets arrive over the link, or wait to leave by it.
If only one direction has failed, the alarm therefore comes from the end that hears nothing, which tells the other.

The driver runs this beside the router, which hears only of changes. A poll for each probe would cost too much.
"""

from collections.abc import Collection, Mapping
from math import inf
from typing import NamedTuple, Protocol

from routerd.model.config import Port, Timers
from routerd.model.events import Echo, EchoChanged

_RETRIES_AN_INTERVAL = 4
_RETRIES = 6
"""They take longer than an interval, so that one of the neighbor's own probes is due among them."""
_PROOF = 8
"""Quick probes in a row that must return before a link's are trusted. A firewall may let only a few through."""
_TRIAL = 8 * _PROOF
"""Quick probes that a link gets in which to give that proof."""
_MARGIN = 2
"""On a silence that is known to mean nothing."""
_TRICKLE = 2
"""Packets from one retry to the next."""
_LONGEST_GAP = 25
"""Retries."""
_GAP_HALF_LIFE = 30.0
"""Seconds."""
_PACKET_MEGABITS = 1500 * 8e-6
_SMOOTHING, _BACK_OFF = 1 / 32, 4
"""The interval grows by this many times the mean lateness."""


class Activity(NamedTuple):
    """Of a port."""

    received: int
    """Packets that have come in by it and passed the firewall."""
    has_backlog: bool


class Wires(Protocol):
    def exchange(self, ports: Collection[Port]) -> Collection[Port]:
        """Send a probe on each. Returns the ports on which one has come back since the last call."""

    def activity(self, ports: Collection[Port]) -> Mapping[Port, Activity]: ...


class _Test:
    """Of one link, for as long as it is awake."""

    def __init__(self, timers: Timers, capacity: float, was_trusted: bool) -> None:
        retry = timers.probe / _RETRIES_AN_INTERVAL
        self.is_trusted = False
        self.has_return = False
        self.misses = 0
        self._trial = _TRIAL
        self._owed = 1 if was_trusted else _PROOF
        self._least_patience = _RETRIES + int(
            _MARGIN * _PACKET_MEGABITS / capacity / retry
        )  # a slow link is silent longer
        self._has_had_return = False
        self._most_misses = timers.dead / retry
        self._received: int | None = None
        self._silence = 0
        """Retries since the last sign of life."""
        self._gap = 0
        """Retries since the last return with at most a trickle, such as the neighbor's probes, as a sign of life."""
        self._longest_gap, self._gap_at = 0.0, 0.0
        """Of those that have ended. A full queue further along makes them, and next time the neighbor may be late."""

    @property
    def is_hurried(self) -> bool:
        return bool(self.misses if self.is_trusted else self._trial)

    def note_return(self, now: float) -> Echo | None:
        if self._trial and not self._has_had_return:
            # The misses so far are the round trip, for which a link falls silent if ARP must be asked again.
            self._least_patience = max(self._least_patience, _MARGIN * self.misses)
        self._has_had_return = True
        if self._gap and self._gap > self._remembered_gap(now):
            self._longest_gap, self._gap_at = min(self._gap, _LONGEST_GAP), now
        self.has_return, self._received = False, None
        self.misses = self._silence = self._gap = 0
        if self.is_trusted:
            return None
        self._owed -= 1
        self.is_trusted = not self._owed
        return Echo.RETURNING if self.is_trusted else self._spend_trial()

    def note_miss(self, activity: Activity | None, now: float) -> Echo | None:
        self.misses += 1
        if not self.is_trusted:
            if self._has_had_return:
                self._owed = _PROOF
            return self._spend_trial()
        assert activity
        if self._received is not None and not activity.has_backlog and activity.received <= self._received + _TRICKLE:
            self._gap += 1
        is_alive = activity.has_backlog or activity.received != self._received
        self._silence, self._received = 0 if is_alive else self._silence + 1, activity.received
        if self._silence >= max(self._least_patience, _MARGIN * self._remembered_gap(now)):
            return self._distrust(Echo.LOST)
        return self._distrust(Echo.UNANSWERED) if self.misses > max(self._most_misses, _TRIAL) else None

    def _remembered_gap(self, now: float) -> float:
        return float(self._longest_gap * 0.5 ** ((now - self._gap_at) / _GAP_HALF_LIFE)) if self._longest_gap else 0.0

    def _spend_trial(self) -> Echo | None:
        is_last, self._trial = self._trial == 1, max(self._trial - 1, 0)
        return Echo.UNANSWERED if is_last else None

    def _distrust(self, echo: Echo) -> Echo:
        self.is_trusted, self._owed, self._trial, self._gap = False, _PROOF, 0, 0
        return echo


class Prober:
    def __init__(self, timers: Timers, wires: Wires) -> None:
        self.deadline = inf
        """When `step` is due."""
        self._timers, self._wires = timers, wires
        self._tests: dict[Port, _Test] = {}
        self._trusted_before: set[Port] = set()
        self._hurried: list[Port] = []
        self._round_at = -inf
        self._lateness = 0.0

    @property
    def ports(self) -> Collection[Port]:
        return self._tests.keys()

    @property
    def is_calm(self) -> bool:
        """Whether nothing will happen for as long as every probe returns."""
        return not self._hurried and all(test.is_trusted for test in self._tests.values())

    def follow(self, capacities: Mapping[Port, float], now: float) -> None:
        """Test these ports from now on."""
        if not self._timers.probe:
            return
        for port in self._tests.keys() - capacities.keys():
            (self._trusted_before.add if self._tests.pop(port).is_trusted else self._trusted_before.discard)(port)
        for port in sorted(capacities.keys() - self._tests.keys()):
            self._tests[port] = _Test(self._timers, capacities[port], port in self._trusted_before)
        self._schedule(now, self.deadline)

    def skip_to(self, now: float) -> None:
        """For a simulator: every probe until now has returned."""
        if self.deadline < now:
            self.deadline = self._round_at = now + (self.deadline - now) % self._timers.probe

    def step(self, now: float) -> list[EchoChanged]:
        tests, interval = self._tests, self._timers.probe
        due: Collection[Port] = self._hurried
        if now >= self._round_at:
            due = tests
            late = min(max(now - self.deadline - interval / _RETRIES_AN_INTERVAL, 0.0), interval)
            self._lateness += _SMOOTHING * (late - self._lateness)
            self._round_at = now + interval + _BACK_OFF * self._lateness
        for port in self._wires.exchange(due):
            if port in tests:
                tests[port].has_return = True
        suspects = [port for port in due if tests[port].is_trusted and not tests[port].has_return]
        activity = self._wires.activity(suspects) if suspects else {}
        news = []
        for port in due:
            test = tests[port]
            if echo := test.note_return(now) if test.has_return else test.note_miss(activity.get(port), now):
                news.append(EchoChanged(port, echo))
        self._schedule(now)
        return news

    def _schedule(self, now: float, latest: float = inf) -> None:
        """A round waits for the next retry, so that no retry is given less than its time."""
        self._hurried = [port for port, test in self._tests.items() if test.is_hurried]
        if self._hurried:
            self.deadline = min(now + self._timers.probe / _RETRIES_AN_INTERVAL, latest)
        else:
            self.deadline = self._round_at if self._tests else inf
