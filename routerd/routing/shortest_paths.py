"""Shortest paths with equal-cost multipath, over asymmetric weights and parallel links.

A router needs only its own distances and its neighbors', which Dijkstra's algorithm gives in plain Python. The table
for the whole network is worked out, with NumPy, only when a scheme asks for it.
"""

from functools import cached_property, lru_cache
from itertools import repeat
from math import inf
from typing import Any, TypeVar

from routerd.model.arrays import np
from routerd.routing.blocks import blocks
from routerd.routing.dijkstra import Graph, dijkstra, graph_of
from routerd.routing.forwarding import Forwarding, even_splits
from routerd.routing.masks import Mask, mask_of, members
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

TIE = 1e-12
"""Path lengths this close, relatively, are equal: sums of fractional weights depend on their order."""
_EQUAL = 1 + TIE

_Table = TypeVar("_Table", "Floats", "Bools")

_FEW_ROUTERS = 128
"""Up to this many routers, Floyd-Warshall is as quick as SciPy's Dijkstra and spares a daemon the import."""
_VERY_FEW_ROUTERS = 40
"""Up to this many, it is as quick even if only some destinations are wanted."""


def begins_shortest_path(weight: Any, there: Any, here: Any) -> Any:
    """Whether an arc is a next hop, given the distances from its head and its tail. Takes numbers or arrays."""
    return (weight + there <= here * _EQUAL) & (there < here) & (here < inf)


def distances_under(topology: Topology, weight: Floats, destinations: Ints | None = None) -> Floats:
    """By [source, destination], given each arc's weight. An arc of infinite weight is absent."""
    size = len(topology.routers)
    if size > (_FEW_ROUTERS if destinations is None else _VERY_FEW_ROUTERS):
        return distances_to(size, topology.tail, topology.head, weight, destinations)
    distance = np.full((size, size), np.inf)
    np.minimum.at(distance, (topology.tail, topology.head), weight)
    np.fill_diagonal(distance, 0)
    for middle in range(size):
        np.minimum(distance, distance[:, middle, None] + distance[middle], out=distance)
    return distance if destinations is None else distance[:, destinations]


def distances_to(size: int, tails: Ints, heads: Ints, weights: Floats, targets: Ints | None = None) -> Floats:
    """By [node, target], in any graph of `size` nodes, by SciPy's Dijkstra. With no targets named, all nodes are."""
    from scipy.sparse import csgraph, csr_array

    # SciPy searches from a node, so the search for a few targets runs backward.
    start, end = (tails, heads) if targets is None else (heads, tails)
    # Built by rows, the matrix keeps parallel arcs apart. Built from coordinates, it would add up their weights.
    arcs = np.flatnonzero(np.isfinite(weights))
    arcs = arcs[np.argsort(start[arcs], kind="stable")]
    rows = np.searchsorted(start[arcs], np.arange(size + 1))
    graph = csr_array((weights[arcs], end[arcs].astype(np.int32), rows.astype(np.int32)), shape=(size, size))
    distance = np.asarray(csgraph.dijkstra(graph, indices=targets))
    return distance if targets is None else distance.T


def to_targets(topology: Topology, distance: Floats) -> Floats:
    """Distances by [source, target], given those by [source, router]."""
    shared = topology.targets[len(topology.routers) :]
    if not shared:
        return distance
    return np.column_stack([distance, *(distance[:, list(routers)].min(axis=1) for routers in shared)])


def on_shortest_path(topology: Topology, weight: Floats, distance: Floats) -> Bools:
    """[arc, destination]: whether the arc begins a shortest path from its tail."""
    shortest = np.empty((len(weight), distance.shape[1]), dtype=bool)
    for arcs in blocks(*shortest.shape):
        here, there = distance[topology.tail[arcs]], distance[topology.head[arcs]]
        shortest[arcs] = begins_shortest_path(weight[arcs, None], there, here)
    return shortest


def awake_weights(topology: Topology, without: LinkSet) -> Floats:
    return np.where(topology.arcs_without(without), topology.weight, np.inf)


