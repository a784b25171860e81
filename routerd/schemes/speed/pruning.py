"""Phase 1: what follows from the topology alone. Sleeping links are part of it, so load never makes it run again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from routerd.routing.blocks import blocks
from routerd.routing.masks import Mask, everyone, pack
from routerd.routing.shortest_paths import TIE, distances, shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology


@dataclass(frozen=True, eq=False)
class Pruning:
    topology: Topology
    distance: Floats
    primary: list[Mask]
    """For each arc, the destinations for which it leads to a primary next hop (PNH)."""

    @cached_property
    def loop_free(self) -> list[Mask]:
        """Equation 1. For each arc, the destinations for which it may lead to an energy-saving next hop (ENH)."""
        distance, masks = self.distance, []
        for arcs in blocks(len(self.primary), len(distance)):
            source, neighbor = self.topology.tail[arcs], self.topology.head[arcs]
            masks += pack(distance[neighbor] < (distance[neighbor, source, None] + distance[source]) * (1 - TIE))
        return masks

    def beats(self, arc: int) -> dict[int, Mask]:
        """For each other arc of the same router, the destinations to which `arc` is the shorter way."""
        if arc not in self._beats:
            topology = self.topology
            arcs = np.array([other for other, _ in topology.leaving[topology.tail[arc]]])
            length = topology.weight[arcs, None] + self.distance[topology.head[arcs]]
            own = topology.weight[arc] + self.distance[topology.head[arc]]
            wins = (own < length) | ((own == length) & (arc < arcs)[:, None])
            self._beats[arc] = dict(zip(arcs.tolist(), pack(wins), strict=True))
        return self._beats[arc]

    @cached_property
    def _beats(self) -> dict[int, dict[int, Mask]]:
        return {}


def minimum_spanning_tree(topology: Topology) -> LinkSet:
    """By the sum of a link's two weights, with ties to the lowest router ids. Links that are held awake come first."""

    def rank(link: int) -> tuple[bool, float, list[int]]:
        first, second = topology.links[link]
        return link not in topology.held, first.weight + second.weight, sorted((first.router, second.router))

    return topology.spanning_forest(sorted(range(len(topology.links)), key=rank))


def prune(topology: Topology) -> Pruning:
    to_routers = everyone(len(topology.routers))
    return Pruning(topology, distances(topology), [via & to_routers for via in shortest_paths(topology).via])
