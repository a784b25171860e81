"""The work of a whole question, counted and not timed, so that the same files always give the same advice."""

from collections.abc import Callable
from math import inf, sqrt

from lab.model.network import Network
from routerd.model.budget import Budget

USUAL_TIME_LIMIT = 5.0

_LEAST_SECONDS, _SECONDS_BY_SIZE = 24.0, 0.28
"""Allowed under the usual time limit, or under a shorter one."""


class Tally(Budget):
    """It stops nothing itself. A share of it does, and is charged with all the work that is done while it lasts."""

    def __init__(self, network: Network, time_limit: float, on_progress: Callable[[float], None]) -> None:
        """`time_limit` is for one search, and `on_progress` is told the share of the allowed work that is done."""
        super().__init__(inf)
        self.time_limit, self.spent, self._on_progress = time_limit, 0.0, on_progress
        routers = len(network.routers)
        spare_links = len(network.links) - routers + len(network.parts)
        size = sqrt(routers * spare_links)
        self.allowed = max(_LEAST_SECONDS, _SECONDS_BY_SIZE * size) * max(1, time_limit / USUAL_TIME_LIMIT)

    def spend(self, seconds: float) -> bool:
        self.spent += seconds
        self._on_progress(min(1, self.spent / self.allowed))
        return True

    def has_time(self) -> bool:
        return self.spent < self.allowed

    def share(self) -> Budget:
        """For one search."""
        return _Share(self, self.time_limit)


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
