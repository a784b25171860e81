import random

import networkx as nx
import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.routing.masks import members
from routerd.routing.shortest_paths import distances
from routerd.schemes.speed.assignment import Assignment, screen
from routerd.schemes.speed.congestion import phi
from routerd.schemes.speed.pruning import minimum_spanning_tree, prune
from tests.routerd.networks import network, random_network


def spare_links(topology):
    return sorted(set(range(len(topology.links))) - minimum_spanning_tree(topology))


@pytest.mark.parametrize("seed", range(30))
def test_incremental_assignment_equals_assignment_from_scratch(seed):
    topology, chance = topology_of(random_network(seed, most=16)), random.Random(seed)
    pruning = prune(topology)
    assignment = Assignment.from_scratch(pruning)
    for _ in range(25):
        assignment = assignment.changed_to(assignment.asleep ^ {chance.choice(spare_links(topology))})
        scratch = Assignment.from_scratch(pruning, assignment.asleep)
        assert (assignment.via, assignment.forced) == (scratch.via, scratch.forced)


@pytest.mark.parametrize("seed", range(30))
def test_next_hops_meet_equation_1_and_condition_c(seed):
    topology = topology_of(random_network(seed, most=16))
    awake, far = Assignment.from_scratch(prune(topology)), distances(topology)
    assignment = awake.changed_to(frozenset(screen(awake, spare_links(topology))[0]))
    assert not assignment.forced
    for target in range(len(topology.routers)):
        arcs = np.flatnonzero(assignment.weights[:, target])
        hops = list(zip(topology.tail[arcs].tolist(), topology.head[arcs].tolist(), strict=True))
        assert not assignment.asleep & set(arcs // 2)
        assert all(far[u, target] < far[u, s] + far[s, target] for s, u in hops)
        assert {s for s, _ in hops} == set(range(len(topology.routers))) - {target}
        assert nx.is_directed_acyclic_graph(nx.DiGraph(hops))


def test_a_change_touches_only_the_destinations_that_used_the_link():
    awake = Assignment.from_scratch(prune(topology_of(network("a-b:2 b-c:2 a-c:3 b-d b-e"))))
    assert list(members(awake.affected_by(frozenset({2})))) == [0, 2]


def test_two_links_that_may_each_sleep_cannot_sleep_together():
    awake = Assignment.from_scratch(prune(topology_of(network("a-b:2 a-c:8 a-d:12 b-e:6 c-e:9 d-e:10"))))
    a_d, c_e, d = 2, 4, 3
    assert not awake.changed_to(frozenset({a_d})).forced
    assert not awake.changed_to(frozenset({c_e})).forced
    assert list(members(awake.changed_to(frozenset({a_d, c_e})).forced)) == [d]
    assert screen(awake, [a_d, c_e])[0] == [a_d]


def test_the_tree_breaks_ties_toward_low_ids():
    assert minimum_spanning_tree(topology_of(network("b-c a-c a-b"))) == {1, 2}


@pytest.mark.parametrize(
    ("load", "slope"), [(0, 1), (0.33, 1), (1 / 3, 3), (2 / 3, 10), (0.9, 70), (1, 500), (1.1, 5000)]
)
def test_phi_is_the_fortz_thorup_slope_and_nothing_asleep(load, slope):
    assert phi(np.array([load, 0.0]), frozenset({1})) == slope
