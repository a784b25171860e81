"""The traffic of each period: as it was measured, or as link loads suggest it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lab.advice.routes import Routing
from lab.model.loads import Loads
from lab.model.traffic import Traffic
from routerd.routing.topology import Bools, Floats, Ints

_FITTING, _LEAST_FITTING, _CORRECTIONS = 200, 12, 3
_DOUBT = 1e-4
"""The variance of a reading, against the prior's."""
_MOST_RATES = 64_000_000
"""Flows times the periods that are estimated."""
_MOST_WORK = 500_000_000
"""Shares times those periods, or times the rounds of fitting."""
_BLOCK = 2_000_000
"""Rates that are estimated at once."""


@dataclass(frozen=True, eq=False)
class Demand:
    flows: Floats
    """Mbit/s by [flow, matrix], with flows numbered as `Routing` does."""
    matrices: Ints
    """By [reading, period]: which matrices a period may have had. Its figures are from the first."""
    scale: Floats
    """By period. It is 1 unless another period's matrix stands in for its own."""

    def of(self, periods: Bools) -> Ints:
        return np.unique(self.matrices[:, periods])

    def peaks(self, matrices: Ints) -> Floats:
        """By flow."""
        chosen = np.isin(np.arange(self.flows.shape[1]), matrices)
        return np.asarray(self.flows.max(axis=1, where=chosen, initial=0))

    def by_period(self, by_matrix: Floats) -> Floats:
        """From [..., matrix] to [..., period]."""
        return by_matrix[..., self.matrices[0]] * self.scale


def measured(traffic: Traffic, spf: Routing, has_exits: bool) -> Demand:
    """Matrices that leave exits unmentioned are read twice: as they are, and as bound for whichever exit is nearest."""
    periods, routers = traffic.matrices.shape[:2]
    size = len(spf.topology.routers)
    readings = 2 if has_exits and traffic.to_exit is None else 1
    flows = np.zeros((spf.flows, readings, periods))
    pairs = flows[: size**2].reshape(size, size, readings, periods)
    pairs[:routers, :routers] = traffic.matrices.transpose(1, 2, 0)[:, :, None]
    if traffic.to_exit is not None and has_exits:
        pairs[:routers, routers, 0] = traffic.to_exit.T
    elif has_exits:
        shares = _exit_shares(spf, routers)
        source, nearest = np.nonzero(shares)
        leaving = np.full((routers, periods), np.inf)
        np.minimum.at(leaving, source, pairs[source, nearest, 1] / shares[source, nearest, None])
        leaving[np.isinf(leaving)] = 0
        pairs[source, nearest, 1] -= leaving[source] * shares[source, nearest, None]
        pairs[:routers, routers, 1] = leaving
    matrices = np.arange(readings * periods).reshape(readings, periods)
    return Demand(flows.reshape(spf.flows, -1), matrices, np.ones(periods))


def estimated(loads: Loads, spf: Routing, routers: int, has_exits: bool) -> Demand:
    """Where that is too much work for every period, a slightly busier one stands in for each of the others."""
    estimator, totals = Estimator(loads, spf, routers, has_exits), loads.rates.sum(axis=1)
    most = max(1, min(len(loads), _MOST_RATES // spf.flows, _MOST_WORK // spf.paths.nnz))
    busiest_first = np.argsort(-totals, kind="stable")
    matrices = np.empty(len(loads), dtype=np.intp)
    matrices[busiest_first] = np.arange(len(loads)) * most // len(loads)
    chosen = busiest_first[np.unique(matrices[busiest_first], return_index=True)[1]]
    flows = np.empty((spf.flows, most))
    for block in np.array_split(np.arange(most), min(most, 1 + flows.size // _BLOCK)):
        flows[:, block] = estimator.flows(loads.rates[chosen[block]].T)
    return Demand(flows, matrices[None], _ratio(totals, totals[chosen][matrices]))


def _exit_shares(spf: Routing, routers: int) -> Floats:
    """By [router, router]: where the first's traffic for the nearest exit leaves."""
    topology = spf.topology
    outward = np.flatnonzero(topology.head == routers)
    shares = np.zeros((routers, routers))
    to_outside = np.arange(routers) * len(topology.routers) + routers
    shares[:, topology.tail[outward]] = spf.paths[to_outside][:, outward].toarray()
    return shares


class Estimator:
    """Tomogravity, without the totals that enter at each router, which counters on links do not give.

    A gravity model is fitted to the mean loads. Each period is then the nearest matrix to that which explains its own
    loads, by weighted least squares. The weights are the same for all periods, so one inverse serves a whole series.
    What a router sends to its nearest exit is taken to be leaving the network there.
    """

    def __init__(self, loads: Loads, spf: Routing, routers: int, has_exits: bool) -> None:
        size, arcs = len(spf.topology.routers), loads.rates.shape[1]
        self._spf, self._mean = spf, loads.rates.mean(axis=0)
        self._meters = spf.users[:arcs, : size**2]
        possible = np.zeros((size, size), dtype=bool)
        possible[:routers, : routers + has_exits] = True
        if has_exits:
            possible[:routers, :routers] &= ~np.isclose(_exit_shares(spf, routers), 1)
        self._prior = self._gravity(possible)
        covariance = self._meters @ sparse.diags_array(self._prior) @ self._meters.T
        doubt = _DOUBT * (self._mean + _DOUBT * (self._mean.mean() or 1.0))
        self._inverse = np.linalg.inv(covariance.toarray() + np.diag(doubt))

    def flows(self, loads: Floats) -> Floats:
        """By [flow, period], given loads by [arc, period]."""
        pairs = np.outer(self._prior, loads.sum(axis=0) / (self._mean.sum() or 1.0))
        for _ in range(_CORRECTIONS):
            prices = self._inverse @ (loads - self._meters @ pairs)
            pairs += self._prior[:, None] * (self._meters.T @ prices)
            np.maximum(pairs, 0, out=pairs)
        unexplained = np.maximum(loads - self._meters @ pairs, 0)
        to_exits = np.zeros((self._spf.flows - len(pairs) - len(loads), loads.shape[1]))
        return np.concatenate([pairs, unexplained, to_exits])

    def _gravity(self, possible: Bools) -> Floats:
        """By expectation maximization (Vardi, 1996): first of each router's totals, then of each pair."""
        crossed = self._meters.sum(axis=0).reshape(possible.shape) * possible
        matrix = np.where(crossed > 0, self._mean.sum() / (crossed.sum() or 1.0), 0.0)
        rounds = min(_FITTING, max(_LEAST_FITTING, _MOST_WORK // self._meters.nnz))
        for step in range(2 * rounds):
            ratio = _ratio(self._mean, self._meters @ matrix.ravel())
            wanted = (self._meters.T @ ratio).reshape(possible.shape)
            if step < rounds:
                axis = step % 2
                matrix *= _ratio(
                    (matrix * wanted).sum(axis, keepdims=True), (matrix * crossed).sum(axis, keepdims=True)
                )
            else:
                matrix *= _ratio(wanted, crossed)
        return matrix.ravel()


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 1e-200))
