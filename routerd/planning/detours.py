"""The loads after each of many failures, under shortest paths with equal-cost multipath.

Solving the network again for each failure would take minutes on 300 routers. But a failure changes the route of a
(router, destination) cell only if some of the cell's traffic crossed what failed. Only those cells are routed again,
as far as the first router whose own route stands, and many failures are solved at once.

It takes a few destinations and a few failures at a time, so memory grows only with failures times links.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array, vstack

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
    targets = demands.shape[2]
    is_small = len(topology.routers) * targets <= _CELLS_PER_BLOCK
    changes = np.zeros((len(failures), len(demands), len(topology.arcs)))
    for batch, detours in (_kept_detours if is_small else _detours)(topology, without, tuple(failures), targets):
        for matrix, demand in enumerate(demands):
            changes[batch, matrix] += detours.change(demand)
    return changes


@dataclass(frozen=True, eq=False)
class Routes:
    """The routes to some destinations before any failure."""

    topology: Topology
    destinations: Ints
    """Targets, in rising order."""
    weight: Floats
    """By arc; infinite for one that is down."""
    distance: Floats
    """By cell."""
    shares: csr_array
    """By [cell, arc]."""

    @classmethod
    def to(cls, destinations: Ints, topology: Topology, weight: Floats) -> "Routes":
        distance = _distances(topology, weight, destinations)
        hops = Hops.of(topology, on_shortest_path(topology, weight, distance))
        blocks = np.array_split(np.arange(hops.cells), math.ceil(hops.cells / _CELLS_PER_BLOCK))
        shares = vstack([hops.shares(cells, len(weight)) for cells in blocks], "csr")
        return cls(topology, destinations, weight, distance.ravel(), shares)

    @cached_property
    def leaving(self) -> csr_array:
        """By [router, arc], of those that are up."""
        awake, shape = np.flatnonzero(np.isfinite(self.weight)), (len(self.topology.routers), len(self.weight))
        return csr_array((np.ones(len(awake)), (self.topology.tail[awake], awake)), shape)


class Detours:
    """The new routes of the cells that some failures affect. A case is one such cell under one failure."""

    def __init__(self, routes: Routes, weights: Floats, failure: Ints, cell: Ints) -> None:
        """`weights` is by [failure, arc]. A failure may raise a weight, and need not make it infinite.

        `failure` and `cell` are by case. They must include every cell whose traffic crossed an arc that changes.
        """
        topology, width = routes.topology, len(routes.destinations)
        self._routes, self._shape = routes, (len(weights), len(routes.distance))
        self._failure, self._cell = failure, cell
        cases = len(cell)
        # One more case, the last, stands for every cell whose route stands.
        case_of = np.full(self._shape, cases, dtype=np.int32)
        case_of[failure, cell] = np.arange(cases)

        # Each way out of each case's router, and the cell and the case that it leads to.
        case, arc = _places(routes.leaving[cell // width])
        next_cell = topology.head[arc] * width + cell[case] % width
        onward = case_of[failure[case], next_cell]
        weight = weights[failure[case], arc]
        rest = np.where(onward == cases, routes.distance[next_cell], 0)

        distance = distances_to(cases + 1, case, onward, weight + rest, np.array([cases]))[:, 0]
        taken = begins_shortest_path(weight, distance[onward] + rest, distance[case])
        self.distance = distance[:cases]
        """By case."""
        self._hops = Hops.splitting(cases + 1, case[taken], onward[taken], taken[taken], arc[taken])
        self._rejoins = self._hops.there == cases
        self._rejoined_cell = next_cell[taken][self._rejoins]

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

    def shares(self) -> csr_array:
        """By [case, arc]: those of its detour, and then those of the standing routes that it joins."""
        hops, standing = self._hops, self._routes.shares
        steps = np.arange(len(hops.arc))
        taken = replace(hops, arc=steps).shares(np.arange(len(self._cell)), len(steps))
        own_arcs = csr_array((np.ones(len(steps)), (steps, hops.arc)), (len(steps), standing.shape[1]))
        return taken @ own_arcs + taken[:, self._rejoins] @ standing[self._rejoined_cell]


def _distances(topology: Topology, weight: Floats, targets: Ints) -> Floats:
    is_router = targets < len(topology.routers)
    announcers = (np.array(topology.targets[target]) for target in targets[~is_router])
    nearest = (distances_under(topology, weight, routers).min(axis=1) for routers in announcers)
    return np.column_stack([distances_under(topology, weight, targets[is_router]), *nearest])


def _places(table: csr_array) -> tuple[Ints, Ints]:
    rows, columns = table.tocoo().coords
    return rows.astype(np.intp), columns.astype(np.intp)


def _detours(
    topology: Topology, without: LinkSet, failures: tuple[LinkSet, ...], targets: int
) -> Iterator[tuple[slice, Detours]]:
    cells, weight = len(topology.routers) * targets, awake_weights(topology, without)
    lost = csr_array(~np.array([topology.arcs_without(links) for links in failures]))
    for destinations in np.array_split(np.arange(targets), min(targets, 1 + cells // _CELLS_PER_BLOCK)):
        routes = Routes.to(destinations, topology, weight)
        affected = lost @ routes.shares.T
        for batch in _batches(affected):
            yield batch, Detours(routes, np.where(lost[batch].toarray(), np.inf, weight), *_places(affected[batch]))


def _batches(affected: csr_array) -> Iterator[slice]:
    (failures, cells), start = affected.shape, 0
    for end in range(1, failures + 1):
        cases = affected.indptr[end] - affected.indptr[start]
        if end == failures or cases >= _CASES_PER_BATCH or (end - start) * cells >= _LOOKUP_PER_BATCH:
            if cases:
                yield slice(start, end)
            start = end


@lru_cache(maxsize=3)
def _kept_detours(
    topology: Topology, without: LinkSet, failures: tuple[LinkSet, ...], targets: int
) -> list[tuple[slice, Detours]]:
    """Routes do not depend on the traffic, so they serve for the next matrix too."""
    return list(_detours(topology, without, failures, targets))
