"""Why a port may not begin a sleep, whatever the traffic. Planners are told, so that they plan around it."""

from collections import defaultdict, deque
from math import inf

from routerd.model.config import RouterConfig
from routerd.model.timing import DAY


class Ration:
    def __init__(self, config: RouterConfig) -> None:
        self.sleeps_per_day = config.sleeps_per_day
        self._learn = config.timers.learn
        self._measuring_since = inf
        self._slept_at: defaultdict[str, deque[float]] = defaultdict(deque)
        """By the interface's name, which outlasts a reload that takes it out and puts it back."""

    def measure_afresh(self) -> None:
        self._measuring_since = inf

    def note_measuring(self, now: float) -> None:
        self._measuring_since = min(self._measuring_since, now)

    def note_sleep(self, interface: str, now: float) -> None:
        times = self._slept_at[interface]
        times.append(now)
        while times[0] <= now - DAY:
            times.popleft()

    def obstacle(self, interface: str, now: float) -> tuple[str | None, float]:
        """The reason, if there is one, and when it ends."""
        if self._learn and now < (until := self._measuring_since + self._learn):
            return f"nothing sleeps before {self._learn:g} s of traffic have been measured", until
        most, times = self.sleeps_per_day, self._slept_at[interface]
        if most == 0:
            return "`sleeps_per_day` is 0", inf
        if most and len(times) >= most and now < (until := times[-most] + DAY):
            return f"it has had the {most} sleeps a day that `sleeps_per_day` allows", until
        return None, inf
