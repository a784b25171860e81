"""Which share of each flow each arc carries, and how a failure or a higher cost changes that.

Flow `source * routers + destination` is that pair's traffic. After those comes one more flow for each arc: load that
shortest paths do not explain, such as that of a tunnel or of an uneven hash. It stays on its arc while that is up at
its own cost, and otherwise takes the shortest paths between the arc's ends.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from routerd.model.budget import Budget
from routerd.planning.detours import Detours, Routes
from routerd.routing.topology import Floats, Ints, Topology

TRACE = 1e-9
"""A smaller share is rounding."""

_ENTRIES_PER_BATCH = 500_000
_LOOKUP_PER_BATCH = 4_000_000
"""The most changes times flows in a batch, whether or not their routes change."""
_MOST_CHANGES = 256
_BATCH, _MOVED_ENTRY, _KEPT_ENTRY = 4e-3, 6e-8, 1.5e-8
"""Seconds charged for a batch, for each share that it works out, and for each share of a whole new routing."""


class Moves(NamedTuple):
    """What some changes of weights do. A row is one flow that crossed an arc which one of them changes."""

    weights: Floats
    """By [change, arc]."""
    change: Ints
    """By row, in order."""
    flow: Ints
    before: csr_array
    """By [row, arc]."""
    shift: csr_array
    """What is added to that, which for some arcs is less than nothing."""
    distance: Floats
    """By row, between the flow's ends."""

    def of(self, change: int, flows: int) -> csr_array:
        """The shift under one change, by [arc, flow]."""
        first, last = np.searchsorted(self.change, [change, change + 1])
        indptr = self.shift.indptr[first : last + 1]
        entries = slice(indptr[0], indptr[-1])
        places = self.shift.indices[entries], np.repeat(self.flow[first:last], np.diff(indptr))
        return _compact(csr_array((self.shift.data[entries], places), (self.shift.shape[1], flows)))

    def gains(self, rates: Floats) -> Floats:
        """The most that each [change, arc] gains, if no flow is above its rate."""
        places = self.change, np.arange(len(self.flow))
        by_row = csr_array((rates[self.flow], places), (len(self.weights), len(self.flow)))
        return np.asarray((by_row @ self.shift.maximum(0)).toarray())


class Routing:
    def __init__(self, routes: Routes, budget: Budget) -> None:
        """`routes` has a row of shares for every flow."""
        self._routes, self._budget = routes, budget
        self.topology, self.weight = routes.topology, routes.weight
        self.paths = routes.shares
        """By [flow, arc]."""
        self.flows = self.paths.shape[0]
        self._pairs = len(self.topology.routers) ** 2
        self._pair_of_arc = self.topology.tail * len(self.topology.routers) + self.topology.head
        budget.spend(_KEPT_ENTRY * self.paths.nnz)

    @classmethod
    def today(cls, topology: Topology, budget: Budget) -> "Routing":
        routes = Routes.to(np.arange(len(topology.routers)), topology, topology.weight)
        shares = _compact(vstack([routes.shares, eye_array(len(topology.arcs), format="csr")], "csr"))
        return cls(replace(routes, shares=shares), budget)

    @cached_property
    def users(self) -> csr_array:
        """By [arc, flow]."""
        return self.paths.T.tocsr()

    def ends(self, flows: Ints) -> tuple[Ints, Ints]:
        pairs = np.where(flows < self._pairs, flows, self._pair_of_arc[np.maximum(flows - self._pairs, 0)])
        return np.divmod(pairs, len(self.topology.routers))

    def distance(self, source: Ints, destination: Ints) -> Floats:
        return np.asarray(self._routes.distance[source * len(self.topology.routers) + destination])

    def after(self, moves: Moves) -> "Routing":
        """Given the moves of a single change."""
        paths = self.paths + moves.of(0, self.flows).T
        paths.data[paths.data < TRACE] = 0
        paths.eliminate_zeros()
        distance, is_pair = self._routes.distance.copy(), moves.flow < self._pairs
        distance[moves.flow[is_pair]] = moves.distance[is_pair]
        return Routing(replace(self._routes, weight=moves.weights[0], distance=distance, shares=paths), self._budget)

    def move(self, weight: Floats) -> Moves:
        return self._moves(weight[None])

    def moves(self, weights: Iterable[Floats]) -> Iterator[Moves]:
        """In batches of bounded size. No weight may be lower than it is now."""
        entries_behind = np.diff(self.users.indptr) * (self.paths.nnz / self.flows)
        most = min(_MOST_CHANGES, max(1, _LOOKUP_PER_BATCH // self.flows))
        batch, entries = [], 0.0
        for weight in weights:
            batch.append(weight)
            entries += entries_behind[weight != self.weight].sum()
            if len(batch) == most or entries > _ENTRIES_PER_BATCH:
                yield self._moves(np.array(batch))
                batch, entries = [], 0.0
        if batch:
            yield self._moves(np.array(batch))

    def _moves(self, weights: Floats) -> Moves:
        crossing = csr_array(weights != self.weight) @ self.users
        change, flow = (index.astype(np.intp) for index in crossing.tocoo().coords)
        source, destination = self.ends(flow)
        pair = source * len(self.topology.routers) + destination
        # A flow that leaves its own arc joins a pair whose route may stand. Routing that again does no harm.
        cases, case = np.unique(change * self._pairs + pair, return_inverse=True)
        detours = Detours(self._routes, weights, *np.divmod(cases, self._pairs))
        before, after = self.paths[flow], detours.shares()[case]
        shift = after - before
        shift.data[abs(shift.data) < TRACE] = 0
        shift.eliminate_zeros()
        self._budget.spend(_BATCH + _MOVED_ENTRY * (before.nnz + after.nnz))
        return Moves(weights, change, flow, before, shift, detours.distance[case])


def _compact(table: csr_array) -> csr_array:
    """With indices of 32 bits. SciPy would keep 64, and pass those on to every sum."""
    return csr_array((table.data, table.indices.astype(np.int32), table.indptr.astype(np.int32)), table.shape)
