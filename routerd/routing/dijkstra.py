"""Dijkstra's algorithm, in plain Python, for those who need the paths of one router.

Of paths that are equally short, the one with the fewest hops is taken, and of those the one whose last arc has the
lowest number. So all routers choose alike.
"""

from collections.abc import Container, Iterable, Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, TypeAlias

from routerd.routing.masks import Mask
from routerd.routing.topology import Topology

Arcs: TypeAlias = tuple[int, ...]
"""A path, in the numbering of one topology."""
Graph: TypeAlias = Sequence[Sequence[tuple[int, int, float]]]
"""For each router, the arcs that leave it, each with its far router and its weight."""


def graph_of(topology: Topology, weights: Sequence[float], *, inward: bool = False) -> Graph:
    """Without the arcs of infinite weight. `inward` gives each arc its reverse's weight, for paths toward the root."""
    return [
        [(arc, far, weight) for arc, far in arcs if (weight := weights[arc ^ inward]) < inf]
        for arcs in topology.leaving
    ]


def reverse(path: Arcs) -> Arcs:
    return tuple(arc ^ 1 for arc in reversed(path))


class Tree(NamedTuple):
    distance: list[float]
    """By router. After a search that stopped at its goals, it is final only for the routers in `reached`."""
    reached: dict[int, tuple[int, int]]
    """The routers other than the root, nearest first, each with the router before it and the arc from there."""

    def path(self, router: int) -> Arcs:
        """From the root."""
        arcs = []
        while router in self.reached:
            router, arc = self.reached[router]
            arcs.append(arc)
        return tuple(reversed(arcs))


def dijkstra(
    graph: Graph,
    root: int,
    *,
    goals: Mask | None = None,
    avoiding: Iterable[int] = (),
    without: Container[int] = (),
    most_hops: float = inf,
) -> Tree:
    """Keeps clear of the routers in `avoiding` and the links in `without`, and stops when all `goals` are reached."""
    distance = [inf] * len(graph)
    distance[root] = 0
    reached: dict[int, tuple[int, int]] = {}
    settled = [False] * len(graph)
    for router in avoiding:
        settled[router] = router != root
    frontier = [(distance[root], 0, root, -1, root)]
    while frontier and goals != 0:
        length, hops, router, last_arc, previous = heappop(frontier)
        if settled[router]:
            continue
        settled[router] = True
        if hops:
            reached[router] = previous, last_arc
        if goals:
            goals &= ~(1 << router)
        if hops >= most_hops:
            continue
        for arc, far, weight in graph[router]:
            longer = length + weight
            if longer <= distance[far] and not settled[far] and arc // 2 not in without:
                distance[far] = longer
                heappush(frontier, (longer, hops + 1, far, arc, router))
    return Tree(distance, reached)
