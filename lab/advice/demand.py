"""The traffic of each period: as it was measured, or as link loads suggest it."""

from typing import Protocol

import numpy as np
from scipy import sparse

from lab.advice.routes import Routes
from lab.model.loads import Loads
from lab.model.traffic import Traffic
from routerd.routing.topology import Floats, Ints

_FITTING, _CORRECTIONS = 200, 3
_DOUBT = 1e-4
"""The variance of a reading, against the prior's."""


class Demand(Protocol):
    def flows(self, periods: Ints) -> Floats:
        """Mbit/s by [flow, period], with flows numbered as `Routes` does."""


class Measured:
    def __init__(self, traffic: Traffic, spf: Routes) -> None:
        self._pairs, self._arcs = traffic.matrices.reshape(len(traffic), -1), len(spf.topology.arcs)

    def flows(self, periods: Ints) -> Floats:
        return np.concatenate([self._pairs[periods].T, np.zeros((self._arcs, len(periods)))])


class Estimated:
    """Tomogravity, without the totals that enter at each router, which counters on links do not give.

    A gravity model is fitted to the mean loads. Each period is then the nearest matrix to that which explains its own
    loads, by weighted least squares. The weights are the same for all periods, so one inverse serves a whole series.
    """

    def __init__(self, loads: Loads, spf: Routes) -> None:
        size = len(spf.topology.routers)
        self._rates, self._meters = loads.rates, spf.shares[:, : size**2]
        self._mean = loads.rates.mean(axis=0)
        self._prior = self._gravity(size)
        self._spread = sparse.csr_array((self._meters @ sparse.diags_array(self._prior)).T)
        doubt = _DOUBT * (self._mean + _DOUBT * (self._mean.mean() or 1.0))
        self._inverse = np.linalg.inv((self._meters @ self._spread).toarray() + np.diag(doubt))

    def flows(self, periods: Ints) -> Floats:
        loads = self._rates[periods].T
        pairs = np.outer(self._prior, loads.sum(axis=0) / (self._mean.sum() or 1.0))
        for _ in range(_CORRECTIONS):
            pairs += self._spread @ (self._inverse @ (loads - self._meters @ pairs))
            np.maximum(pairs, 0, out=pairs)
        return np.concatenate([pairs, np.maximum(loads - self._meters @ pairs, 0)])

    def _gravity(self, size: int) -> Floats:
        """By expectation maximization (Vardi, 1996): first of each router's totals, then of each pair."""
        crossed = self._meters.sum(axis=0).reshape(size, size)
        matrix = np.where(crossed > 0, self._mean.sum() / (crossed.sum() or 1.0), 0.0)
        for step in range(2 * _FITTING):
            ratio = _ratio(self._mean, self._meters @ matrix.ravel())
            wanted = (self._meters.T @ ratio).reshape(size, size)
            if step < _FITTING:
                axis = step % 2
                matrix *= _ratio(
                    (matrix * wanted).sum(axis, keepdims=True), (matrix * crossed).sum(axis, keepdims=True)
                )
            else:
                matrix *= _ratio(wanted, crossed)
        return matrix.ravel()


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 1e-200))
