"""The work of a whole series, counted and not timed, so that the same files always give the same advice."""

from collections.abc import Callable
from math import inf

from routerd.model.budget import Budget


class Tally(Budget):
    """It has no limit itself. A share of it has, and is charged with all the work that is done while it lasts."""

    def __init__(self, on_spend: Callable[[], None]) -> None:
        super().__init__(inf)
        self.spent, self._on_spend = 0.0, on_spend

    def spend(self, seconds: float) -> bool:
        self.spent += seconds
        self._on_spend()
        return True

    def share(self, seconds: float) -> Budget:
        return _Share(self, seconds)


class _Share(Budget):
    def __init__(self, tally: Tally, seconds: float) -> None:
        super().__init__(seconds)
        self._tally, self._end = tally, tally.spent + seconds

    @property
    def remaining(self) -> float:
        return max(0.0, self._end - self._tally.spent)

    def spend(self, seconds: float) -> bool:
        self._tally.spend(seconds)
        return self.remaining > 0
