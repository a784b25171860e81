"""Tells a change of traffic from the noise of the counters."""

from collections import deque

import numpy as np

from routerd.routing.topology import Floats

_WINDOW = 16
_OUTLIERS = 2
"""A sender that stalls and catches up spoils two readings, which should not dull the estimate for a whole window."""
_JUMP, _DRIFT = 8.0, 3.0
"""Multiples of the noise by which a reading may differ from the mean, and the mean from the rates in use."""
_MOST_DRIFT = 0.5


class DemandEstimate:
    """A router's ingress rates by destination: the mean of the readings since they last jumped."""

    def __init__(self, reading: Floats, threshold: float) -> None:
        self._threshold = threshold
        self._previous = reading, reading
        self._steady = deque([reading], maxlen=_WINDOW)
        self._zigzags = deque([0.0], maxlen=4 * _WINDOW)
        self._resolution = 0.0
        self.rates = reading

    def add(self, reading: Floats, resolution: float = 0.0) -> None:
        """`resolution` is what one packet adds to a reading."""
        self._resolution = resolution
        first, middle = self._previous
        self._previous = middle, reading
        median = np.clip(reading, np.minimum(first, middle), np.maximum(first, middle))
        # Noise goes up and down again. A change, also one that falls within a reading, leaves the middle the median.
        if total := float(max(middle.sum(), median.sum())):
            self._zigzags.append(float(np.abs(middle - median).sum()) / total)
        noisy = _JUMP * max(self._zigzags) > self._threshold
        if self._differs(median if noisy else reading, _JUMP * self._noise, self._resolution):
            self._steady.clear()
        self._steady.append(reading)
        self.rates = np.mean(self._steady, axis=0)

    def departs_from(self, rates: Floats) -> bool:
        return self._differs(rates, min(_DRIFT * self._noise, _MOST_DRIFT), 2 * self._resolution / len(self._steady))

    @property
    def _noise(self) -> float:
        """As a share of the traffic."""
        usual = sorted(self._zigzags)[:-_OUTLIERS]
        return sum(usual) / len(usual) if usual else 0.0

    def _differs(self, rates: Floats, margin: float, chance: float) -> bool:
        """By more than a share of the traffic, once each destination is forgiven the packets that chance explains."""
        unexplained = float(np.maximum(np.abs(rates - self.rates) - chance, 0.0).sum())
        return unexplained > (self._threshold + margin) * float(self.rates.sum())
