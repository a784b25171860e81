"""Cost steps, judged by NetworkX on every mixture of old and new next hops."""

import random
from itertools import pairwise, product

import networkx as nx
import pytest

from routerd.routing.drain import HIGHEST_COST, drain_steps
from routerd.routing.topology import End, Node, Topology

OSPF = HIGHEST_COST["ospf"]


def topology_of(links, prefixes=None):
    """Each link is two routers, and the cost from each."""
    size = 1 + max(max(link[:2]) for link in links)
    routers = tuple(Node(index, f"r{index}", (prefixes or {}).get(index, ())) for index in range(size))
    ends = ((End(a, port, forth, 1), End(b, port, back, 1)) for port, (a, b, forth, back) in enumerate(links))
    return Topology(routers, tuple(ends))


def ring(size, cost=10):
    return [(index, (index + 1) % size, cost, cost) for index in range(size)]


def next_hops(links, announcers):
    arcs = [arc for a, b, forth, back in links for arc in ((a, b, forth), (b, a, back))]
    backward = nx.MultiDiGraph()
    backward.add_weighted_edges_from((b, a, cost) for a, b, cost in arcs)
    backward.add_weighted_edges_from(("prefix", router, metric) for router, metric in announcers.items())
    distance = nx.single_source_dijkstra_path_length(backward, "prefix")
    return {(a, b) for a, b, cost in arcs if distance[a] == cost + distance[b]}


def may_loop(links, link, before, after, destinations):
    """Each router may have heard of either end's change, or of both, or of neither."""
    views = [
        [*links[:link], (*links[link][:2], *costs), *links[link + 1 :]]
        for costs in product(*map(set, zip(before, after, strict=True)))
    ]
    mixtures = (nx.DiGraph(set().union(*(next_hops(view, each) for view in views))) for each in destinations)
    return not all(map(nx.is_directed_acyclic_graph, mixtures))


def test_a_ring_of_seven_takes_two_steps_before_the_highest_cost():
    topology = topology_of(ring(7))
    steps = drain_steps(topology, 0, OSPF)
    assert steps == [(39, 39), (59, 59), (OSPF, OSPF)]
    assert may_loop(ring(7), 0, (10, 10), steps[-1], [{1: 0}])


@pytest.mark.parametrize("seed", range(25))
def test_no_step_can_loop_and_none_is_needless(seed):
    chance, size = random.Random(seed), 8
    costs = [1, 2, 3] if seed % 3 == 0 else [0.25, 0.5, 1.5, 4] if seed % 3 == 1 else range(1, 40)
    pairs = [link[:2] for link in ring(size)] + [chance.sample(range(size), 2) for _ in range(3)]
    links = [(a, b, chance.choice(costs), chance.choice(costs)) for a, b in pairs]
    shared = [{router: chance.choice([0, 0, 5]) for router in chance.sample(range(size), 2)} for _ in range(2)]
    destinations = [{router: 0} for router in range(size)] + shared
    link = chance.randrange(size)
    steps = drain_steps(topology_of(links), link, OSPF, frozenset({len(links) - 1}), shared)
    del links[-1]
    states = [links[link][2:], *steps]
    assert states[-1] == (OSPF, OSPF)
    assert not any(may_loop(links, link, *step, destinations) for step in pairwise(states))
    assert all(may_loop(links, link, *leap, destinations) for leap in zip(states, states[2:], strict=False))


def test_a_shared_prefix_needs_steps_that_no_router_does():
    links = [(0, 1, 1, 1), (0, 2, 1, 1), (0, 1, 5, 5), (2, 3, 3, 3)]
    alone = drain_steps(topology_of(links), 0, OSPF)
    assert may_loop(links, 0, (1, 1), alone[0], [{1: 0, 3: 0}])
    steps = drain_steps(topology_of(links, {1: ("0.0.0.0/0",), 3: ("0.0.0.0/0",)}), 0, OSPF)
    assert not any(may_loop(links, 0, *step, [{1: 0, 3: 0}]) for step in pairwise([(1, 1), *steps]))


def test_a_link_that_keeps_traffic_at_the_highest_cost_cannot_be_drained():
    narrow = HIGHEST_COST["isis-narrow"]
    assert drain_steps(topology_of(ring(7)), 0, narrow)[-1] == (63, 63)
    assert drain_steps(topology_of(ring(8, cost=9)), 0, narrow) is None  # The way around ties with it.
    assert drain_steps(topology_of(ring(7)), 0, OSPF, without=frozenset({3})) is None
