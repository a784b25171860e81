"""Which share of each flow each arc carries, under shortest paths with ECMP, before and after a failure.

Flow `source * routers + destination` is that pair's traffic. After those comes one more flow for each arc: load that
shortest paths do not explain, such as that of a tunnel or of an uneven hash. It stays on its arc while that is up, and
otherwise takes the shortest paths between the arc's ends.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from routerd.planning.bridges import bridges
from routerd.routing.hops import Hops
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
        """Sparse [one of `flows`, arc]."""
        topology, arcs = self.topology, len(self.topology.arcs)
        own_arc = flows - len(topology.routers) ** 2
        stays = own_arc >= 0
        stays[stays] = topology.arcs_without(down)[own_arc[stays]]
        staying = sparse.csr_array((np.ones(stays.sum()), (np.flatnonzero(stays), own_arc[stays])), (len(flows), arcs))
        starts = np.where(stays, 0, self.pairs[flows])  # from the first router to itself, nothing moves
        return staying + Hops.of(topology, shortest_paths(topology, down).weights).shares(starts, arcs)
