"""Gathers a burst of changes into one piece of work."""

from math import inf

_BURST = 0.25
"""Seconds of lag that any burst of work may leave behind. Only what exceeds it holds up urgent work."""


class Throttle:
    """Due once changes have paused for `pause` seconds, or have gone on for `patience` times as long."""

    def __init__(self, pause: float, patience: float) -> None:
        self.deadline = inf
        self._pause, self._patience = pause, patience
        self._limit = inf

    def touch(self, now: float, urgent: bool = False, lag: float = 0.0) -> None:
        """A router that runs `lag` late gathers for that much longer: its news is that much more spread out."""
        pause = self._pause + lag
        self._limit = min(self._limit, now + (max(0.0, lag - _BURST) if urgent else pause * self._patience))
        self.deadline = min(self._limit, now + pause)

    def take(self, now: float) -> bool:
        """Whether the work is due. If so, it counts as done."""
        if now < self.deadline:
            return False
        self.deadline = self._limit = inf
        return True
