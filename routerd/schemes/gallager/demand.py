"""Tells a change of traffic from the noise of the counters."""

from collections import deque

import numpy as np

from routerd.routing.topology import Floats

_WINDOW = 16
_JUMP, _DRIFT = 6.0, 2.0
"""Multiples of the noise by which a reading may differ from the mean, and the mean from the rates in use."""


class DemandEstimate:
    """A router's ingress rates by destination: the mean of the readings since they last jumped."""

    def __init__(self, reading: Floats, threshold: float) -> None:
        self._threshold = threshold
        self._previous = reading, reading
        self._steady = deque([reading], maxlen=_WINDOW)
        self._zigzags = deque([0.0], maxlen=_WINDOW)
        self.rates = reading

    def add(self, reading: Floats) -> None:
        first, middle = self._previous
        self._previous = middle, reading
        median = np.clip(reading, np.minimum(first, middle), np.maximum(first, middle))
        # Noise goes up and down again. A change, also one that falls within a reading, leaves the middle the median.
        self._zigzags.append(_apart(middle, median))
        noisy = _JUMP * self._noise > self._threshold * self.rates.sum()
        if self._differs(median if noisy else reading, _JUMP):
            self._steady.clear()
        self._steady.append(reading)
        self.rates = np.mean(self._steady, axis=0)

    def departs_from(self, rates: Floats) -> bool:
        return self._differs(rates, _DRIFT)

    @property
    def _noise(self) -> float:
        return sum(self._zigzags) / len(self._zigzags)

    def _differs(self, rates: Floats, noises: float) -> bool:
        return _apart(rates, self.rates) > self._threshold * float(self.rates.sum()) + noises * self._noise


def _apart(first: Floats, second: Floats) -> float:
    return float(np.abs(first - second).sum())
