"""Shortest paths over the awake links, and their loads, kept up to date as links are tried asleep."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.bundles import bundles_of
from routerd.planning.failures import Failure
from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import TIE, distances_under, on_shortest_path, to_targets
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_STEP, _CELL = 1.2e-4, 3e-8
"""Seconds charged for a step, and for each arc and destination that it covers."""
_MANY = 4000
"""From this many failures times routers, routing them together repays its setting up."""
_PAIR = 4e-6
"""Seconds charged for that, for each pair of routers."""


class _Undo(NamedTuple):
    down: LinkSet
    weight: Floats
    targets: Ints
    distance: Floats
    carried: Floats
    stale: Bools


class Awake:
    """A change costs only the targets whose paths it touches, and taking the last one back costs less still.

    It routes over merged links, so the members of a bundle sleep and fail at no cost.
    """

    def __init__(self, topology: Topology, weight: Floats, demands: Floats, budget: Budget) -> None:
        """`demands` is by [matrix, source, target]. It may leave out the targets that are several routers."""
        self.topology, self.bundles = topology, bundles_of(topology)
        self.asleep: LinkSet = frozenset()
        self._demands, self._budget, self._cable_weight = demands, budget, weight
        self._merged, self._down = self.bundles.merged, self.asleep
        self._weight = self._own_weight = np.zeros(len(self._merged.arcs))
        self._own_weight[self.bundles.arc_of] = weight
        targets = demands.shape[2]
        self._distance = np.array(to_targets(topology, distances_under(self._merged, self._weight))[:, :targets])
        self._shared = np.arange(len(topology.routers), targets)
        self._carried = np.zeros((targets, len(demands), len(self._weight)))
        self._stale = np.ones(targets, dtype=bool)
        self._undo: _Undo | None = None

    @property
    def weight(self) -> Floats:
        """By arc; infinite while asleep."""
        return np.where(self.topology.arcs_without(self.asleep), self._cable_weight, np.inf)

    @property
    def distance(self) -> Floats:
        """From router to router."""
        return self._distance[:, : len(self._distance)]

    def next_hops(self) -> Floats:
        """The weights of a `Forwarding`, by [arc, target]."""
        is_next_hop = on_shortest_path(self._merged, self._weight, self._distance)
        return self.bundles.spread(is_next_hop.T, self.asleep).T

    def move(self, asleep: LinkSet) -> None:
        self.asleep, down = asleep, self.bundles.down(asleep)
        if self._undo and len(down ^ self._undo.down) < len(down ^ self._down):
            self._down, self._weight, targets, distance, carried, stale = self._undo
            self._distance[:, targets] = distance
            self._carried[targets], self._stale[targets] = carried, stale
            self._undo = None
        if down == self._down:
            return
        weight = np.where(self._merged.arcs_without(down), self._own_weight, np.inf)
        touched = self._touched(np.flatnonzero(weight != self._weight))
        before = self._distance[:, touched], self._carried[touched], self._stale[touched]
        self._undo = _Undo(self._down, self._weight, touched, *before)
        self._down, self._weight = down, weight
        routers = touched[touched < len(self._distance)]
        self._distance[:, routers] = distances_under(self._merged, weight, routers)
        if len(self._shared):
            self._distance[:, self._shared] = self._to_nearest()
        self._stale[touched] = True
        self._budget.spend(_STEP + _CELL * len(touched) * len(weight))

    def load(self) -> Floats:
        """Mbit/s by [matrix, arc]."""
        return self.bundles.spread(self.merged_load(), self.asleep)

    def merged_load(self) -> Floats:
        """The same with each bundle as one link."""
        if len(stale := np.flatnonzero(self._stale)):
            self._carried[stale] = self._carry(stale, self._distance[:, stale])
            self._stale[:] = False
        return np.asarray(self._carried.sum(axis=0))

    def after(self, asleep: LinkSet, failures: Sequence[Failure]) -> Iterator[Floats]:
        """The `load` that each failure leaves once routes have converged. Traffic with no path is left out."""
        together = self._routed_together(asleep, failures) if len(failures) * len(self._distance) >= _MANY else None
        for number, failure in enumerate(failures):
            if failure.exit is not None:
                self.move(asleep)
                load = self._without_exit(failure.exit)
            elif together is None:
                self.move(asleep | failure.links)
                load = self.merged_load()
            else:
                load = together[number]
            yield self.bundles.spread(load, asleep | failure.links)

    def length(self, asleep: LinkSet) -> float:
        """Of all paths, weighted by the first matrix; where it is empty, all pairs count alike."""
        self.move(asleep)
        reached = np.isfinite(self._distance)
        return float((self._distance[reached] * (self._demands[0][reached] + 1e-9)).sum())

    def _routed_together(self, asleep: LinkSet, failures: Sequence[Failure]) -> Floats:
        from routerd.planning.detours import load_changes  # it needs SciPy, which a small daemon does without

        self.move(asleep)
        lost = [self.bundles.down(asleep | failure.links) - self._down for failure in failures]
        passes = max(1, sum(map(len, lost)) / len(self._merged.links))
        self._budget.spend(_PAIR * passes * self._distance.size * (1 + len(self._demands) / 10))
        return self.merged_load() + load_changes(self._merged, self._down, lost, self._demands)

    def _without_exit(self, router: int) -> Floats:
        load = self.merged_load()
        if not len(self._shared):
            return load
        moved = self._carry(self._shared, self._to_nearest(without=router))
        return np.asarray(load + (moved - self._carried[self._shared]).sum(axis=0))

    def _to_nearest(self, without: int | None = None) -> Floats:
        """By [source, shared target]."""
        distance = self.distance
        if without is not None:
            distance = np.where(np.arange(len(distance)) == without, np.inf, distance)
        return to_targets(self.topology, distance)[:, self._shared]

    def _carry(self, targets: Ints, distance: Floats) -> Floats:
        """By [one of `targets`, matrix, merged arc]."""
        carried = np.zeros((len(targets), *self._carried.shape[1:]))
        hops = Hops.of(self._merged, on_shortest_path(self._merged, self._weight, distance))
        for matrix, demand in enumerate(self._demands):
            carried[hops.here % len(targets), matrix, hops.arc] = hops.sent(demand[:, targets])
        self._budget.spend(2 * _STEP + _CELL * carried.size)
        return carried

    def _touched(self, arcs: Ints) -> Ints:
        """The targets toward which one of the arcs is on a shortest path, or would be."""
        through = self._own_weight[arcs, None] + self._distance[self._merged.head[arcs]]
        return np.flatnonzero((through <= self._distance[self._merged.tail[arcs]] * (1 + TIE)).any(axis=0))
