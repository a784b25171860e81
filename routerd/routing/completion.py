"""Adds to a scheme's forwarding what holds under every scheme: nearest exits, and bundles that act as one link."""

from routerd.model.arrays import np
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import ShortestPaths, shortest_paths
from routerd.routing.topology import LinkSet


def completed(forwarding: Forwarding, avoided: LinkSet) -> Forwarding:
    topology = forwarding.topology
    if isinstance(forwarding, ShortestPaths) or not (topology.has_shared_prefixes or topology.bundles):
        return forwarding
    given = forwarding.weights
    weights = given.astype(float)
    shares = topology.arc_shares(avoided)
    for bundle in topology.bundles:
        for side in (0, 1):
            arcs = [2 * link + side for link in sorted(bundle)]
            whole = given[arcs].sum(axis=0, dtype=given.dtype)  # of booleans: whether any member is a next hop
            weights[arcs] = np.outer(shares[arcs], whole)
    if given.shape[1] < len(topology.targets):
        weights = np.hstack([weights, shortest_paths(topology, avoided).weights[:, given.shape[1] :]])
    return Forwarding(topology, weights)
