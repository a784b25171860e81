import random

import networkx as nx
import numpy as np
import pytest

from lab.model.exposure import exposure, worst_exposure
from lab.model.network import Link, Network, Router
from lab.model.result import Exposure
from routerd.planning import detours


def random_case(seed):
    """A tree, so that there are bridges, and then chords and parallel links."""
    chance = random.Random(seed)
    size = chance.randint(2, 11)
    ends = [(chance.randrange(router), router) for router in range(1, size)]
    ends += [tuple(chance.sample(range(size), 2)) for _ in range(chance.randint(0, size))]
    ends += chance.choices(ends, k=chance.randint(0, 3))
    weights = chance.choice([[1], [1, 2, 3], [0.1, 0.2, 0.3], [1, 7, 40, 1000]])
    links = [Link(pair, chance.choice([100, 1000, 1000]), tuple(chance.choices(weights, k=2))) for pair in ends]
    network = Network("random", tuple(Router(f"r{router}") for router in range(size)), tuple(links))
    rates = np.random.default_rng(seed)
    matrix = rates.exponential(20, (size, size)) * (rates.random((size, size)) < 0.7) * (1 - np.eye(size))
    asleep, failed = ([link for link in range(len(links)) if chance.random() < share] for share in (0.2, 0.07))
    return network, asleep, failed, matrix


def parts(network, links):
    graph = nx.MultiGraph([network.links[link].ends for link in links])
    graph.add_nodes_from(range(len(network.routers)))
    return nx.number_connected_components(graph)


def splitting(network, links):
    return {link for link in links if parts(network, links - {link}) > parts(network, links)}


def peak(network, links, matrix):
    arcs = [
        (link.ends[end], link.ends[1 - end], round(10 * link.weight[end]), link.capacity)
        for link in (network.links[index] for index in links)
        for end in (0, 1)
    ]
    backward = nx.MultiDiGraph((head, tail, {"weight": weight}) for tail, head, weight, _ in arcs)
    load = [0.0] * len(arcs)
    for target in backward:
        distance, waiting = nx.single_source_dijkstra_path_length(backward, target), matrix[:, target].copy()
        for router in sorted(distance, key=distance.get, reverse=True)[:-1]:
            hops = [
                n for n, arc in enumerate(arcs) if arc[0] == router and arc[2] + distance[arc[1]] == distance[router]
            ]
            for hop in hops:
                load[hop] += waiting[router] / len(hops)
                waiting[arcs[hop][1]] += waiting[router] / len(hops)
    return max(carried / arc[3] for carried, arc in zip(load, arcs, strict=True))


def worst_cut(network, links, matrix):
    return max((peak(network, links - {cut}, matrix) for cut in links - splitting(network, links)), default=None)


@pytest.mark.parametrize("seed", range(80))
def test_exposure_equals_brute_force(seed, monkeypatch):
    if seed % 2:  # as on a large network, which is taken in pieces and where most cuts are skipped
        monkeypatch.setattr(detours, "_CELLS_PER_BLOCK", 50)
        monkeypatch.setattr(detours, "_CASES_PER_BATCH", 40)
        monkeypatch.setattr("lab.model.exposure._BUSIEST", 2)
    network, asleep, failed, matrix = random_case(seed)
    working = set(range(len(network.links))) - set(failed)
    awake = working - set(asleep)
    for demand in (matrix, matrix.T):
        found = exposure(network, asleep, failed, demand)
        assert found.cuts_needing_wake == sorted(splitting(network, awake) - splitting(network, working))
        assert found.utilization_after_cut == pytest.approx(worst_cut(network, awake, demand), abs=1e-8)
        assert found.spf_utilization_after_cut == pytest.approx(worst_cut(network, working, demand), abs=1e-8)


def test_a_lone_router_has_nothing_to_cut():
    assert exposure(Network("one", (Router("a"),), ()), [], [], np.zeros((1, 1))) == Exposure()


def test_the_worst_of_each_comes_from_its_own_interval():
    exposures = [Exposure([1, 2], None, 0.5, 0.9), Exposure([3], 0.7, 0.4, 0.2), Exposure([], 0.6, 0.6, None)]
    assert worst_exposure(exposures) == Exposure([1, 2], 0.7, 0.6, 0.2)
