"""How much more traffic there will be by the time that a port woken now is back."""

from collections import deque

import numpy as np

from routerd.routing.topology import Floats

_SPANS = 0.25, 0.5, 1.0
"""As shares of the lead time: a short span sees a ramp early, and a long one sees a rise that comes in steps."""
_NOISE = 0.02
"""A rise of less than this share of a router's traffic is no trend."""


class Trend:
    """A router's traffic is rising if it grew in each of two spans of time. The lesser growth is taken to go on.

    A gap lies between the spans, so that one step, which takes a few samples to be flooded, is never in both.
    """

    def __init__(self, lead: float, gap: float) -> None:
        self._lead, self._gap = lead, gap
        self._history: deque[tuple[float, Floats]] = deque()

    def rise(self, demand: Floats, now: float) -> Floats:
        """Note the demand, and give the Mbit/s that each pair will have gained after the lead time."""
        history = self._history
        if history and history[-1][1].shape != demand.shape:
            history.clear()
        if not history or not np.array_equal(history[-1][1], demand):
            history.append((now, demand))
        while len(history) > 1 and history[1][0] <= now - 2 * self._lead - self._gap:
            history.popleft()
        if len(history) < 3:
            return np.zeros_like(demand)
        return np.asarray(np.max([self._growth(now, share * self._lead) / share for share in _SPANS], axis=0))

    def _growth(self, now: float, span: float) -> Floats:
        """In one span. Single pairs are too noisy to judge, so a router's is shared among those of its that grew."""
        demand, earlier = self._at(now), now - span - self._gap
        late, early = demand - self._at(now - span), self._at(earlier) - self._at(earlier - span)
        total = np.minimum(late.sum(axis=1), early.sum(axis=1))
        rising, grown = total > _NOISE * demand.sum(axis=1), np.maximum(late, 0)
        share = np.divide(total, grown.sum(axis=1), out=np.zeros_like(total), where=rising)
        return np.asarray(grown * share[:, None])

    def _at(self, time: float) -> Floats:
        return next((demand for since, demand in reversed(self._history) if since <= time), self._history[0][1])
