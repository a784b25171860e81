"""The kernel's evidence that a daemon was waiting for a processor, and not stuck in its own work."""

from collections import deque

from lab.backend import Counters
from routerd.model.config import Timers

_TOO_SLOW = 0.25
"""The share of a run that a daemon may spend waiting for a processor."""


class Starvation:
    def __init__(self, timers: Timers) -> None:
        self._dead = timers.dead
        self._readings: deque[Counters] = deque()
        self._memory = 2 * timers.recovery
        self._first: Counters | None = None

    def note(self, counters: Counters) -> None:
        if counters.processors:
            self._readings.append(counters)
            while len(self._readings) > 2 and self._readings[1].time < counters.time - self._memory:
                self._readings.popleft()

    def begin(self, counters: Counters) -> None:
        """The start, at which all daemons compete, is no part of the run."""
        self._first = counters if counters.processors else None

    def worst(self) -> tuple[int, float] | None:
        """The router that has waited longest since `begin`, and for what share of the time, if that is too much."""
        if self._first is None or (seconds := self._readings[-1].time - self._first.time) < self._memory / 2:
            return None
        pairs = enumerate(zip(self._first.processors, self._readings[-1].processors, strict=False))
        waits = [(last.waited - first.waited, router) for router, (first, last) in pairs if first and last]
        waited, router = max(waits, default=(0.0, 0))
        return (router, waited / seconds) if waited > _TOO_SLOW * seconds else None

    def wait_of(self, router: int, given_up_at: float) -> float | None:
        """Seconds that it waited around the silence, if those are half of the dead interval and more than it ran."""
        readings = (each for each in self._readings if router < len(each.processors))
        times = [(each.time, used) for each in readings if (used := each.processors[router])]
        if not times:
            return None
        first = next((used for at, used in reversed(times) if at <= given_up_at - self._dead), times[0][1])
        last = next((used for at, used in times if at >= given_up_at + self._dead / 4), times[-1][1])
        ran, waited = last.ran - first.ran, last.waited - first.waited
        return waited if waited >= max(self._dead / 2, ran) else None
