import numpy as np
import pytest

from lab.campaigns.chaos import random_network
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.routing.masks import members
from routerd.schemes.gallager.dag import first_splits, height_dag


def triangle(*capacities):
    links = map(Link, [(0, 1), (0, 2), (1, 2)], capacities)
    return topology_of(Network("triangle", tuple(map(Router, "abc")), tuple(links)))


def test_arcs_lead_downhill_and_to_the_lower_id_between_equals():
    topology = triangle(10, 10, 10)
    arcs = np.flatnonzero(height_dag(topology)[:, 0])
    assert {(topology.tail[arc], topology.head[arc]) for arc in arcs} == {(1, 0), (2, 0), (2, 1)}


def test_a_thin_link_starts_with_next_to_nothing():
    demand = np.zeros((3, 3))
    demand[2, 0] = 5000
    thin_link = first_splits(triangle(10_000, 10_000, 155)).load(demand)[4:]
    assert 0 < thin_link.sum() < 5


@pytest.mark.parametrize("seed", range(20))
def test_the_first_splits_deliver_wherever_the_links_left_connect(seed):
    topology, avoided = topology_of(random_network(seed)), frozenset({0, 2, 3})
    forwarding = first_splits(topology, avoided)
    for router, delivered in enumerate(forwarding.delivered):
        assert set(members(delivered)) == topology.reachable(router, avoided)
    assert not forwarding.weights[~topology.arcs_without(avoided)].any()
