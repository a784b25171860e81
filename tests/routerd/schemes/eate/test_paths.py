import gc
import weakref
from itertools import permutations

import networkx as nx
import pytest

from lab.model.graph import topology_of
from routerd.routing.shortest_paths import distances
from routerd.routing.steering import arcs_of
from routerd.schemes.eate.paths import cover, disjoint_paths
from tests.routerd.networks import network, random_network


def named_paths(text, source, target, count):
    net = network(text)
    topology = topology_of(net)
    paths = disjoint_paths(topology, net.router_id(source), net.router_id(target), count)
    return [source + "".join(net.names[router] for router in topology.head[list(arcs)]) for arcs in paths]


def test_a_long_disjoint_path_comes_before_a_short_one_that_shares_a_link():
    assert named_paths("a-b b-z b-c c-z a-d:9 d-z:9", "a", "z", 3) == ["abz", "adz", "abcz"]


def test_there_may_be_fewer_paths_than_asked_for():
    assert named_paths("a-b b-c", "a", "c", 4) == ["abc"]
    assert named_paths("a-b c-d", "a", "c", 4) == []


def test_the_trees_of_old_topologies_are_not_kept():
    seen = []
    for weight in range(1, 21):
        topology = topology_of(network(f"a-b b-c a-c:{weight}"))
        disjoint_paths(topology, 0, 2, 4)
        seen.append(weakref.ref(topology))
    gc.collect()
    assert sum(each() is not None for each in seen) <= 2


def test_parallel_links_are_different_paths():
    assert disjoint_paths(topology_of(network("a-b a-b a-b:5")), 0, 1, 4) == [(0,), (2,), (4,)]


@pytest.mark.parametrize("seed", range(20))
def test_paths_are_distinct_and_loop_free_and_the_first_is_a_shortest(seed):
    topology = topology_of(random_network(seed))
    for source, target in permutations(range(len(topology.routers)), 2):
        paths = disjoint_paths(topology, source, target, 4)
        assert 1 <= len(set(paths)) == len(paths) <= 4
        assert topology.weight[list(paths[0])].sum() == distances(topology)[source, target]
        for arcs in paths:
            assert arcs_of(topology, topology.spell(arcs), source, target) == list(arcs)
            assert nx.is_tree(nx.MultiGraph([(topology.tail[arc], topology.head[arc]) for arc in arcs]))


def test_a_cover_leaves_out_what_other_paths_cross():
    paths = [(0,), (0, 2), (0, 2, 4), (6, 8, 4)]
    assert cover(paths, [0, 2, 4, 6, 8]) == [(0, 2, 4), (6, 8)]
    assert cover(paths, [2]) == [(0, 2)]
    assert cover(paths, []) == []
