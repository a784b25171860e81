"""What the coordinator decides, and the forwarding that routers make of it."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from lab.campaigns.chaos import random_network
from lab.formats import read_network, read_traffic
from lab.model.generators import flows, gravity
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.model.budget import Budget
from routerd.protocol.codec import pack, unpack
from routerd.routing.masks import everyone
from routerd.routing.shortest_paths import shortest_paths
from routerd.schemes.rod.dual import Ascent
from routerd.schemes.rod.problem import Problem
from routerd.schemes.rod.scheme import RodParameters, decide
from routerd.schemes.rod.weights import Weights


def plan(topology, demand, seconds=math.inf, **parameters):
    decision = decide(topology, demand, RodParameters(**parameters), Budget(seconds))
    return decision, unpack(pack(decision.payload), Weights).forwarding(topology, decision.sleep)


def random_case(seed):
    network = random_network(seed, 5, 14)
    traffic = gravity(network, 0.6, seed) if seed % 2 else flows(network, 5, 0.6, seed)
    return topology_of(network), traffic.matrices[0]


def cost(topology, load, theta):
    return theta * (load / topology.capacity).max() + load.sum() / topology.capacity.max()


def least_cost(topology, demand, theta):
    """Written out apart from the scheme: dense, with a commodity for each source."""
    arcs, size = len(topology.arcs), len(demand)
    incidence = np.eye(size)[:, topology.tail] - np.eye(size)[:, topology.head]
    return linprog(
        [*np.full(arcs * size, 1 / topology.capacity.max()), theta],
        A_ub=np.column_stack([np.tile(np.eye(arcs), size), -topology.capacity]),
        b_ub=np.zeros(arcs),
        A_eq=np.column_stack([np.kron(np.eye(size), incidence), np.zeros(size * size)]),
        b_eq=(np.diag(demand.sum(axis=1)) - demand).ravel(),
        bounds=[(0, None)] * (arcs * size) + [(0, 0.9)],
    ).fun


@pytest.fixture(scope="module")
def abilene(data):
    source = read_network(data / "abilene/topo-2003-04-10.txt")
    return topology_of(source.network), read_traffic(data / "abilene/AbileneTM", source).traffic.matrices[0]


@pytest.mark.parametrize("solver", ["lp", "dual"])
@pytest.mark.parametrize(("theta", "peak", "total"), [(0.1, 0.05517, 5737.6), (10, 0.04151, 5885.1)])
def test_abilene_gives_the_reference_values(abilene, solver, theta, peak, total):
    topology, demand = abilene
    decision, forwarding = plan(topology, demand, theta=theta, solver=solver)
    load = forwarding.load(demand)
    assert ((load / topology.capacity).max(), load.sum()) == pytest.approx((peak, total), rel=2e-4)
    assert not decision.sleep


@pytest.mark.parametrize("solver", ["lp", "dual"])
def test_of_abilenes_many_optima_at_theta_one_it_takes_the_lowest_peak(abilene, solver):
    """A unit off the busiest link costs one more hop, and at θ = 1 the two cancel."""
    summary = plan(*abilene, solver=solver)[0].summary
    for peak, total in [(0.05517, 5737.6), (0.04521, 5836.4)]:
        assert summary["cost"] == pytest.approx(peak + total / 9920, rel=2e-5)
    assert summary["max_utilization"] == pytest.approx(0.04271, rel=2e-4)


def test_sparse_empties_links_that_a_full_matrix_keeps_busy(abilene):
    assert len(plan(*abilene, sparse=True)[0].sleep) >= 3


@pytest.mark.parametrize("theta", [0.1, 1, 10])
@pytest.mark.parametrize("seed", range(6))
def test_lp_is_optimal_and_dual_within_two_percent(seed, theta):
    topology, demand = random_case(seed)
    least = least_cost(topology, demand, theta)
    for solver, tolerance in [("lp", 1e-3), ("dual", 0.02)]:
        load = plan(topology, demand, theta=theta, solver=solver)[1].load(demand)
        assert cost(topology, load, theta) == pytest.approx(least, rel=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_algorithm_1_by_itself_climbs_to_the_optimum_from_below(seed):
    topology, demand = random_case(seed)
    ascent, least = Ascent(Problem(topology, demand, 3, 0.9)), least_cost(topology, demand, 3)
    ascent.climb(500, Budget(math.inf))
    assert 0.98 * least < ascent.bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("parameters", [{}, {"solver": "dual"}, {"sparse": True}, {"seconds": 0.002}], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_every_pair_has_a_route_and_every_path_is_shortest_under_the_weights(seed, parameters):
    topology, demand = random_case(seed)
    decision, forwarding = plan(topology, demand, theta=5, **parameters)
    weight, graph = decision.payload.weight, nx.MultiDiGraph()
    for arc in np.flatnonzero(topology.arcs_without(decision.sleep)):
        graph.add_edge(topology.tail[arc], topology.head[arc], weight=weight[arc])
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    for arc, target in np.argwhere(forwarding.weights):
        assert arc // 2 not in decision.sleep
        detour = weight[arc] + distance[topology.head[arc]][target]
        assert detour == pytest.approx(distance[topology.tail[arc]][target], rel=1e-6)
    assert set(forwarding.delivered) == {everyone(len(demand))}
    assert forwarding.load(demand).sum() == pytest.approx(decision.summary["total_load"], rel=1e-3)


def test_idle_links_sleep_but_for_the_widest_that_connect():
    links = [Link((0, 1), 1000), Link((1, 2), 1000), Link((0, 2), 2500)]
    topology = topology_of(Network("triangle", tuple(map(Router, "abc")), tuple(links)))
    decision, _ = plan(topology, np.array([[0, 10.0, 0], [0, 0, 0], [0, 0, 0]]), theta=0.01)
    assert decision.sleep == {1}
    assert "connected" in decision.reasons[2]


@pytest.mark.parametrize("solver", ["lp", "dual"])
def test_a_problem_with_no_solution_is_balanced_with_every_link_awake(solver):
    links = [Link((0, 1), 100), Link((0, 1), 300), Link((1, 2)), Link((1, 2))]
    topology = topology_of(Network("thin", tuple(map(Router, "abc")), tuple(links)))
    demand = np.array([[0, 480.0, 0], [0, 0, 0], [0, 0, 0]])
    decision, forwarding = plan(topology, demand, solver=solver, sparse=True)
    assert not decision.sleep
    assert "90% of capacity, and there is none" in decision.summary["reason"]
    assert forwarding.load(demand)[[0, 2]] == pytest.approx([120, 360], rel=1e-3)


@pytest.mark.parametrize("solver", ["lp", "dual"])
def test_out_of_time_gives_a_plan_no_worse_than_spf_and_a_true_gap(solver):
    topology, demand = random_case(5)
    decision, forwarding = plan(topology, demand, seconds=0.002, theta=10, solver=solver)
    found = cost(topology, forwarding.load(demand), 10)
    assert decision.summary["out_of_time"]
    assert found <= cost(topology, shortest_paths(topology).load(demand), 10) * 1.001
    assert 0 < found * (1 - decision.summary["gap"]) <= least_cost(topology, demand, 10) * 1.001 < found


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_rates_does_not_matter(scale):
    network = random_network(1, 8, 8)
    demand = gravity(network).matrices[0]
    scaled = Network("scaled", network.routers, tuple(Link(link.ends, link.capacity * scale) for link in network.links))
    usual, other = plan(topology_of(network), demand)[0], plan(topology_of(scaled), demand * scale)[0]
    assert other.summary["cost"] == pytest.approx(usual.summary["cost"])
