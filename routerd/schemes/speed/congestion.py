"""The congestion cost Φ, after Fortz and Thorup."""

import numpy as np

from routerd.routing.topology import Floats, LinkSet, Topology

_BREAKS = np.array([1 / 3, 2 / 3, 9 / 10, 1, 11 / 10])
_SLOPES = np.array([1, 3, 10, 70, 500, 5000])


def utilization(topology: Topology, load: Floats) -> Floats:
    """Of each link, in its busier direction."""
    return np.asarray((load / topology.capacity).reshape(-1, 2).max(axis=1))


def phi(link_utilization: Floats, asleep: LinkSet) -> int:
    slopes = _SLOPES[np.searchsorted(_BREAKS, link_utilization, side="right")]
    return int(slopes.sum() - slopes[list(asleep)].sum())
