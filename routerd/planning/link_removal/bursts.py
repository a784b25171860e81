"""The traffic of the recent past, which may come back."""

import numpy as np

from routerd.routing.topology import Floats

_SPANS = 4
_NOISE_IN_PACKETS = 2


class Bursts:
    """The memory is cut into a few spans, and each keeps the highest demand of every pair.

    A difference that counting can explain is no burst: the highest of many noisy readings is well above the true rate.
    """

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._spans: list[tuple[float, Floats]] = []
        """When each began, and its peaks."""
        self._noise: Floats = np.zeros((1, 1))
        """Of one pair's rate, by source."""

    def note(self, demand: Floats, now: float, resolutions: Floats | float = 0.0) -> bool:
        """Says whether this made it forget a burst, so that more links may now be able to sleep."""
        self._noise = _NOISE_IN_PACKETS * np.reshape(resolutions, (-1, 1))
        span = self._memory / _SPANS
        if self._spans and now < self._spans[-1][0] + span:
            self._spans[-1] = self._spans[-1][0], self._highest(self._spans[-1][1], demand)
        else:
            self._spans.append((now, demand))
        forgotten = [peaks for began, peaks in self._spans if now >= began + span + self._memory]
        del self._spans[: len(forgotten)]
        return any(self._exceeds(peaks, demand) for peaks in forgotten)

    def beside(self, demand: Floats) -> Floats:
        """The present matrix, then each remembered one that is higher somewhere than every later one."""
        matrices = [demand]
        for _, peaks in reversed(self._spans):
            if all(self._exceeds(peaks, other) for other in matrices):
                matrices.append(peaks)
        return np.array(matrices)

    def _highest(self, first: Floats, second: Floats) -> Floats:
        """Pairs that differ by mere noise go with their source's total, or else with the whole network's."""
        alike = np.abs(first - second) <= self._noise
        by_source = ((first - second) * alike).sum(axis=1, keepdims=True)
        stands_out = np.abs(by_source) > self._noise * len(first) ** 0.5
        first_is_higher = np.where(stands_out, by_source, by_source[~stands_out].sum()) > 0
        return np.where(alike, np.where(first_is_higher, first, second), np.maximum(first, second))

    def _exceeds(self, first: Floats, second: Floats) -> bool:
        """For a pair, a source or the whole network. The noise in a sum of n rates is √n times that in one."""
        excess, routers = first - second, len(first)
        return bool(
            (excess > self._noise).any()
            or (excess.sum(axis=1, keepdims=True) > self._noise * routers**0.5).any()
            or excess.sum() > self._noise.max() * routers
        )
