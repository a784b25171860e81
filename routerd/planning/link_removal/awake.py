"""Shortest paths over the awake links, and their loads, kept up to date as links are tried asleep."""

from typing import NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.routing.shortest_paths import TIE, distances_under, on_shortest_path
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_SMALL = 40
"""Up to this many routers, all distances at once cost less than a call to SciPy for a few."""
_STEP, _CELL = 1.2e-4, 3e-8
"""Seconds charged for a step, and for each arc and destination that it covers."""


class _Undo(NamedTuple):
    asleep: LinkSet
    weight: Floats
    destinations: Ints
    distance: Floats
    carried: Floats
    stale: Bools


class Awake:
    """A change costs only the destinations whose paths it touches, and taking the last one back costs less still."""

    def __init__(self, topology: Topology, weight: Floats, demands: Floats, budget: Budget) -> None:
        """`demands` is by [matrix, source, destination]."""
        self.topology = topology
        self.asleep: LinkSet = frozenset()
        self.weight = self._own_weight = weight
        """By arc; infinite while asleep."""
        self.distance = distances_under(topology, weight)
        """By [source, destination]."""
        self._demands, self._budget = demands, budget
        self._carried = np.zeros((len(topology.routers), len(demands), len(weight)))
        self._stale = np.ones(len(topology.routers), dtype=bool)
        self._undo: _Undo | None = None

    def move(self, asleep: LinkSet) -> None:
        if self._undo and len(asleep ^ self._undo.asleep) < len(asleep ^ self.asleep):
            self.asleep, self.weight, destinations, distance, carried, stale = self._undo
            self.distance[:, destinations] = distance
            self._carried[destinations], self._stale[destinations] = carried, stale
            self._undo = None
        if asleep == self.asleep:
            return
        weight = np.where(self.topology.arcs_without(asleep), self._own_weight, np.inf)
        touched = self._touched(np.flatnonzero(weight != self.weight))
        before = self.distance[:, touched], self._carried[touched], self._stale[touched]
        self._undo = _Undo(self.asleep, self.weight, touched, *before)
        self.asleep, self.weight = asleep, weight
        self.distance[:, touched] = self._distances_to(touched)
        self._stale[touched] = True
        self._budget.spend(_STEP + _CELL * len(touched) * len(weight))

    def load(self) -> Floats:
        """Mbit/s by [matrix, arc]."""
        if len(stale := np.flatnonzero(self._stale)):
            hops = on_shortest_path(self.topology, self.weight, self.distance[:, stale])
            self._carried[stale] = _spread(self.topology, hops, self._demands[:, :, stale])
            self._stale[:] = False
            self._budget.spend(2 * _STEP + _CELL * self._carried[0].size * len(stale))
        return np.asarray(self._carried.sum(axis=0))

    def length(self, asleep: LinkSet) -> float:
        """Of all paths, weighted by the first matrix; where it is empty, all pairs count alike."""
        self.move(asleep)
        reached = np.isfinite(self.distance)
        return float((self.distance[reached] * (self._demands[0][reached] + 1e-9)).sum())

    def _touched(self, arcs: Ints) -> Ints:
        """The destinations toward which one of the arcs is on a shortest path, or would be."""
        through = self._own_weight[arcs, None] + self.distance[self.topology.head[arcs]]
        return np.flatnonzero((through <= self.distance[self.topology.tail[arcs]] * (1 + TIE)).any(axis=0))

    def _distances_to(self, destinations: Ints) -> Floats:
        size = len(self.topology.routers)
        if size <= _SMALL:
            return distances_under(self.topology, self.weight)[:, destinations]
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        cell = self.topology.head * size + self.topology.tail
        order = np.lexsort((self.weight, cell))
        order = order[(np.diff(cell[order], prepend=-1) > 0) & np.isfinite(self.weight[order])]  # lightest of parallels
        starts = np.searchsorted(cell[order], np.arange(size + 1) * size).astype(np.int32)
        backward = csr_array((self.weight[order], self.topology.tail[order].astype(np.int32), starts), (size, size))
        return np.asarray(dijkstra(backward, indices=destinations)).T


def _spread(topology: Topology, hops: Bools, demands: Floats) -> Floats:
    """Split `demands[matrix, source, column]` evenly over `hops[arc, column]`; gives [column, matrix, arc]."""
    matrices, _, width = demands.shape
    arcs, columns = np.nonzero(hops)
    source, target = topology.tail[arcs] * width + columns, topology.head[arcs] * width + columns
    fan, cells = np.bincount(source)[source], demands[0].size
    arriving = demands.reshape(matrices, cells)
    flow = np.zeros((matrices, len(arcs)))
    live = np.arange(len(arcs))
    while len(live):
        moved, entered = arriving[:, source[live]] / fan[live], target[live]
        flow[:, live] += moved
        arriving = np.array([np.bincount(entered, row, cells) for row in moved])
        reached = np.zeros(cells, dtype=bool)
        reached[entered] = True
        live = live[reached[source[live]]]
    carried = np.zeros((width, matrices, len(hops)))
    carried[columns, :, arcs] = flow.T
    return carried
