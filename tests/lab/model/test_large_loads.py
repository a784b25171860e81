import numpy as np
import pytest

from lab.model.graph import spf_load, topology_of
from lab.model.network import Link, Network, Router
from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import shortest_paths
from tests.routerd.networks import random_network


def ring(size, exits=()):
    routers = tuple(Router(f"r{number}") for number in range(size))
    return Network("ring", routers, tuple(Link((at, (at + 1) % size)) for at in range(size)), exits)


@pytest.mark.parametrize("seed", range(10))
def test_traffic_spreads_in_order_as_it_does_in_waves(seed):
    topology = topology_of(random_network(seed, 30))
    hops = Hops.of(topology, shortest_paths(topology).weights)
    entering = np.random.default_rng(seed).random(hops.cells)
    assert hops.passing_in_order(entering) == pytest.approx(hops.passing(entering))


def test_all_links_of_a_large_ring_carry_the_same():
    size = 900
    assert spf_load(topology_of(ring(size)), 1 - np.eye(size)) == pytest.approx(np.full((size, 2), size**2 / 8))


@pytest.mark.parametrize("size", [89, 90, 91])
def test_traffic_to_the_exits_counts_where_a_block_ends_with_the_routers(size):
    matrix = np.zeros((size, size + 1))
    matrix[3, size] = 1
    assert spf_load(topology_of(ring(size, exits=(0, 40))), matrix).sum() == 3
