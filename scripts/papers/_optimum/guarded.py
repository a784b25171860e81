"""The best that `guarded` could do, by exhaustive search: a yardstick for small networks.

It judges each set with the routers' own forwarding code and NetworkX, and with nothing of the scheme's.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import PowerModel
from lab.model.traffic import Matrix
from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import LinkSet, Topology
from routerd.schemes.guarded.planner import GuardedParameters

_SLACK = 1 + 1e-9


def optimum(network: Network, power: PowerModel, demand: Matrix, parameters: GuardedParameters) -> LinkSet:
    """The set of sleeping links that draws least and keeps the guarantees. The time doubles with each spare link."""
    topology = topology_of(network)
    room = np.maximum(parameters.max_utilization * topology.capacity, shortest_paths(topology).load(demand)) * _SLACK
    longest = distances(topology) * parameters.max_stretch * _SLACK if parameters.max_stretch else np.inf
    old_bridges = _bridges(topology, frozenset())

    def is_allowed(asleep: LinkSet) -> bool:
        return bool(
            (distances(topology, asleep) <= longest).all()
            and (shortest_paths(topology, asleep).load(demand) <= room).all()
            and (not parameters.protect or _bridges(topology, asleep) == old_bridges)
        )

    busy = topology.capacity  # so that a model that follows load prices every port in full
    by_watts = sorted(connected_sets(topology), key=lambda asleep: power.draw(network, asleep, busy).cards)
    return next(filter(is_allowed, by_watts))


def connected_sets(topology: Topology, asleep: LinkSet = frozenset()) -> Iterator[LinkSet]:
    yield asleep
    for link in range(max(asleep, default=-1) + 1, len(topology.links)):
        if topology.head[2 * link] in topology.reachable(int(topology.tail[2 * link]), asleep | {link}):
            yield from connected_sets(topology, asleep | {link})


def _bridges(topology: Topology, asleep: LinkSet) -> int:
    """How many there are. Sleep never mends one, so the same count means the same bridges."""
    ends = [(a.router, b.router) for link, (a, b) in enumerate(topology.links) if link not in asleep]
    graph: nx.MultiGraph[int] = nx.MultiGraph(ends)
    return len(list(nx.bridges(graph)))
