"""The memory of peaks that a router keeps for a scheme with none of its own."""

from collections import deque
from collections.abc import Mapping

from routerd.model.config import RouterId

_SPANS = 4


class RecentPeaks:
    """Each router remembers what enters at it, so no restart of another forgets anything."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._spans: deque[tuple[float, dict[RouterId, float]]] = deque()
        """When each ends, and the highest rate in it for each destination."""

    def highest(self, demand: Mapping[RouterId, float], now: float) -> Mapping[RouterId, float]:
        """Note a sample, and give each destination's highest rate within the memory."""
        if not self._memory:
            return demand
        spans = self._spans
        if not spans or now >= spans[-1][0]:
            spans.append((now + self._memory / _SPANS, {}))
        while now >= spans[0][0] + self._memory:
            spans.popleft()
        _, latest = spans[-1]
        for destination, rate in demand.items():
            latest[destination] = max(rate, latest.get(destination, 0.0))
        return {destination: max(peaks.get(destination, 0.0) for _, peaks in spans) for destination in latest}