class ShortestPaths(Forwarding):
    def __init__(self, topology: Topology, without: LinkSet) -> None:
        object.__setattr__(self, "topology", topology)
        self.without = without
        self._from: dict[int, list[float]] = {}
        self._to: dict[int, list[float]] = {}
        self._reached: dict[int, Mask] = {}
        self._over: dict[int, Mask] = {}

    @cached_property
    def distances(self) -> Floats:
        """By [source, target]."""
        distance = distances_under(self.topology, awake_weights(self.topology, self.without))
        return _frozen(to_targets(self.topology, distance))

    @cached_property
    def next_hops(self) -> Bools:
        """By [arc, target]."""
        return _frozen(on_shortest_path(self.topology, awake_weights(self.topology, self.without), self.distances))

    @cached_property
    def weights(self) -> Floats | Bools:
        if not self.topology.bundles:
            return self.next_hops
        return _frozen(self.next_hops * self.topology.arc_shares(self.without)[:, None])

    def distance_from(self, router: int) -> list[float]:
        """By target."""
        if router not in self._from:
            distance = dijkstra(self._outward, router).distance
            shared = self.topology.targets[len(distance) :]
            self._from[router] = distance + [min(distance[each] for each in routers) for routers in shared]
        return self._from[router]

    def distance_to(self, router: int) -> list[float]:
        """By source."""
        if self.topology.is_symmetric:
            return self.distance_from(router)
        if router not in self._to:
            self._to[router] = dijkstra(self._inward, router).distance
        return self._to[router]

    def over(self, arc: int) -> Mask:
        """One row of `on_shortest_path`."""
        if arc not in self._over:
            here = self.distance_from(self.topology.tails[arc])
            there = self.distance_from(self.topology.tails[arc ^ 1])
            self._over[arc] = mask_of(map(begins_shortest_path, repeat(self._awake_weights[arc]), there, here))
        return self._over[arc]

    def reached(self, router: int) -> Mask:
        if router not in self._reached:
            self._reached[router] = mask_of([0 < length < inf for length in self.distance_from(router)])
        return self._reached[router]

    def passes(self, start: int, router: int, destinations: Mask) -> Mask:
        if not destinations:
            return 0
        direct, onward = self.distance_from(start), self.distance_from(router)
        first = direct[router]
        return sum(1 << to for to in members(destinations) if first + onward[to] <= direct[to] * _EQUAL < inf)

    def splits(self, arcs: list[int]) -> dict[tuple[float, ...], Mask]:
        via = [(self.over(arc), self.topology.arc_share(arc, self.without)) for arc in arcs]
        return even_splits(via, len(self.topology.targets))

    def _arcs_from(self, start: int) -> dict[int, Mask]:
        """From the farthest router inward, each gathers the targets that lie beyond it."""
        distance = self.distance_from(start)
        reached = [router for router in range(len(self.topology.routers)) if distance[router] < inf]
        beyond: dict[int, Mask] = {}
        carried = {}
        for router in sorted(reached, key=distance.__getitem__, reverse=True):
            here = distance[router]
            ending = members(self.topology.targets_at[router])
            beyond[router] = sum(1 << target for target in ending if here <= distance[target] * _EQUAL)
            for arc, far, weight in self._outward[router]:
                if begins_shortest_path(weight, here, distance[far]):
                    carried[arc] = beyond[far]
                    beyond[router] |= beyond[far]
        return carried

    @cached_property
    def _awake_weights(self) -> list[float]:
        return [inf if arc // 2 in self.without else end.weight for arc, end in enumerate(self.topology.arcs)]

    @cached_property
    def _outward(self) -> Graph:
        return graph_of(self.topology, self._awake_weights)

    @cached_property
    def _inward(self) -> Graph:
        return graph_of(self.topology, self._awake_weights, inward=True)


def distances(topology: Topology, without: LinkSet = frozenset()) -> Floats:
    """By [source, router]."""
    return _shared(topology, without).distances[:, : len(topology.routers)]


def shortest_paths(topology: Topology, without: LinkSet = frozenset()) -> ShortestPaths:
    return _shared(topology, without)


def _frozen(table: _Table) -> _Table:
    table.flags.writeable = False
    return table


_shared = lru_cache(maxsize=4)(ShortestPaths)
