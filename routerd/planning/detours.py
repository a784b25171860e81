"""The loads after each of many failures, under shortest paths with equal-cost multipath.

Solving the network again for each failure would take minutes on 300 routers. But a failure changes the route of a
(router, destination) cell only if some of the cell's traffic crossed what failed. Only those cells are routed again,
as far as the first router whose own route stands, and many failures are solved at once.

It takes a few destinations and a few failures at a time, so memory grows only with failures times links.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import (
    awake_weights,
    begins_shortest_path,
    distances_to,
    distances_under,
    on_shortest_path,
)
from routerd.routing.topology import Floats, Ints, LinkSet, Topology

_CELLS_PER_BLOCK = 16_384
_CASES_PER_BATCH = 100_000
_LOOKUP_PER_BATCH = 4_000_000
"""The most failures times cells in a batch, whether or not their routes change."""


def load_changes(topology: Topology, without: LinkSet, failures: Sequence[LinkSet], demands: Floats) -> Floats:
    """What each [failure, matrix, arc] gains. Traffic that is left with no path is dropped at its source."""
    is_small = len(topology.routers) ** 2 <= _CELLS_PER_BLOCK
    changes = np.zeros((len(failures), len(demands), len(topology.arcs)))
    for detours in (_kept_detours if is_small else _detours)(topology, without, tuple(failures)):
        for matrix, demand in enumerate(demands):
            changes[detours.failures, matrix] += detours.change(demand)
    return changes


class _Routes:
    """The routes to some destinations before any failure."""

    def __init__(self, topology: Topology, without: LinkSet, destinations: Ints) -> None:
        self.topology, self.destinations = topology, destinations
        weight, arcs = awake_weights(topology, without), len(topology.arcs)
        distance = distances_under(topology, weight, destinations)
        hops = Hops.of(topology, on_shortest_path(topology, weight, distance))
        self.distance = distance.ravel()
        self.shares = hops.shares(np.arange(hops.cells), arcs)
        """Sparse [cell, arc]."""
        awake = np.flatnonzero(np.isfinite(weight))
        self.leaving = csr_array((np.ones(len(awake)), (topology.tail[awake], awake)), (len(topology.routers), arcs))


class _Detours:
    """The new routes of the cells that some failures affect. A case is one such cell under one failure."""

    def __init__(self, routes: _Routes, failures: slice, lost: csr_array, affected: csr_array) -> None:
        """`lost` is by [failure, arc], and `affected` by [failure, cell]."""
        topology, width = routes.topology, len(routes.destinations)
        self.failures, self._routes, self._shape = failures, routes, affected.shape
        self._failure, self._cell = (index.astype(np.intp) for index in affected.tocoo().coords)
        cases = len(self._cell)
        # One more case, the last, stands for every cell whose route stands.
        case_of = np.full(affected.shape, cases, dtype=np.int32)
        case_of[self._failure, self._cell] = np.arange(cases)

        # Each way out of each case's router, and the cell and the case that it leads to.
        case, arc = (index.astype(np.intp) for index in routes.leaving[self._cell // width].tocoo().coords)
        cell = topology.head[arc] * width + self._cell[case] % width
        onward = case_of[self._failure[case], cell]
        weight = np.where(lost.toarray()[self._failure[case], arc], np.inf, topology.weight[arc])
        rest = np.where(onward == cases, routes.distance[cell], 0)

        distance = distances_to(cases + 1, case, onward, weight + rest, np.array([cases]))[:, 0]
        taken = begins_shortest_path(weight, distance[onward] + rest, distance[case])
        self._hops = Hops.splitting(cases + 1, case[taken], onward[taken], taken[taken], arc[taken])
        self._rejoins = self._hops.there == cases
        self._rejoined_cell = cell[taken][self._rejoins]

    def change(self, demand: Floats) -> Floats:
        """What each [failure, arc] gains."""
        shares, hops = self._routes.shares, self._hops
        failures, arcs = self._shape[0], shares.shape[1]
        entering = demand[:, self._routes.destinations].ravel()[self._cell]
        sent, failure = hops.sent(np.append(entering, 0)), self._failure[hops.here]
        detoured = np.bincount(failure * arcs + hops.arc, sent, failures * arcs).reshape(failures, arcs)
        # On the standing routes, the traffic now starts where it leaves its detour, and no longer at its source.
        rejoined = csr_array((sent[self._rejoins], (failure[self._rejoins], self._rejoined_cell)), self._shape)
        diverted = csr_array((entering, (self._failure, self._cell)), self._shape)
        return np.asarray(detoured + ((rejoined - diverted) @ shares).toarray())


def _detours(topology: Topology, without: LinkSet, failures: tuple[LinkSet, ...]) -> Iterator[_Detours]:
    size = len(topology.routers)
    lost = csr_array(~np.array([topology.arcs_without(links) for links in failures]))
    for destinations in np.array_split(np.arange(size), min(size, 1 + size**2 // _CELLS_PER_BLOCK)):
        routes = _Routes(topology, without, destinations)
        affected = lost @ routes.shares.T
        for batch in _batches(affected):
            yield _Detours(routes, batch, lost[batch], affected[batch])


def _batches(affected: csr_array) -> Iterator[slice]:
    (failures, cells), start = affected.shape, 0
    for end in range(1, failures + 1):
        cases = affected.indptr[end] - affected.indptr[start]
        if end == failures or cases >= _CASES_PER_BATCH or (end - start) * cells >= _LOOKUP_PER_BATCH:
            if cases:
                yield slice(start, end)
            start = end


@lru_cache(maxsize=3)
def _kept_detours(topology: Topology, without: LinkSet, failures: tuple[LinkSet, ...]) -> list[_Detours]:
    """Routes do not depend on the traffic, so they serve for the next matrix too."""
    return list(_detours(topology, without, failures))
