"""When each packet is due, and for which pair of routers."""

from bisect import bisect
from collections.abc import Iterator
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

_GOLDEN = (sqrt(5) - 1) / 2


class Pacer:
    """Spaces packets evenly in time, and deals them out to pairs by the golden-ratio sequence.

    Over any stretch of that sequence each pair gets its share to within a few packets, where random choices would
    be off by the square root of the count. The work is per packet, however many pairs there are.
    """

    def __init__(self, max_backlog: float) -> None:
        self._max_backlog = max_backlog
        self._pairs: list[list[int]] = []
        self._bounds: list[float] = []
        self._gap = self._due = inf
        self._position = 0.0
        self.skipped = 0
        """Packets given up because they were more than `max_backlog` seconds late."""

    def set_rates(self, rates: NDArray[np.float64], now: float) -> None:
        """Packets a second, by [source, target]."""
        running_total = np.cumsum(rates[rates > 0])
        total = float(running_total[-1]) if len(running_total) else 0.0
        self._pairs = np.argwhere(rates > 0).tolist()
        self._bounds = (running_total[:-1] / total).tolist()
        self._gap = 1 / total if total else inf
        self._due = now + self._gap / 2

    @property
    def due(self) -> float:
        """When the next packet is; infinite if there is no traffic."""
        return self._due

    def take(self, now: float, limit: int) -> Iterator[list[int]]:
        """The source and target of the packets that are due, at most `limit` of them."""
        if (late := now - self._max_backlog - self._due) > 0:
            skipped = int(late / self._gap)
            self.skipped += skipped
            self._due += skipped * self._gap
        for _ in range(limit):
            if self._due > now:
                return
            self._due += self._gap
            self._position = (self._position + _GOLDEN) % 1
            yield self._pairs[bisect(self._bounds, self._position)]
