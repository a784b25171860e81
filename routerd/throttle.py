"""Gathers a burst of changes into one piece of work."""

from math import inf


class Throttle:
    """Due once changes have paused for `pause` seconds, or have gone on for `patience` times as long."""

    def __init__(self, pause: float, patience: float) -> None:
        self.deadline = inf
        self._pause, self._longest = pause, pause * patience
        self._limit = inf

    def touch(self, now: float, urgent: bool = False) -> None:
        self._limit = min(self._limit, now if urgent else now + self._longest)
        self.deadline = min(self._limit, now + self._pause)

    def take(self, now: float) -> bool:
        """Whether the work is due. If so, it counts as done."""
        if now < self.deadline:
            return False
        self.deadline = self._limit = inf
        return True
