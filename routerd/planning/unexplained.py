"""Load that the links carry and that no ingress has counted, such as that of a router which cannot count.

Nobody knows where it comes from or where it goes, only that it must get from one end of the link to the other. So it is
planned as a demand between those two routers.
"""

from routerd.model.arrays import np
from routerd.planning.bundles import bundles_of
from routerd.routing.forwarding import Forwarding, PathShares
from routerd.routing.topology import Floats

_OF_LOAD, _OF_CAPACITY = 0.05, 0.005
"""Headers, the protocol's own packets and stale reports explain an excess of up to these shares together."""
_NOISE_IN_PACKETS = 3
"""In each rate. The noise in a sum of n rates is √n times that in one."""


def steered_load(forwarding: Forwarding, steering: PathShares, demand: Floats) -> Floats:
    """What each arc carries. What a pair's explicit paths leave of its traffic takes the next hops."""
    plain, load = demand.copy(), np.zeros(len(forwarding.topology.arcs))
    for pair, split in steering.items():
        for arcs, share in split.items():
            if arcs:
                plain[pair] -= share * demand[pair]
                load[list(arcs)] += share * demand[pair]
    return load + forwarding.load(plain)


def unexplained_demand(
    forwarding: Forwarding, steering: PathShares, demand: Floats, load: Floats, resolution: float
) -> Floats:
    """Mbit/s by [router, neighbor], given each arc's measured `load` and what one packet adds to a rate."""
    bundles, size = bundles_of(forwarding.topology), len(demand)
    merged = bundles.merged
    explained = bundles.pooled(steered_load(forwarding, steering, demand))
    excess = bundles.pooled(load) - explained
    noise = _NOISE_IN_PACKETS * resolution * size**0.5
    stands_out = excess > _OF_LOAD * explained + _OF_CAPACITY * merged.capacity + noise
    unexplained = np.zeros((size, size))
    np.add.at(unexplained, (merged.tail, merged.head), excess * stands_out)
    return unexplained
