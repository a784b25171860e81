"""Explicit feedback (section 3.4): how much more traffic each ingress may put on one direction of one link."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from routerd.model.config import RouterId

ALPHA, BETA = 0.4, 0.226
"""XCP's constants."""


def aggregate_feedback(slack: float, queue: float, period: float) -> float:
    """Equation 6, which gives Mbit for each round, as a rate."""
    return (ALPHA * period * slack - BETA * queue) / period


def fair_share(total: float, wishes: Iterable[float]) -> float:
    """The most that anyone gets when `total` is shared equally, and what one does not need goes to the rest."""
    waiting = sorted(wishes, reverse=True)
    while len(waiting) > 1 and waiting[-1] * len(waiting) < total:
        total -= waiting.pop()
    return max(0.0, total / max(1, len(waiting)))


class _Lease(NamedTuple):
    rate: float
    until: float


class Controller:
    """Measured load lags behind a move, so what was promised counts as load until a whole sample can have seen it."""

    def __init__(self, capacity: float, even_shares: bool = False) -> None:
        """With `even_shares`, as in the paper, what one ingress does not need goes to no other."""
        self.capacity, self._even_shares = capacity, even_shares
        self.load = 0.0
        self._queue = 0.0
        self._announced: dict[RouterId, _Lease] = {}
        self._promises: list[_Lease] = []

    @property
    def promised(self) -> float:
        return sum(promise.rate for promise in self._promises)

    def measure(self, load: float, since: float, now: float) -> None:
        self.load = load
        # No counter shows the queue. It is taken to be what the link could not send, and at most one sample's worth.
        self._queue = min(max(0.0, self._queue + (load - self.capacity) * (now - since)), self.capacity * (now - since))
        if self._promises:
            self._promises = [promise for promise in self._promises if promise.until > since]
        if self._announced:
            self._announced = {ingress: wish for ingress, wish in self._announced.items() if wish.until > now}

    def announce(self, ingress: RouterId, rate: float, period: float, now: float) -> None:
        self._announced[ingress] = _Lease(rate, now + period)

    def allow(self, rate: float, ceiling: float, period: float, now: float) -> float:
        """Answer an announcement. The ingress has one round to hear of it and one to build its paths."""
        slack = ceiling * self.capacity - self.load - self.promised
        wishes = [wish.rate for wish in self._announced.values() if wish.until > now]
        total = aggregate_feedback(slack, self._queue, period)
        allowed = min(rate, fair_share(total, [inf] * len(wishes) if self._even_shares else wishes))
        if allowed:
            self._promises.append(_Lease(allowed, now + 2 * period))
        return allowed
