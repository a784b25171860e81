import networkx as nx
import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.routing.backups.alternates import alternates
from routerd.routing.backups.exposure import exposures
from routerd.routing.dijkstra import dijkstra, graph_of
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import in_several, members
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import distances, distances_under, shortest_paths
from tests.routerd.networks import demand, network, random_network


def reference_distances(topology):
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(topology.tail.tolist(), topology.head.tolist(), topology.weight, strict=True))
    return dict(nx.all_pairs_dijkstra_path_length(graph))


@pytest.mark.parametrize(("seed", "most"), [*((seed, 12) for seed in range(15)), (0, 300)])
def test_next_hops_are_exactly_those_on_shortest_paths(seed, most):
    topology = topology_of(random_network(seed, most))
    far, size = reference_distances(topology), len(topology.routers)
    assert most < 128 or size > 128, "the large case is there to reach SciPy's Dijkstra"
    assert distances(topology).tolist() == [[far[a][b] for b in range(size)] for a in range(size)]
    arcs = zip(topology.tail, topology.head, topology.weight, strict=True)
    expected = [[weight + far[head][to] == far[tail][to] for to in range(size)] for tail, head, weight in arcs]
    assert shortest_paths(topology).weights.tolist() == expected


def test_fractional_weights_still_tie():
    topology = topology_of(network("a-b:0.1 b-c:0.2 a-c:0.3"))
    assert shortest_paths(topology).weights[[0, 4], 2].all()


def test_load_splits_evenly_at_each_hop_parallel_links_included():
    net = network("a-b a-b a-c b-d c-d")
    load = shortest_paths(topology_of(net)).load(demand(net, a_d=90))
    assert load[::2] == pytest.approx([30, 30, 30, 60, 30])


def test_a_loop_is_not_delivery():
    topology = topology_of(network("a-b b-c"))
    weights = np.array(shortest_paths(topology).weights)
    weights[1, 2] = True  # b also sends toward c by way of a
    assert [bool(mask & 4) for mask in Forwarding(topology, weights).delivered] == [False, False, True]


@pytest.mark.parametrize("seed", range(15))
def test_alternates_meet_rfc_5286(seed):
    topology = topology_of(random_network(seed))
    far, forwarding = reference_distances(topology), shortest_paths(topology)
    for source, leaving in enumerate(topology.leaving):
        plan = Plan(topology, frozenset(), None, False, forwarding)
        by_arc = [each for exposure in exposures(plan, source) for each in alternates(exposure).items()]
        assert not in_several(mask for _, mask in by_arc)
        chosen = {destination: arc for arc, mask in by_arc for destination in members(mask)}
        for target in range(len(topology.routers)):
            primaries = {arc: neighbor for arc, neighbor in leaving if forwarding.weights[arc, target]}
            loop_free = {
                arc: n
                for arc, n in leaving
                if arc not in primaries and far[n][target] < far[n][source] + far[source][target]
            }
            if len(set(primaries.values())) != 1:
                assert target not in chosen
                continue
            (next_router,) = set(primaries.values())
            around = {
                a for a, n in loop_free.items() if far[n][target] < far[n][next_router] + far[next_router][target]
            }
            downstream = {a for a, n in loop_free.items() if (far[n][target], n) < (far[source][target], source)}
            assert chosen.get(target) in (around or downstream or {None})


def test_distances_to_a_few_destinations_take_the_lightest_of_parallel_links():
    topology = topology_of(random_network(0, 300))
    assert len(set(topology.ends)) < len(topology.ends)
    far, wanted = reference_distances(topology), [7, 2]
    found = distances_under(topology, topology.weight, np.array(wanted))
    assert found.tolist() == [[far[source][to] for to in wanted] for source in range(len(topology.routers))]


def test_of_equal_paths_the_one_with_fewest_hops_and_then_the_lowest_last_arc_is_taken():
    topology = topology_of(network("a-b:1 b-c:1 c-z:2 a-d:3 d-z:1 a-e:1 e-z:3"))
    names = [node.name for node in topology.routers]
    tree = dijkstra(graph_of(topology, topology.weight.tolist()), names.index("a"))
    assert [names[topology.head[arc]] for arc in tree.path(names.index("z"))] == ["d", "z"]
