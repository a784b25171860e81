"""Loads where some traffic takes explicit paths."""

from routerd.model.arrays import np
from routerd.routing.forwarding import Forwarding, PathShares
from routerd.routing.topology import Floats


def steered_load(forwarding: Forwarding, steering: PathShares, demand: Floats) -> Floats:
    """What each arc carries. What a pair's explicit paths leave of its traffic takes the next hops."""
    plain, load = demand.copy(), np.zeros(len(forwarding.topology.arcs))
    for pair, split in steering.items():
        for arcs, share in split.items():
            if arcs:
                plain[pair] -= share * demand[pair]
                load[list(arcs)] += share * demand[pair]
    return load + forwarding.load(plain)
