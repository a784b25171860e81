"""A network in the form that the routing code takes, for baselines and yardsticks."""

from collections.abc import Sequence

import numpy as np

from lab.model.network import Network
from lab.model.traffic import Matrix
from routerd.model.config import Card
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import DEFAULT_ROUTE, End, Floats, Group, LinkSet, Node, Topology


def topology_of(network: Network, cards: Sequence[tuple[Card, Card]] | None = None) -> Topology:
    """Routers, links and directions keep the network's own order, which need not be the one that routers agree on.

    Its links, like those of `cards`, are the network's `cables`.
    """
    network = network.cables
    port_of = {at: port for ports in network.ports for port, at in enumerate(ports)}

    def end(index: int, side: int) -> End:
        link = network.links[index]
        card = cards[index][side] if cards else Card()
        port = port_of[index, side]
        return End(link.ends[side], port, link.weight[side], link.capacity, link.delay, card, link.bundle)

    def node(index: int, name: str) -> Node:
        return Node(index, name, (DEFAULT_ROUTE,) if index in network.exits else ())

    return Topology(
        tuple(node(index, name) for index, name in enumerate(network.names)),
        tuple((end(index, 0), end(index, 1)) for index in range(len(network.links))),
        tuple(Group(name, frozenset(links)) for name, links in sorted(network.groups.items())),
    )


def by_target(topology: Topology, matrix: Matrix) -> Floats:
    """With a column for each of the topology's targets. What is sent to a lone exit is sent to that router."""
    size = len(topology.routers)
    if matrix.shape[1] == size == len(topology.targets):
        return matrix
    demand = np.zeros((size, len(topology.targets)))
    demand[:, :size] = matrix[:, :size]
    if matrix.shape[1] > size and topology.exit is not None:
        demand[:, topology.exit] += matrix[:, size]
    np.fill_diagonal(demand, 0)
    return demand


def spf_load(topology: Topology, matrix: Matrix, without: LinkSet = frozenset()) -> Floats:
    """Mbit/s by [link, direction] under plain shortest paths."""
    return shortest_paths(topology, without).load(by_target(topology, matrix)).reshape(-1, 2)


def spf_utilization(topology: Topology, matrix: Matrix) -> float:
    return float(np.max(spf_load(topology, matrix).ravel() / topology.capacity, initial=0.0))
