"""Shortest paths with equal-cost multipath, over asymmetric weights and parallel links.

A router needs only its own distances and its neighbors', which Dijkstra's algorithm gives in plain Python. The table
for the whole network is worked out, with NumPy, only when a scheme asks for it.
"""

from functools import cached_property, lru_cache
from heapq import heappop, heappush
from math import inf

from routerd.model.arrays import np
from routerd.routing.blocks import blocks
from routerd.routing.forwarding import Forwarding, even_splits
from routerd.routing.masks import Mask, mask_of, members
from routerd.routing.topology import Bools, Floats, LinkSet, Topology

TIE = 1e-12
"""Path lengths this close, relatively, are equal: sums of fractional weights depend on their order."""
_EQUAL = 1 + TIE

_SMALL = 128
"""Up to this many routers, Floyd-Warshall is as quick as SciPy's Dijkstra and spares a daemon the import."""


def distances_under(topology: Topology, weight: Floats) -> Floats:
    """[source, destination], given each arc's weight. An arc of infinite weight is absent."""
    size = len(topology.routers)
    distance = np.full((size, size), np.inf)
    np.minimum.at(distance, (topology.tail, topology.head), weight)
    if size > _SMALL:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        joined = np.nonzero(distance < np.inf)
        graph = csr_matrix((distance[joined], joined), shape=distance.shape)
        del distance  # its pages serve for the answer
        return np.asarray(dijkstra(graph))
    np.fill_diagonal(distance, 0)
    for middle in range(size):
        np.minimum(distance, distance[:, middle, None] + distance[middle], out=distance)
    return distance


def on_shortest_path(topology: Topology, weight: Floats, distance: Floats) -> Bools:
    """[arc, destination]: whether the arc begins a shortest path from its tail."""
    shortest = np.empty((len(weight), distance.shape[1]), dtype=bool)
    for arcs in blocks(*shortest.shape):
        here, there = distance[topology.tail[arcs]], distance[topology.head[arcs]]
        shortest[arcs] = (weight[arcs, None] + there <= here * _EQUAL) & (there < here) & np.isfinite(here)
    return shortest


def awake_weights(topology: Topology, without: LinkSet) -> Floats:
    return np.where(topology.arcs_without(without), topology.weight, np.inf)


class ShortestPaths(Forwarding):
    def __init__(self, topology: Topology, without: LinkSet) -> None:
        object.__setattr__(self, "topology", topology)
        self.without = without
        self._trees: dict[tuple[int, bool], list[float]] = {}
        self._reached: dict[int, Mask] = {}
        self._over: dict[int, Mask] = {}

    @cached_property
    def distances(self) -> Floats:
        distance = distances_under(self.topology, awake_weights(self.topology, self.without))
        distance.flags.writeable = False
        return distance

    @cached_property
    def weights(self) -> Bools:
        next_hops = on_shortest_path(self.topology, awake_weights(self.topology, self.without), self.distances)
        next_hops.flags.writeable = False
        return next_hops

    def distance_from(self, router: int) -> list[float]:
        return self._dijkstra(router, reverse=False)

    def distance_to(self, router: int) -> list[float]:
        return self._dijkstra(router, reverse=not self.topology.is_symmetric)

    def over(self, arc: int) -> Mask:
        """One row of `on_shortest_path`."""
        if arc not in self._over:
            tails, weight = self.topology.tails, inf if arc // 2 in self.without else self.topology.arcs[arc].weight
            pairs = zip(self.distance_from(tails[arc]), self.distance_from(tails[arc ^ 1]), strict=True)
            self._over[arc] = mask_of([there < here < inf and weight + there <= here * _EQUAL for here, there in pairs])
        return self._over[arc]

    def reached(self, router: int) -> Mask:
        if router not in self._reached:
            self._reached[router] = mask_of([0 < length < inf for length in self.distance_from(router)])
        return self._reached[router]

    def passes(self, start: int, router: int, destinations: Mask) -> Mask:
        if not destinations:
            return 0
        direct, onward = self.distance_from(start), self.distance_from(router)
        first, destinations = direct[router], destinations & self.reached(router)
        return sum(1 << to for to in members(destinations) if first + onward[to] <= direct[to] * _EQUAL < inf)

    def splits(self, arcs: list[int]) -> dict[tuple[float, ...], Mask]:
        return even_splits([self.over(arc) for arc in arcs], len(self.topology.routers))

    @cached_property
    def _awake(self) -> list[list[tuple[int, float, float]]]:
        """For each router: a neighbor, the weight toward it, and the weight back."""
        ends, without = self.topology.arcs, self.without
        return [
            [(far, ends[arc].weight, ends[arc ^ 1].weight) for arc, far in arcs if arc >> 1 not in without]
            for arcs in self.topology.leaving
        ]

    def _dijkstra(self, root: int, reverse: bool) -> list[float]:
        if (root, reverse) not in self._trees:
            awake, distance, frontier = self._awake, [inf] * len(self.topology.routers), [(0.0, root)]
            distance[root] = 0.0
            while frontier:
                length, router = heappop(frontier)
                for far, forth, back in awake[router] if length == distance[router] else ():
                    if (longer := length + (back if reverse else forth)) < distance[far]:
                        distance[far] = longer
                        heappush(frontier, (longer, far))
            self._trees[root, reverse] = distance
        return self._trees[root, reverse]


def distances(topology: Topology, without: LinkSet = frozenset()) -> Floats:
    return _shared(topology, without).distances


def shortest_paths(topology: Topology, without: LinkSet = frozenset()) -> ShortestPaths:
    return _shared(topology, without)


_shared = lru_cache(maxsize=4)(ShortestPaths)
