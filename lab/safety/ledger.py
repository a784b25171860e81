"""The record of a run: recovery windows, what each fault did, and the rules that were broken.

Times count from the first convergence.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from lab.backend import Counters
from lab.model.deployment import Deployment
from lab.model.result import Fault, Happening, Loop, Rule, Violation

MAX_PER_RULE = 10
MAX_LOOPS_PER_FAULT = 100


class _Finding(NamedTuple):
    violation: Violation
    excusable: bool


@dataclass
class _OpenFault:
    fault: Fault
    counters: Counters
    outage: float = 0.0
    loops: list[Loop] = field(default_factory=list)


class Ledger:
    def __init__(self, deployment: Deployment) -> None:
        self.timeline: list[Happening] = []
        self.faults: list[Fault] = []
        self.truncated: set[Rule] = set()
        """Rules that were broken in more ways than are kept."""
        self.protected = False
        """Set while the latest fault is one that the kernels' backups must hide, window or not."""
        self.network = deployment.network
        self._seed = deployment.seed
        self._recovery = deployment.timers.recovery
        self._windows: list[tuple[float, float]] = []
        self._findings: dict[tuple[Rule, Hashable], _Finding] = {}
        self._open: _OpenFault | None = None
        self._failing_since: float | None = None
        self._loops: dict[int, tuple[float, tuple[int, ...]]] = {}

    @property
    def violations(self) -> list[Violation]:
        return [finding.violation for finding in self._findings.values()]

    @property
    def window_end(self) -> float:
        return self._windows[-1][1] if self._windows else -math.inf

    def recovering(self, start: float, end: float | None = None) -> bool:
        """Whether an instant, or any part of a span, lies in a recovery window."""
        return any(opened <= (start if end is None else end) and start < closed for opened, closed in self._windows)

    def time_recovering(self, end: float) -> float:
        return sum(max(0.0, min(closed, end) - opened) for opened, closed in self._windows)

    def open_window(self, time: float, seconds: float | None = None, protected: bool = False) -> None:
        """On Mininet the news of a lost adjacency comes late, so this also excuses what was seen since."""
        opened, closed, self.protected = time, time + (seconds or self._recovery), protected
        while self._windows and self._windows[-1][1] >= opened:
            last = self._windows.pop()
            opened, closed = min(opened, last[0]), max(closed, last[1])
        self._windows.append((opened, closed))
        for key, (violation, excusable) in list(self._findings.items()):
            if excusable and violation.time > time:
                del self._findings[key]

    def lengthen_window(self) -> None:
        """The latest fault has turned out not to be alone."""
        opened, closed = self._windows[-1]
        self._windows[-1] = opened, max(closed, opened + self._recovery)

    def accuse(
        self, rule: Rule, time: float, routers: Iterable[int], message: str, *, key: Hashable, always: bool = False
    ) -> None:
        """Record a violation, once for each `key`, and unless `always` only outside the recovery windows."""
        if (rule, key) in self._findings or (not always and self.recovering(time)):
            return
        if sum(kept == rule for kept, _ in self._findings) >= MAX_PER_RULE:
            self.truncated.add(rule)
            return
        violation = Violation(rule, round(time, 6), self.names(routers), self._seed, message)
        self._findings[rule, key] = _Finding(violation, not always)

    def names(self, routers: Iterable[int]) -> list[str]:
        return [self.network.names[router] for router in routers]

    def note(self, time: float, kind: str, description: str, links: Sequence[int] = ()) -> None:
        self.timeline.append(Happening(round(time, 6), kind, description, list(links)))

    def begin_fault(self, fault: Fault, counters: Counters) -> None:
        self.end_fault(fault.time, counters)
        self._open = _OpenFault(fault, counters)

    def end_fault(self, time: float, counters: Counters) -> None:
        """An outage or a loop that lasts goes on in the next fault's account."""
        failing, loops = self._failing_since is not None, dict(self._loops)
        self.set_failing(time, False)
        for destination in loops:
            self.set_loop(time, destination, None)
        if opened := self._open:
            before, after = opened.counters, counters
            lost = (after.offered - after.delivered) - (before.offered - before.delivered)
            packets = None
            if before.packets and after.packets:
                packets = (after.packets.sent - after.packets.received) - (
                    before.packets.sent - before.packets.received
                )
            self.faults.append(
                replace(
                    opened.fault,
                    outage=round(opened.outage, 6),
                    lost=round(max(lost, 0.0), 6),
                    packets_lost=packets and max(packets, 0),
                    loops=opened.loops,
                )
            )
        self._open = None
        self.set_failing(time, failing)
        for destination, (_, routers) in loops.items():
            self.set_loop(time, destination, routers)

    def faults_until(self, time: float, counters: Counters) -> list[Fault]:
        """With the latest as it stands, though its account stays open."""
        draft = deepcopy(self)
        draft.end_fault(time, counters)
        return draft.faults

    def set_failing(self, time: float, failing: bool) -> None:
        if failing and self._failing_since is None:
            self._failing_since = time
        elif not failing and self._failing_since is not None:
            if self._open:
                self._open.outage += max(0.0, time - self._failing_since)
            self._failing_since = None

    def set_loop(self, time: float, destination: int, routers: tuple[int, ...] | None) -> None:
        if routers:
            self._loops.setdefault(destination, (time, routers))
        elif loop := self._loops.pop(destination, None):
            since, routers = loop
            if self._open and len(self._open.loops) < MAX_LOOPS_PER_FAULT:
                seconds = round(max(0.0, time - since), 6)
                target = self.network.target_name(destination)
                self._open.loops.append(Loop(round(since, 6), seconds, self.names(routers), target))
