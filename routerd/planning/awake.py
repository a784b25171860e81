"""Shortest paths over the awake links, and their loads, kept up to date as links are tried asleep."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import TIE, distances_under, on_shortest_path
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_STEP, _CELL = 1.2e-4, 3e-8
"""Seconds charged for a step, and for each arc and destination that it covers."""
_MANY = 4000
"""From this many failures times routers, routing them together repays its setting up."""
_PAIR = 4e-6
"""Seconds charged for that, for each pair of routers."""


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
        self.distance[:, touched] = distances_under(self.topology, weight, touched)
        self._stale[touched] = True
        self._budget.spend(_STEP + _CELL * len(touched) * len(weight))

    def load(self) -> Floats:
        """Mbit/s by [matrix, arc]."""
        if len(stale := np.flatnonzero(self._stale)):
            hops = Hops.of(self.topology, on_shortest_path(self.topology, self.weight, self.distance[:, stale]))
            self._carried[stale] = 0
            destination = stale[hops.here % len(stale)]
            for matrix, demand in enumerate(self._demands):
                self._carried[destination, matrix, hops.arc] = hops.sent(demand[:, stale])
            self._stale[:] = False
            self._budget.spend(2 * _STEP + _CELL * self._carried[0].size * len(stale))
        return np.asarray(self._carried.sum(axis=0))

    def after(self, asleep: LinkSet, failures: Sequence[LinkSet]) -> Iterator[Floats]:
        """The `load` that each failure leaves once routes have converged. Traffic with no path is left out."""
        size = len(self.topology.routers)
        if len(failures) * size < _MANY:
            for failed in failures:
                self.move(asleep | failed)
                yield self.load()
            return
        from routerd.planning.detours import load_changes  # it needs SciPy, which a small daemon does without

        self.move(asleep)
        self._budget.spend(_PAIR * size**2 * (1 + len(self._demands) / 10))
        yield from self.load() + load_changes(self.topology, asleep, failures, self._demands)

    def length(self, asleep: LinkSet) -> float:
        """Of all paths, weighted by the first matrix; where it is empty, all pairs count alike."""
        self.move(asleep)
        reached = np.isfinite(self.distance)
        return float((self.distance[reached] * (self._demands[0][reached] + 1e-9)).sum())

    def _touched(self, arcs: Ints) -> Ints:
        """The destinations toward which one of the arcs is on a shortest path, or would be."""
        through = self._own_weight[arcs, None] + self.distance[self.topology.head[arcs]]
        return np.flatnonzero((through <= self.distance[self.topology.tail[arcs]] * (1 + TIE)).any(axis=0))
