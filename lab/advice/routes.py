"""Which share of each flow each arc carries, under shortest paths with ECMP, before and after a failure.

Flow `source * routers + destination` is that pair's traffic. After those comes one more flow for each arc: load that
shortest paths do not explain, such as that of a tunnel or of an uneven hash. It stays on its arc while that is up, and
otherwise takes the shortest paths between the arc's ends.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from routerd.planning.link_removal.bridges import bridges
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, Ints, LinkSet, Topology

TRACE = 1e-9
"""A smaller share is rounding."""


class Change(NamedTuple):
    """What a failure adds to the shares, which for some is less than nothing."""

    shares: Any
    """Sparse [arc, flow]."""
    gains: Any
    """Only the entries above 0."""


class Routes:
    def __init__(self, topology: Topology, asleep: LinkSet = frozenset()) -> None:
        self.topology, self.asleep = topology, asleep
        size = len(topology.routers)
        self.pairs = np.concatenate([np.arange(size**2), topology.tail * size + topology.head])
        """For each flow, the number of the pair at its ends."""
        self.paths = self._route(asleep, np.arange(len(self.pairs)))
        """Sparse [flow, arc]."""
        self.shares = sparse.csr_array(self.paths.T)
        """Sparse [arc, flow]."""
        self._changes: dict[LinkSet, Change] = {}

    @cached_property
    def cuts(self) -> LinkSet:
        """The awake links whose loss splits nothing."""
        return frozenset(range(len(self.topology.links))) - self.asleep - bridges(self.topology, self.asleep)

    def shares_after(self, failed: LinkSet, arcs: Ints) -> Any:
        """Sparse [one of `arcs`, flow]."""
        return self.shares[arcs] + self.change(failed).shares[arcs]

    def as_matrix(self, flows: Floats) -> Floats:
        """For a planner, which knows only pairs."""
        size = len(self.topology.routers)
        return np.bincount(self.pairs, flows).astype(float).reshape(size, size)

    def change(self, failed: LinkSet) -> Change:
        """Only the flows that crossed what failed are routed again: every other path is still a shortest one."""
        if failed not in self._changes:
            flows = np.unique(self.shares[np.flatnonzero(~self.topology.arcs_without(failed))].indices)
            before = self.paths[flows]
            moved = ((self._route(self.asleep | failed, flows) if len(flows) else before) - before).tocoo()
            real, gained = abs(moved.data) > TRACE, moved.data > TRACE
            self._changes[failed] = Change(
                *(
                    sparse.csr_array((moved.data[kept], (moved.col[kept], flows[moved.row[kept]])), self.shares.shape)
                    for kept in (real, gained)
                )
            )
        return self._changes[failed]

    def _route(self, down: LinkSet, flows: Ints) -> Any:
        """Sparse [one of `flows`, arc]. All move together, hop by hop, from one (router, destination) to the next."""
        topology, size = self.topology, len(self.topology.routers)
        arcs, destinations = np.nonzero(shortest_paths(topology, down).weights)
        here = topology.tail[arcs] * size + destinations
        order, ways = np.argsort(here), np.bincount(here, minlength=size**2)
        arcs, onward, first = arcs[order], (topology.head[arcs] * size + destinations)[order], np.cumsum(ways) - ways

        own_arc = flows - size**2
        stays = own_arc >= 0
        stays[stays] = topology.arcs_without(down)[own_arc[stays]]
        crossings = [(np.ones(stays.sum()), np.flatnonzero(stays), own_arc[stays])]
        row = np.flatnonzero(~stays)
        at, share = self.pairs[flows[row]], np.ones(len(row))
        while len(row):
            count = ways[at]
            way = np.repeat(first[at] - np.cumsum(count) + count, count) + np.arange(count.sum())
            row, share, at = np.repeat(row, count), np.repeat(share / np.maximum(count, 1), count), onward[way]
            crossings.append((share, row, arcs[way]))
            if count.max() > 1:  # Paths that have parted may have met again.
                places, place = np.unique(row * size**2 + at, return_inverse=True)
                (row, at), share = np.divmod(places, size**2), np.bincount(place, share).astype(float)
        shares, rows, columns = map(np.concatenate, zip(*crossings, strict=True))
        return sparse.csr_array((shares, (rows, columns)), (len(flows), len(topology.arcs)))
