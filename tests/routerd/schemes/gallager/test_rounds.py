"""The descent as routers run it, over bare queues that deliver in any order."""

import random
from collections import deque

import numpy as np
import pytest

from lab.campaigns.chaos import random_network
from lab.formats import read_network, read_traffic
from lab.model.generators import flows, gravity
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.protocol.codec import Malformed, pack, unpack
from routerd.protocol.messages import Version
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import everyone
from routerd.schemes.gallager.cost import LinkCost
from routerd.schemes.gallager.dag import diameter, first_splits, height_dag
from routerd.schemes.gallager.descent import Descent
from routerd.schemes.gallager.messages import Message, Report
from routerd.schemes.gallager.rounds import MOST_ROUNDS, OutOfStep, Rounds, round_length
from scripts.papers._optimum.gallager import link_cost, optimum

VERSION = Version(1, b"")


class Routers:
    def __init__(self, network, energy_weight=1.0, adaptive=False, step=None):
        self.topology = topology = topology_of(network)
        self.cost = link_cost(topology, energy_weight)
        self.wires = [deque() for _ in topology.arcs]
        self.arcs = [[arc for arc, _ in leaving] for leaving in topology.leaving]
        self.weights_after = {}
        self.rounds = [self._router(router, energy_weight, adaptive, step) for router in range(len(self.arcs))]

    def _router(self, router, energy_weight, adaptive, step):
        topology, arcs = self.topology, self.arcs[router]
        cost = LinkCost(topology.capacity[arcs], self.cost.largest, energy_weight)
        descent = Descent(cost, router, first_splits(topology).weights[arcs], adaptive, step)

        def finished():
            blank = np.zeros((len(topology.arcs), len(topology.routers)))
            self.weights_after.setdefault(rounds.round, blank)[arcs] = descent.split

        def send(link, report):
            self.wires[arcs[link]].append(report)

        rounds = Rounds(descent, VERSION, round_length(diameter(topology), adaptive), 0.01, send, finished)
        return rounds

    def run(self, matrix, seed=0):
        """The forwarding after each round so far, once nobody has more to say."""
        chance = random.Random(seed)
        for rounds, demand in zip(self.rounds, matrix, strict=True):
            rounds.start(demand)
        while busy := [arc for arc, wire in enumerate(self.wires) if wire]:
            for arc in chance.sample(busy, (len(busy) + 1) // 2):
                receiver = self.topology.head[arc]
                self.rounds[receiver].receive(self.arcs[receiver].index(arc ^ 1), self.wires[arc].popleft())
        assert all(rounds.quiescent and rounds.round == len(self.weights_after) for rounds in self.rounds)
        return [Forwarding(self.topology, weights) for weights in self.weights_after.values()]

    def excess(self, forwarding, matrix, dag=None):
        best = optimum(self.topology, matrix, self.cost.energy_weight, dag, gap=1e-4)
        return self.cost.value(forwarding.load(matrix)).sum() / best.bound - 1


def named(size, links):
    return Network("test", tuple(Router(f"r{index}") for index in range(size)), tuple(links))


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    ("network", "traffic"),
    [("abilene/topo-2003-04-10.txt", "abilene/AbileneTM"), ("geant/topology.xml", "geant/2005-01-02")],
)
def test_fifteen_rounds_come_within_one_percent_on_measured_traffic(data, network, traffic, adaptive):
    source = read_network(data / network)
    matrix = read_traffic(data / traffic, source).traffic.matrices[0]
    routers = Routers(source.network, adaptive=adaptive)
    history = routers.run(matrix)
    assert routers.excess(history[:15][-1], matrix, None if adaptive else height_dag(routers.topology)) < 0.01


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("seed", range(9))
def test_random_networks_reach_their_optimum_with_no_loop_in_any_round(seed, adaptive):
    network = random_network(seed, 5, 12)
    matrix = (gravity(network, 0.6, seed) if seed % 2 else flows(network, 4, 0.6, seed)).matrices[0]
    routers = Routers(network, (0, 0.5, 1)[seed % 3], adaptive)
    history = routers.run(matrix)
    assert {mask for forwarding in history for mask in forwarding.delivered} == {everyone(len(matrix))}
    assert routers.excess(history[-1], matrix, None if adaptive else height_dag(routers.topology)) < 0.01
    assert len(history) < MOST_ROUNDS


def test_the_order_of_delivery_changes_nothing():
    network = random_network(3, 8, 8)
    matrix = gravity(network).matrices[0]
    first, second = (Routers(network, adaptive=True).run(matrix, seed) for seed in (1, 2))
    assert np.array_equal(first[-1].weights, second[-1].weights)


def test_a_marginal_distance_is_the_slope_of_the_whole_cost():
    network = random_network(5, 8, 8)
    matrix, routers = gravity(network, 0.5).matrices[0], Routers(network, 0.5)
    forwarding = routers.run(matrix)[-1]
    more = matrix.copy()
    more[6, 1] += 0.01
    before, after = (routers.cost.value(forwarding.load(demand)).sum() for demand in (matrix, more))
    assert routers.rounds[6].descent.distance[1] == pytest.approx((after - before) / 0.01, rel=0.01)


def test_rounds_grow_longer_where_the_best_paths_far_outrun_the_diameter():
    """A wheel with thin spokes: two hops across, but its traffic belongs on the rim."""
    rim = [Link((router, router % 12 + 1), 10_000) for router in range(1, 13)]
    routers = Routers(named(13, [*rim, *(Link((0, router), 100) for router in range(1, 13))]), adaptive=True)
    matrix = np.zeros((13, 13))
    matrix[7, 1] = 100
    assert routers.excess(routers.run(matrix)[-1], matrix) < 0.01
    (length,) = {rounds.length for rounds in routers.rounds}
    assert length > round_length(2, adaptive=True)


def test_a_step_that_never_settles_still_ends():
    routers = Routers(named(2, [Link((0, 1), 1000), Link((0, 1), 3000)]), step=10)
    assert len(routers.run(np.array([[0, 500.0], [0, 0]]))) == MOST_ROUNDS
    assert routers.rounds[0].exhausted


def report(*numbers):
    return Report(VERSION, 0, 0, 2, np.array(numbers, dtype="<f4").tobytes())


@pytest.mark.parametrize("numbers", [(np.nan, 0, 0, 0), (0, -1, 0, 0), (0, 0, np.inf, 0), (0, 0, 0, np.nan), (0, 0, 0)])
def test_a_report_with_a_bad_number_does_not_decode(numbers):
    table = np.array(numbers, dtype="<f4").tobytes()
    assert unpack(pack([1, VERSION, 0, 0, 2, bytes(16)]), Message) == report(0, 0, 0, 0)
    with pytest.raises(Malformed):
        unpack(pack([1, VERSION, 0, 0, 2, table]), Message)


def test_reports_of_the_wrong_size_or_too_far_ahead_are_refused():
    rounds = Routers(named(2, [Link((0, 1))])).rounds[0]
    with pytest.raises(OutOfStep, match="does not fit"):
        rounds.receive(0, report(*[0] * 12))
    rounds.receive(0, report(*[0] * 8))
    rounds.receive(0, report(*[0] * 8))
    with pytest.raises(OutOfStep, match="does not wait"):
        rounds.receive(0, report(*[0] * 8))
