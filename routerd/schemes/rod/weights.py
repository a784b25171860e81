"""A routing in the form that is flooded, and the forwarding that each router makes of it."""

from typing import Self

import numpy as np
from msgspec import Struct

from routerd.config import Positive
from routerd.protocol.lsa import Count
from routerd.routing.forwarding import Forwarding
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.schemes.rod.problem import Routing, shortest_arcs

_WHOLE = 10_000


class Weights(Struct, frozen=True, array_like=True):
    """Rounded, so that a solver's last digits do not make a new plan of the same one."""

    weight: tuple[Positive, ...]
    """By arc."""
    splits: tuple[tuple[Count, Count, Count], ...]
    """An arc, a destination and the arc's share in ten-thousandths, wherever traffic has a choice of shortest paths."""

    @classmethod
    def of(cls, topology: Topology, routing: Routing) -> Self:
        usable = np.isfinite(routing.weight)
        weight = np.where(usable, routing.weight, 1 + routing.weight[usable].sum())  # longer than any way around
        has_choice = _at_tail(topology, shortest_arcs(topology, weight).astype(float)) > 1
        arcs, destinations = np.nonzero(has_choice & (routing.flow > 0))
        ratio = routing.flow[arcs, destinations] / _at_tail(topology, routing.flow)[arcs, destinations]  # Algorithm 2
        shares = np.rint(_WHOLE * ratio).astype(int)
        return cls(
            tuple(float(f"{each:.10g}") for each in weight),
            tuple(zip(arcs.tolist(), destinations.tolist(), shares.tolist(), strict=True)),
        )

    def forwarding(self, topology: Topology, without: LinkSet) -> Forwarding:
        """Only ever along shortest paths. Where the plan has no traffic, arcs share by their capacity."""
        shortest = shortest_arcs(topology, np.where(topology.arcs_without(without), self.weight, np.inf))
        planned = np.zeros(shortest.shape)
        for arc, destination, share in self.splits:
            planned[arc, destination] = share * shortest[arc, destination]
        unplanned = shortest * topology.capacity[:, None]
        return Forwarding(topology, np.where(_at_tail(topology, planned) > 0, planned, unplanned))


def _at_tail(topology: Topology, values: Floats) -> Floats:
    """For each [arc, destination], the sum over all the arcs that leave the same router."""
    sums = np.zeros((len(topology.routers),) * 2)
    np.add.at(sums, topology.tail, values)
    return sums[topology.tail]
