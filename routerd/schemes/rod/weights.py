"""A routing in the form that is flooded, and the forwarding that each router makes of it."""

from typing import Self

import numpy as np
from msgspec import Struct

from routerd.model.config import Positive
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
    """An arc, a destination and the arc's share in ten-thousandths, unless the router splits by capacity."""

    @classmethod
    def of(cls, topology: Topology, routing: Routing) -> Self:
        usable = np.isfinite(routing.weight)
        weight = np.where(usable, routing.weight, 1 + routing.weight[usable].sum())  # longer than any way around
        shares = _shares(topology, routing.flow)  # Algorithm 2
        usual = _shares(topology, shortest_arcs(topology, weight) * topology.capacity[:, None])
        arcs, destinations = np.nonzero((shares > 0) & (_at_tail(topology, np.abs(shares - usual)) > 0))
        return cls(
            tuple(float(f"{each:.10g}") for each in weight),
            tuple(zip(arcs.tolist(), destinations.tolist(), map(int, shares[arcs, destinations]), strict=True)),
        )

    def forwarding(self, topology: Topology, without: LinkSet) -> Forwarding:
        """Only ever along shortest paths. Where no split is given, arcs share by their capacity."""
        shortest = shortest_arcs(topology, np.where(topology.arcs_without(without), self.weight, np.inf))
        planned = np.zeros(shortest.shape)
        for arc, destination, share in self.splits:
            planned[arc, destination] = share * shortest[arc, destination]
        unplanned = shortest * topology.capacity[:, None]
        return Forwarding(topology, np.where(_at_tail(topology, planned) > 0, planned, unplanned))


def _shares(topology: Topology, amounts: Floats) -> Floats:
    total = _at_tail(topology, amounts)
    return np.rint(np.divide(_WHOLE * amounts, total, out=np.zeros_like(total), where=total > 0))


def _at_tail(topology: Topology, values: Floats) -> Floats:
    """For each [arc, destination], the sum over all the arcs that leave the same router."""
    sums = np.zeros((len(topology.routers),) * 2)
    np.add.at(sums, topology.tail, values)
    return sums[topology.tail]
