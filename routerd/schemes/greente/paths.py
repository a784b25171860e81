"""Candidate paths: the k shortest between two routers, within a bound on length (section III-B)."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Literal, TypeAlias

import numpy as np

from routerd.model.budget import Budget
from routerd.routing.dijkstra import Arcs as Arcs
from routerd.routing.dijkstra import Graph, dijkstra, graph_of, reverse
from routerd.routing.shortest_paths import distances_under
from routerd.routing.topology import Bools, Floats, Ints, Topology

Pair: TypeAlias = tuple[int, int]
Bound: TypeAlias = Literal["auto", "none", "diameter", "e2e"]
Length: TypeAlias = Literal["weight", "delay"]

_SLACK = 1 + 1e-9
"""Sums of the same lengths in another order must compare equal."""
_PATH, _LOOKUP = 5e-5, 4e-6
"""Seconds charged for finding a path, and for using one."""


class Candidates:
    """Paths are found when first asked for, and kept for as long as the topology stands.

    A path that is as short as the k-th is a candidate too, so that no plan depends on how ties were broken.
    """

    def __init__(self, topology: Topology, k: int, bound: Bound, length: Length) -> None:
        self.topology, self._k = topology, k
        self.length = topology.weight if length == "weight" else _delays(topology)
        """By arc."""
        self.shortest = distances_under(topology, self.length)
        self._limit = self._bounds(bound) * _SLACK
        self._known = self.shortest * _SLACK
        """Paths up to this long are known to be candidates; past `_limit`, known not to be."""
        self._lengths: list[float] = self.length.tolist()
        self._heads: list[int] = topology.head.tolist()
        self._root, self._stem = _fold_trees(topology)
        self._roots = np.array(self._root, dtype=np.intp)
        self._onward = [[(a, n) for a, n in arcs if not self._stem[n]] for arcs in topology.leaving]
        self._trees: dict[int, tuple[list[float], list[Arcs]]] = {}
        self._inward = graph_of(topology, self._lengths, inward=True)
        self._detours: dict[int, Graph] = {}
        self._found: dict[Pair, tuple[list[tuple[float, Arcs]], Iterator[tuple[float, Arcs]]]] = {}
        self._tables: dict[Pair, Ints] = {}

    def too_long(self, length: Floats, among: Bools, budget: Budget) -> Iterator[Pair]:
        """The pairs, among those given, for which a path of `length[source, destination]` is no candidate."""
        over = among & (length > self._limit)
        excess = np.subtract(length, self.shortest, out=np.zeros_like(length), where=among)
        yield from descending(np.where(over, excess, 0))
        for pair in descending(np.where(~over & (length > self._known), excess, 0)):
            if not self.admits(pair, float(length[pair]), budget):
                yield pair

    def admits(self, pair: Pair, length: float, budget: Budget) -> bool:
        """Whether a path of this length is a candidate. Out of budget, only if that is known already."""
        if self._known[pair] < length <= self._limit[pair] and budget.remaining:
            self._settle(pair, length, budget)
        return bool(length <= self._known[pair])

    def table(self, pair: Pair, budget: Budget) -> Ints:
        """A pair's candidates, one to a row, padded with -1."""
        if pair not in self._tables:
            source, destination = pair
            roots = self._root[source], self._root[destination]
            if roots[0] == roots[1]:
                paths = [self._within_tree(source, destination)]
            else:
                up, down = self._stem[source], reverse(self._stem[destination])
                longest = self._limit[pair] - self.length_of(up + down)
                paths = [up + path + down for length, path in self._between(roots, inf, budget) if length <= longest]
            self._tables[pair] = as_table(paths)
            budget.spend(_LOOKUP * len(paths))
        return self._tables[pair]

    def _bounds(self, bound: Bound) -> Floats:
        if bound == "e2e":
            return 2 * self.shortest
        longest = inf if bound == "none" else self.shortest[np.isfinite(self.shortest)].max()
        # In a leaf-spine or a full mesh, the way around any link is longer than the diameter. In a ring it is too,
        # but there it is the whole network, which is what the bound is meant to prevent.
        if bound == "auto" and len(self.topology.links) > len(self.topology.routers):
            longest = max(longest, self._least_detour(enough=longest))
        return np.full_like(self.shortest, longest)

    def _least_detour(self, enough: float) -> float:
        """The shortest way around any link and those parallel to it, both ways. 0 if there is none."""
        tail, head, least = self.topology.tail, self.topology.head, inf
        for first, second in zip(tail[0::2], head[0::2], strict=True):
            joins_them = np.isin(tail, (first, second)) & np.isin(head, (first, second))
            around = distances_under(self.topology, np.where(joins_them, inf, self.length), np.array([first, second]))
            least = min(least, max(around[second, 0], around[first, 1]))
            if least <= enough:
                break
        return least if least < inf else 0.0

    def _settle(self, pair: Pair, length: float, budget: Budget) -> None:
        """Learn whether `length` is within the k-th path's, for all pairs that hang from the same two routers."""
        roots = self._root[pair[0]], self._root[pair[1]]
        paths = self._between(roots, length - self.shortest[pair] + self.shortest[roots], budget)
        cells = np.ix_(self._roots == roots[0], self._roots == roots[1])
        reach = (self.shortest[cells] + paths[-1][0] - paths[0][0]) * _SLACK
        self._known[cells] = np.minimum(reach, self._limit[cells])
        if len(paths) == self._k:
            self._limit[cells] = self._known[cells]
        budget.spend(_PATH)

    def _between(self, roots: Pair, length: float, budget: Budget) -> list[tuple[float, Arcs]]:
        """The shortest paths in order, up to the first that reaches `length`, or the k-th."""
        if roots not in self._found:
            self._found[roots] = [], self._in_order(*roots)
        paths, more = self._found[roots]
        while len(paths) < self._k and (not paths or paths[-1][0] * _SLACK < length) and (path := next(more, None)):
            paths.append(path)
            budget.spend(_PATH)
        return paths

    def _in_order(self, source: int, destination: int) -> Iterator[tuple[float, Arcs]]:
        """Yen's algorithm. Each branch first takes the tree of shortest paths, and is searched only if that loops."""
        distance, tree = self._tree(destination)
        heads, lengths, serial = self._heads, self._lengths, count()
        # Length, whether that is only a lower bound, a tie-break, the path, where it branches off, arcs barred there.
        heap: list[tuple[float, bool, int, Arcs, int, Arcs]] = [(distance[source], False, -1, tree[source], 0, ())]
        while heap:
            length, looped, _, path, branch, barred = heappop(heap)
            routers = [source, *(heads[arc] for arc in path)]
            passed = set(routers[:branch])
            if looped:
                if rest := self._around(routers[branch], destination, passed, barred):
                    path = path[:branch] + rest
                    heappush(heap, (self.length_of(path), False, next(serial), path, branch, barred))
                continue
            yield length, path
            behind = self.length_of(path[:branch])
            for place in range(branch, len(path)):
                passed.add(routers[place])
                taken = (*barred, path[place]) if place == branch else (path[place],)
                onward = self._onward[routers[place]]
                if turns := [(lengths[a] + distance[n], a, n) for a, n in onward if n not in passed and a not in taken]:
                    ahead, arc, neighbor = min(turns)
                    looped = any(heads[each] in passed for each in tree[neighbor])
                    turned = (*path[:place], arc, *tree[neighbor])
                    heappush(heap, (behind + ahead, looped, next(serial), turned, place, taken))
                behind += lengths[path[place]]

    def _around(self, start: int, destination: int, passed: set[int], barred: Arcs) -> Arcs:
        """The shortest path that keeps clear of the given routers and arcs, if there is one."""
        if destination not in self._detours:
            # A*: each arc weighs only what it adds to the shortest way, so the search heads for the destination.
            distance, _ = self._tree(destination)
            self._detours[destination] = [
                [(arc, far, max(0.0, self._lengths[arc] + distance[far] - distance[router])) for arc, far in arcs]
                for router, arcs in enumerate(self._onward)
            ]
        links = {arc // 2 for arc in barred}
        tree = dijkstra(self._detours[destination], start, goals=1 << destination, avoiding=passed, without=links)
        return tree.path(destination)

    def _tree(self, destination: int) -> tuple[list[float], list[Arcs]]:
        """Each router's distance to the destination, and a shortest path."""
        if destination not in self._trees:
            tree = dijkstra(self._inward, destination)
            paths: list[Arcs] = [()] * len(tree.distance)
            for router, (onward, arc) in tree.reached.items():
                paths[router] = (arc ^ 1, *paths[onward])
            self._trees[destination] = tree.distance, paths
        return self._trees[destination]

    def _within_tree(self, source: int, destination: int) -> Arcs:
        up, down = self._stem[source], self._stem[destination]
        return tuple(arc for arc in up if arc not in down) + reverse(tuple(arc for arc in down if arc not in up))

    def length_of(self, path: Arcs) -> float:
        return sum(self._lengths[arc] for arc in path)


def as_table(paths: list[Arcs]) -> Ints:
    width = max(map(len, paths))
    return np.array([path + (-1,) * (width - len(path)) for path in paths], dtype=np.intp)


def descending(values: Floats) -> Iterator[Pair]:
    """The pairs with a value, the highest first."""
    sources, destinations = np.nonzero(values)
    order = np.argsort(-values[sources, destinations], kind="stable")
    return zip(sources[order].tolist(), destinations[order].tolist(), strict=True)


def _delays(topology: Topology) -> Floats:
    """A link without a delay gets a trace of its weight, so that a network without any falls back on its weights."""
    trace = 1e-6 * (topology.delay.max(initial=0) or 1) * topology.weight / topology.weight.max(initial=1)
    return np.where(topology.delay > 0, topology.delay, trace)


def _fold_trees(topology: Topology) -> tuple[list[int], list[Arcs]]:
    """A tree that hangs from the network offers no choice of path. Gives each router's root, and its path there."""
    degree = [len(arcs) for arcs in topology.leaving]
    leaves = [router for router, links in enumerate(degree) if links == 1]
    folded = []
    for leaf in leaves:
        if degree[leaf] == 1:
            arc, parent = next((arc, neighbor) for arc, neighbor in topology.leaving[leaf] if degree[neighbor])
            folded.append((leaf, arc, parent))
            degree[leaf] = 0
            degree[parent] -= 1
            if degree[parent] == 1:
                leaves.append(parent)
    root, stem = list(range(len(degree))), list[Arcs]([()] * len(degree))
    for leaf, arc, parent in reversed(folded):
        root[leaf], stem[leaf] = root[parent], (arc, *stem[parent])
    return root, stem
