"""How long a heavy job may run."""

from collections.abc import Callable


class Budget:
    """Time in the daemon; in the simulator a count of work, so that a seed always gives the same answer."""

    def __init__(self, seconds: float, clock: Callable[[], float] | None = None) -> None:
        self._seconds = seconds
        self._clock = clock
        self._start = clock() if clock else 0.0
        self._work = 0.0

    @property
    def timed(self) -> bool:
        """False when only work counts. A solver must then get a limit on nodes or iterations, not on time."""
        return self._clock is not None

    @property
    def remaining(self) -> float:
        used = self._clock() - self._start if self._clock else self._work
        return max(0.0, self._seconds - used)

    def spend(self, seconds: float) -> bool:
        """Charge a step, at an estimate made from the size of the problem, and say whether any budget is left."""
        self._work += seconds
        return self.remaining > 0
