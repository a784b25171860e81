"""The traffic of the recent past, which may come back."""

import numpy as np

from routerd.routing.topology import Floats

_SPANS = 4


class Bursts:
    """The memory is cut into a few spans, and each keeps the highest demand of every pair."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._spans: list[tuple[float, Floats]] = []
        """When each began, and its peaks."""

    def note(self, demand: Floats, now: float) -> bool:
        """Says whether this made it forget a burst, so that more links may now be able to sleep."""
        span = self._memory / _SPANS
        if self._spans and now < self._spans[-1][0] + span:
            self._spans[-1] = self._spans[-1][0], np.maximum(self._spans[-1][1], demand)
        else:
            self._spans.append((now, demand))
        forgotten = [peaks for began, peaks in self._spans if now >= began + span + self._memory]
        del self._spans[: len(forgotten)]
        return any((peaks > demand).any() for peaks in forgotten)

    def beside(self, demand: Floats) -> Floats:
        """The present matrix, then each remembered one that is higher somewhere than every later one."""
        matrices = [demand]
        for _, peaks in reversed(self._spans):
            if all((peaks > other).any() for other in matrices):
                matrices.append(peaks)
        return np.array(matrices)
