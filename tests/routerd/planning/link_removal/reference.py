"""Small networks, and slow answers about them that share no code with the schemes."""

import itertools
import math
import random

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.model.config import Card


def network_of(*links):
    """Each link is (first, second, and optionally weight and capacity); routers are numbers."""
    size = 1 + max(end for link in links for end in link[:2])
    return Network("test", tuple(Router(f"r{i}") for i in range(size)), tuple(_link(*link) for link in links))


def _link(first, second, weight=1, capacity=100):
    return Link((first, second), capacity, (weight, weight))


def random_case(seed, routers=6, spare=4, peak=0.4):
    """A topology with parallel links, ties, asymmetric weights and shared cards, and demand with gaps."""
    draw = random.Random(seed)
    ends = [(draw.randrange(router), router) for router in range(1, routers)]
    ends += [tuple(sorted(draw.sample(range(routers), 2))) for _ in range(spare)]
    links = [
        Link(pair, draw.choice([100, 100, 400]), (draw.randint(1, 5), draw.randint(1, 5)), draw.uniform(1e-3, 1e-2))
        for pair in ends
    ]
    kinds = [Card("", 60, 0), Card("", 174, 0), Card("slot", 70, 15)]
    cards = [(draw.choice(kinds), draw.choice(kinds)) for _ in links]
    topology = topology_of(Network("random", tuple(Router(f"r{i}") for i in range(routers)), tuple(links)), cards)
    demand = np.array(
        [[draw.random() * (s != d and draw.random() < 0.8) for d in range(routers)] for s in range(routers)]
    )
    return topology, demand * peak / (ecmp_load(topology, demand, ()) / topology.capacity).max()


def graph_of(topology, asleep=(), length=None):
    length = topology.weight if length is None else length
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(topology.routers)))
    for arc, (tail, head) in enumerate(zip(topology.tail.tolist(), topology.head.tolist(), strict=True)):
        if arc // 2 not in asleep:
            graph.add_edge(tail, head, key=arc, weight=length[arc])
    return graph


def parts(topology, asleep):
    return nx.number_weakly_connected_components(graph_of(topology, asleep))


def bridges_of(topology, asleep=frozenset()):
    before = parts(topology, asleep)
    return {link for link in range(len(topology.links)) if parts(topology, {*asleep, link}) > before}


def ecmp_load(topology, demand, asleep):
    graph, load = graph_of(topology, asleep), np.zeros(len(topology.arcs))
    for destination in graph:
        distance = nx.shortest_path_length(graph, target=destination, weight="weight")
        arriving = demand[:, destination].copy()
        for router in sorted(distance, key=distance.get, reverse=True)[:-1]:
            edges = graph.out_edges(router, keys=True, data="weight")
            hops = [(arc, there) for _, there, arc, w in edges if math.isclose(w + distance[there], distance[router])]
            for arc, there in hops:
                load[arc] += arriving[router] / len(hops)
                arriving[there] += arriving[router] / len(hops)
    return load


def steered_load(topology, demand, asleep, steering):
    plain, load = demand.copy(), np.zeros(len(topology.arcs))
    for pair, split in steering.items():
        for path, share in split.items():
            load[list(path)] += share * demand[pair]
            plain[pair] -= share * demand[pair]
    return load + ecmp_load(topology, plain, asleep)


def watts(topology, asleep):
    ends = [end for link, pair in enumerate(topology.links) if link not in asleep for end in pair]
    cards = {(end.router, end.card.name or end.port): end.card.base_watts for end in ends}
    return sum(cards.values()) + sum(end.card.port_watts for end in ends)


def connected_sets(topology):
    """Every set of links that can sleep without splitting the network, the best saving first."""
    links, whole = range(len(topology.links)), parts(topology, ())
    most = len(links) - len(topology.routers) + whole
    sets = (frozenset(chosen) for count in range(most + 1) for chosen in itertools.combinations(links, count))
    return sorted((each for each in sets if parts(topology, each) == whole), key=lambda each: watts(topology, each))


def candidate_paths(topology, k, bound, length=None):
    """For each pair, every simple path that is within the bound and no longer than the k-th."""
    length = topology.weight if length is None else length
    graph, paths = graph_of(topology, length=length), {}
    for pair in itertools.permutations(graph, 2):
        found = [tuple(arc for _, _, arc in path) for path in nx.all_simple_edge_paths(graph, *pair)]
        if found:
            paths[pair] = sorted((length[list(path)].sum(), path) for path in found)
    diameter = max(found[0][0] for found in paths.values())
    for pair, found in paths.items():
        limit = min(found[:k][-1][0], {"none": math.inf, "diameter": diameter, "e2e": 2 * found[0][0]}[bound])
        paths[pair] = [path for size, path in found if size <= limit * (1 + 1e-9)]
    return paths


def least_peak(topology, demand, asleep, paths):
    """The whole balancing program, with every path a variable from the start."""
    pairs = [pair for pair in paths if demand[pair]]
    columns = [(pair, path) for pair in pairs for path in paths[pair] if not {arc // 2 for arc in path} & asleep]
    if len({pair for pair, _ in columns}) < len(pairs):
        return math.inf
    load, shares = np.zeros((len(topology.arcs), len(columns) + 1)), np.zeros((len(pairs), len(columns) + 1))
    for column, (pair, path) in enumerate(columns):
        load[list(path), column] = demand[pair]
        shares[pairs.index(pair), column] = 1
    load[:, -1] = -topology.capacity
    return linprog(np.eye(len(columns) + 1)[-1], load, np.zeros(len(load)), shares, np.ones(len(pairs))).fun
