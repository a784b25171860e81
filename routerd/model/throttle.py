"""Timers for work that is gathered from a burst of changes, or that recurs."""

from math import inf


class Throttle:
    """Due once changes have paused for `pause` seconds, or have gone on for `patience` times as long."""

    def __init__(self, pause: float, patience: float) -> None:
        self.deadline = inf
        self._pause, self._patience = pause, patience
        self._limit = inf

    def touch(self, now: float, urgent: bool = False, longer: float = 0.0) -> None:
        """A router that runs late gathers for that much `longer`: its news is that much more spread out."""
        pause = self._pause + longer
        self._limit = min(self._limit, now if urgent else now + pause * self._patience)
        self.deadline = min(self._limit, now + pause)

    def postpone(self, until: float) -> None:
        """Note a change that can wait until then. One that was noted before keeps its limit."""
        self.deadline = min(self._limit, until)

    def take(self, now: float) -> bool:
        """Whether the work is due. If so, it counts as done."""
        if now < self.deadline:
            return False
        self.forget()
        return True

    def forget(self) -> None:
        self.deadline = self._limit = inf


class Ticker:
    """Due at once, and then on whole intervals from `phase`, but never within half an interval of the last time."""

    def __init__(self, interval: float, now: float, phase: float | None) -> None:
        self.deadline, self._interval, self._origin = now, interval, now if phase is None else phase

    def take(self, now: float) -> bool:
        if due := now >= self.deadline:
            self.deadline = self._origin + round((now - self._origin) / self._interval + 1) * self._interval
        return due

    def skip(self, seconds: float) -> None:
        self.deadline += seconds
        self._origin += seconds
