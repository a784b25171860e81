"""The loads that any one cut leaves, under shortest paths with equal-cost multipath.

Solving the network again for each link would take minutes on 300 routers. Two facts avoid that.

1. A cut changes the route of a (router, destination) pair only if some of the pair's traffic crossed the link. Only
   those pairs are routed again, as far as the first router whose own route stands, and many cuts are solved at once.
2. No arc gains more than the cut link carried, so lightly loaded links often need not be tried at all.

Routes do not depend on the traffic, so those of the last few networks are kept for the next matrix.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from routerd.planning.link_removal.bridges import bridges
from routerd.routing.shortest_paths import TIE, distances, shortest_paths
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_PAIRS_PER_BATCH = 30_000
_LOOKUP_PER_BATCH = 4_000_000
"""The most (cut, router, destination) triples in a batch, whether or not their routes change."""
_MOST_KEPT = 500
"""Routers. The routes of a larger network would take a gigabyte to keep."""


def utilization_after_cut(topology: Topology, without: LinkSet, matrix: Floats) -> float | None:
    """Over the cuts that split nothing, or None if there is no such cut. Traffic that has no path is left out."""
    paths = _paths_of(topology, without)
    if not paths.batches:
        return None
    demand = np.ravel(matrix)
    load = demand @ paths.shares
    carried = load.reshape(-1, 2).sum(axis=1)
    displaced = [carried[list(cuts)].max() for cuts in paths.batches]
    worst = 0.0
    for batch in np.argsort(displaced)[::-1]:
        if np.max((load + displaced[batch] * paths.on_cycle) / topology.capacity) <= worst:
            break
        after = load + paths.detours(paths.batches[batch]).change(demand)
        worst = max(worst, float(np.max(after / topology.capacity)))
    return worst


def loads_after_cuts(
    topology: Topology, without: LinkSet, matrix: Floats, cuts: LinkSet
) -> Iterator[tuple[int, Floats]]:
    """Each of these links with the load of every arc after its cut. Those asleep and the bridges are left out."""
    paths, demand = _paths_of(topology, without), np.ravel(matrix)
    load = demand @ paths.shares
    for batch in paths.batches:
        if not cuts.isdisjoint(batch):
            after = load + paths.detours(batch).change(demand)
            yield from ((link, loads) for link, loads in zip(batch, after, strict=True) if link in cuts)


class _Paths:
    """The routes before any cut. A pair is numbered `router * size + destination`."""

    def __init__(self, topology: Topology, without: LinkSet) -> None:
        self._topology, self._without, self.size = topology, without, len(topology.routers)
        self.distance = distances(topology, without).ravel()
        self.shares = _shares(topology, without)
        """[pair, arc]: how much of the pair's traffic the arc carries."""
        is_used = np.ones(self.shares.nnz, dtype=bool)
        self.users = csr_array((is_used, self.shares.indices, self.shares.indptr), self.shares.shape).T.tocsr()
        """[arc, pair]. Both tables have an entry for each hop of each path, so their types are the smallest that do."""
        self.on_cycle = topology.arcs_without(without | bridges(topology, without))
        """By arc. The others carry the same after any cut that splits nothing."""
        awake = np.flatnonzero(topology.arcs_without(without))
        self.leaving = csr_array(
            (np.ones(len(awake)), (topology.tail[awake], awake)), shape=(self.size, len(topology.arcs))
        )
        by_weight = awake[np.argsort(topology.weight[awake], kind="stable")]
        _, first = np.unique((topology.tail * self.size + topology.head)[by_weight], return_index=True)
        self.lightest = np.isin(np.arange(len(topology.arcs)), by_weight[first])
        """By arc: one of each bundle of parallel arcs."""
        self.batches = self._batches()

    def detours(self, cuts: tuple[int, ...]) -> "_Detours":
        if self.size > _MOST_KEPT:
            return _Detours(self._topology, self, np.array(cuts))
        return _kept_detours(self._topology, self._without, cuts)

    def _batches(self) -> list[tuple[int, ...]]:
        """The links that can be cut, most used first."""
        pairs = np.diff(self.users.indptr).reshape(-1, 2).sum(axis=1)
        batches: list[list[int]] = []
        room = 0
        for link in sorted(np.flatnonzero(self.on_cycle[::2]).tolist(), key=lambda link: -pairs[link]):
            if room <= 0 or len(batches[-1]) * self.size**2 > _LOOKUP_PER_BATCH:
                batches.append([])
                room = _PAIRS_PER_BATCH
            batches[-1].append(link)
            room -= pairs[link]
        return [tuple(batch) for batch in batches]


