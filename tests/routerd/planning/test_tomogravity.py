import numpy as np
import pytest

from lab.campaigns.chaos import random_network
from lab.formats import read_network, read_traffic
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.planning.tomogravity import estimate_demand, gravity, routing_matrix
from routerd.routing.shortest_paths import shortest_paths

TRIANGLE = shortest_paths(
    topology_of(Network("triangle", tuple(map(Router, "abc")), tuple(map(Link, [(0, 1), (1, 2), (0, 2)]))))
)
DEMAND = np.array([[0, 5, 60], [30, 0, 1], [2, 9, 0]], dtype=float)


def random_case(seed):
    topology = topology_of(random_network(seed, 5, 15))
    demand = np.random.default_rng(seed).lognormal(3, 1, (len(topology.routers),) * 2)
    np.fill_diagonal(demand, 0)
    return shortest_paths(topology), demand


@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_explains_the_loads(seed):
    forwarding, demand = random_case(seed)
    load = forwarding.load(demand)
    estimate = estimate_demand(forwarding, load, demand.sum(axis=1))
    assert routing_matrix(forwarding) @ demand.ravel() == pytest.approx(load)
    assert forwarding.load(estimate) == pytest.approx(load, abs=0.005 * load.max())
    assert estimate.min() == 0 == estimate.trace()


def test_explicit_paths_are_taken_into_account():
    steering = {(0, 2): {(0, 2): 0.75, (): 0.25}}
    load = TRIANGLE.load(DEMAND) + np.array([45, 0, 45, 0, -45, 0])
    assert routing_matrix(TRIANGLE, steering) @ DEMAND.ravel() == pytest.approx(load)
    assert estimate_demand(TRIANGLE, load, DEMAND.sum(axis=1), steering) == pytest.approx(DEMAND, abs=0.3)


@pytest.mark.parametrize("seed", range(8))
def test_readings_that_do_not_add_up_give_no_wild_answer(seed):
    forwarding, demand = random_case(seed)
    load = forwarding.load(demand)
    stale = load * np.random.default_rng(seed).choice([0, 0.9, 1, 1, 1.1], len(load))
    estimate = estimate_demand(forwarding, stale, demand.sum(axis=1))
    assert estimate.min() >= 0
    assert 0.5 < estimate.sum() / demand.sum() < 1.5


def test_no_traffic_is_estimated_as_none():
    assert not estimate_demand(TRIANGLE, np.zeros(6), np.zeros(3)).any()


def test_it_beats_the_gravity_model_on_abilene(data):
    source = read_network(data / "abilene/topo-2003-04-10.txt")
    demand = read_traffic(data / "abilene/AbileneTM", source).traffic.matrices[0]
    forwarding = shortest_paths(topology_of(source.network))
    estimate = estimate_demand(forwarding, forwarding.load(demand), demand.sum(axis=1))
    prior = gravity(demand.sum(axis=1), demand.sum(axis=0))
    assert np.abs(estimate - demand).sum() < 0.75 * np.abs(prior - demand).sum()
