import random

import networkx as nx
import pytest

from lab.backend import Snapshot
from lab.campaigns.chaos import random_network
from lab.dataplane.wiring import Wiring
from lab.safety.walk import Paths
from routerd.model.actions import NextHop, Route
from routerd.model.events import PortStatus


@pytest.mark.parametrize("seed", range(20))
def test_walking_only_from_what_changed_agrees_with_a_search_of_the_whole_graph(seed):
    chance, network = random.Random(seed), random_network(seed, 4, 7)
    wiring, size = Wiring(network), len(network.routers)
    prefix, peers = wiring.sites[0][0], [[wiring.ends[arc ^ 1][0] for arc in arcs] for arcs in wiring.arcs]
    distance = nx.shortest_path_length(nx.Graph(link.ends for link in network.links), 0)
    ports = [[PortStatus.UP] * len(arcs) for arcs in wiring.arcs]
    state = Snapshot(0, [{} for _ in peers], [{} for _ in peers], ports, ["intact"] * len(network.links), [True] * size)
    paths, outcomes = Paths(wiring, state), set()
    paths.examine(state, 0)
    for _ in range(300):
        router = chance.randrange(1, size)
        downhill = [port for port, peer in enumerate(peers[router]) if distance[peer] < distance[router]]
        anywhere = [port for port in range(len(peers[router])) if chance.random() < 0.5]
        state.routes[router][prefix] = Route(tuple(map(NextHop, anywhere if chance.random() < 0.2 else downhill)))
        verdict = paths.examine(state, 0, [router])

        graph = nx.empty_graph(size, nx.DiGraph)
        for at, table in enumerate(state.routes):
            graph.add_edges_from((at, peers[at][hop.port]) for hop in table.get(prefix, Route(())).hops)
        loops = not nx.is_directed_acyclic_graph(graph)
        fails = loops or any(graph.out_degree(at) == 0 for at in range(1, size))
        assert (verdict.loop is not None, verdict.failing is not None) == (loops, fails)
        outcomes.add(fails)
    assert outcomes == {True, False}