def _shares(topology: Topology, without: LinkSet) -> csr_array:
    size = len(topology.routers)
    arcs, destinations = np.nonzero(shortest_paths(topology, without).weights)
    here, there = topology.tail[arcs] * size + destinations, topology.head[arcs] * size + destinations
    split = 1 / np.bincount(here)[here]
    rows = here.astype(np.int32)
    onward = csr_array((split, (rows, there.astype(np.int32))), shape=(size**2, size**2))
    shares = csr_array((split, (rows, arcs.astype(np.int32))), shape=(size**2, len(topology.arcs)))
    while onward.nnz:  # Each turn doubles the number of hops that are covered.
        shares, onward = shares + onward @ shares, onward @ onward
    return shares


class _Detours:
    """The new routes of the pairs that some cuts affect. A case is one such pair under one cut."""

    def __init__(self, topology: Topology, paths: _Paths, cuts: Ints) -> None:
        size, self._shares = paths.size, paths.shares
        crossing = paths.users[np.column_stack([2 * cuts, 2 * cuts + 1]).ravel()].tocoo()
        self._cut, self._pair = crossing.row.astype(np.intp) // 2, crossing.col.astype(np.intp)
        self._cuts, cases = len(cuts), len(self._pair)
        case_of = np.full((len(cuts), size**2), -1, dtype=np.int32)
        case_of[self._cut, self._pair] = np.arange(cases)

        # Each way out of each case's router, and the pair and the case that it leads to.
        ways = paths.leaving[self._pair // size].tocoo()
        case, arc = ways.row.astype(np.intp), ways.col.astype(np.intp)
        pair = topology.head[arc] * size + self._pair[case] % size
        onward = case_of[self._cut[case], pair]
        weight = np.where(arc // 2 == cuts[self._cut[case]], np.inf, topology.weight[arc])
        inside: Bools = onward >= 0

        by_standing_route = np.full(cases, np.inf)
        np.minimum.at(by_standing_route, case, np.where(inside, np.inf, weight + paths.distance[pair]))
        steps = inside & paths.lightest[arc]
        distance = _distances(by_standing_route, case[steps], onward[steps], weight[steps])
        here, there = distance[case], np.where(inside, distance[onward], paths.distance[pair])
        taken = (weight + there <= here * (1 + TIE)) & (there < here)

        case, arc, pair, onward, inside = (column[taken] for column in (case, arc, pair, onward, inside))
        split = 1 / np.bincount(case)[case]
        self._onward = csr_array((split[inside], (onward[inside], case[inside])), shape=(cases, cases))
        self._hops = case, split, self._cut[case] * len(topology.arcs) + arc
        self._exits, self._exit_pairs = np.flatnonzero(~inside), pair[~inside]

    def change(self, demand: Floats) -> Floats:
        """What each [cut, arc] gains, given each pair's demand."""
        passing = wave = entering = demand[self._pair]
        while (wave := self._onward @ wave).any():
            passing = passing + wave
        case, split, slot = self._hops
        sent = passing[case] * split
        pairs, arcs = self._shares.shape
        detoured = np.bincount(slot, sent, self._cuts * arcs).reshape(self._cuts, arcs)
        # On the standing routes, the traffic now starts where it leaves its detour, and no longer at its source.
        cuts = np.concatenate([self._cut[case[self._exits]], self._cut])
        starts = np.concatenate([self._exit_pairs, self._pair])
        moved = csr_array((np.concatenate([sent[self._exits], -entering]), (cuts, starts)), shape=(self._cuts, pairs))
        return np.asarray(detoured + (moved @ self._shares).toarray())


def _distances(direct: Floats, tails: Ints, heads: Ints, weights: Floats) -> Floats:
    """From each node to a sink, given the steps between nodes and each node's `direct` distance."""
    sink, near = len(direct), np.flatnonzero(np.isfinite(direct))
    ends = np.concatenate([heads, np.full(len(near), sink)]), np.concatenate([tails, near])
    backward = csr_array(
        (np.concatenate([weights, direct[near]]), tuple(end.astype(np.int32) for end in ends)), shape=(sink + 1,) * 2
    )
    return np.asarray(dijkstra(backward, indices=sink))


def _paths_of(topology: Topology, without: LinkSet) -> _Paths:
    return (_Paths if len(topology.routers) > _MOST_KEPT else _kept_paths)(topology, without)


_kept_paths = lru_cache(maxsize=3)(_Paths)


@lru_cache(maxsize=48)
def _kept_detours(topology: Topology, without: LinkSet, cuts: tuple[int, ...]) -> _Detours:
    return _Detours(topology, _kept_paths(topology, without), np.array(cuts))
