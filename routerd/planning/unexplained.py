"""Load that the links carry and that no ingress has counted, such as that of a router which cannot count.

Nobody knows where it comes from or where it goes, only that it must get from one end of the link to the other. So it is
planned as a demand between those two routers.
"""

from routerd.model.arrays import np
from routerd.planning.bundles import bundles_of
from routerd.planning.steered import steered_load
from routerd.routing.forwarding import Forwarding, PathShares
from routerd.routing.topology import Floats

_OF_LOAD, _OF_CAPACITY = 0.05, 0.005
"""Headers, the protocol's own packets and stale reports explain an excess of up to these shares together."""
_NOISE_IN_PACKETS = 3
"""In each rate. The noise in a sum of n rates is √n times that in one."""


def unexplained_demand(
    forwarding: Forwarding, steering: PathShares, demand: Floats, load: Floats, resolution: float
) -> Floats:
    """Mbit/s by [router, neighbor], given each arc's measured `load` and what one packet adds to a rate.

    Members of a bundle never share its load exactly, so they are taken together. `steering` is by merged arc.
    """
    bundles, size = bundles_of(forwarding.topology), len(demand)
    merged = bundles.merged
    explained = steered_load(bundles.merged_forwarding(forwarding), steering, demand)
    excess = bundles.pooled(load) - explained
    noise = _NOISE_IN_PACKETS * resolution * size**0.5
    stands_out = excess > _OF_LOAD * explained + _OF_CAPACITY * merged.capacity + noise
    unexplained = np.zeros((size, size))
    np.add.at(unexplained, (merged.tail, merged.head), excess * stands_out)
    return unexplained
