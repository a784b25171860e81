"""The height DAG of section 3.1, and the splits on it that every router starts from."""

from functools import lru_cache

import numpy as np

from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import distances_under
from routerd.routing.topology import Bools, Floats, LinkSet, Topology


@lru_cache(maxsize=4)
def heights(topology: Topology, avoided: LinkSet = frozenset()) -> Floats:
    """Hops by [router, destination]."""
    return distances_under(topology, np.where(topology.arcs_without(avoided), 1.0, np.inf))


def diameter(topology: Topology, avoided: LinkSet = frozenset()) -> int:
    height = heights(topology, avoided)
    return int(height[np.isfinite(height)].max())


def height_dag(topology: Topology, avoided: LinkSet = frozenset()) -> Bools:
    """[arc, destination]: whether the arc leads downhill, or to a lower id at the same height."""
    height = heights(topology, avoided)
    here, there = height[topology.tail], height[topology.head]
    level = (there == here) & np.isfinite(here) & (topology.head < topology.tail)[:, None]
    return np.asarray(((there < here) | level) & topology.arcs_without(avoided)[:, None])


@lru_cache(maxsize=4)
def first_splits(topology: Topology, avoided: LinkSet = frozenset()) -> Forwarding:
    """Every arc of the DAG, weighted against long and thin paths. An even split would flood a thin link at once."""
    dag, size = height_dag(topology, avoided), len(topology.routers)
    resistance = np.where(dag, (topology.capacity.max(initial=1.0) / topology.capacity)[:, None], np.inf)
    least = np.where(np.eye(size, dtype=bool), 0.0, np.inf)
    while True:
        through, before = resistance + least[topology.head], least.copy()
        np.minimum.at(least, topology.tail, through)
        if np.array_equal(least, before):
            return Forwarding(topology, np.square(np.square(1 / through)))
