import numpy as np
import pytest

from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from scripts.papers._reference import Routings
from tests.routerd.networks import demand, network


@pytest.fixture
def triangle():
    """40% of a link's capacity from a to b. Each share that goes by c lowers the MLU by as much as it adds in load."""
    links = tuple(Link(ends, capacity=100) for ends in ((0, 1), (0, 2), (1, 2)))
    matrix = np.zeros((3, 3))
    matrix[0, 1] = 40
    return Routings(topology_of(Network("triangle", tuple(map(Router, "abc")), links)), matrix)


def test_the_least_peak_splits_evenly(triangle):
    assert triangle.least_peak() == pytest.approx(0.2)


def test_routings_with_the_least_peak_differ_in_what_the_other_links_carry():
    """The one link to d sets the peak. The rest need carry 10 in all, and may carry 40 each."""
    net = network("a-b b-c a-c c-d")
    routings = Routings(topology_of(net), demand(net, c_d=40, a_b=10))
    corner, inside = map(routings.least_peak_load, ("simplex", "interior point"))
    most = routings.most_load_at_least_peak()
    assert [load.max() for load in (corner, inside, most)] == pytest.approx([40] * 3)
    assert corner.sum() < inside.sum() < most.sum()


@pytest.mark.parametrize(("theta", "expected"), [(0.5, (0.6, 0.4, 0.4)), (1, (0.8, 0.2, 0.4)), (2, (1.0, 0.2, 0.2))])
def test_the_least_cost_comes_with_its_range_of_peaks(triangle, theta, expected):
    assert triangle.least_cost(theta) == pytest.approx(expected)
