"""The routes and the bounds, against plain routing and a linear program that is written out in full."""

import numpy as np
import pytest
from scipy.optimize import linprog

from lab.advice.routes import Routing
from lab.advice.worst_case import Prover, WorstCase, most_gained
from lab.model.generators import gravity
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.model.budget import Budget
from routerd.routing.shortest_paths import awake_weights, shortest_paths


def shares(topology, down):
    """[arc, flow], one flow at a time."""
    size, forwarding = len(topology.routers), shortest_paths(topology, down)
    pairs = [forwarding.load(np.eye(1, size**2, pair).reshape(size, size)) for pair in range(size**2)]
    own = [
        pairs[topology.tail[arc] * size + topology.head[arc]] if arc // 2 in down else row
        for arc, row in enumerate(np.eye(len(topology.arcs)))
    ]
    return np.array(pairs + own).T


def ring_with_chords(seed):
    """Its weights often tie, and differ each way."""
    chance = np.random.default_rng(seed)
    pairs = [*((index, (index + 1) % 6) for index in range(6)), (0, 3), (1, 4), (2, 5)]
    links = (Link(ends, chance.choice([100, 400]), tuple(chance.integers(1, 4, 2).tolist())) for ends in pairs)
    return Network("ring", tuple(map(Router, "abcdef")), tuple(links))


@pytest.mark.parametrize("seed", range(5))
def test_an_arc_is_cleared_exactly_if_no_matrix_overloads_it(seed):
    network, asleep = ring_with_chords(seed), frozenset({seed})
    topology = topology_of(network)
    spf, arcs, capacity = Routing.today(topology, Budget(np.inf)), np.arange(len(topology.arcs)), topology.capacity
    loads = shortest_paths(topology).load(gravity(network, 0.6, seed).matrices[0])
    prover, plan = Prover(spf, capacity, Budget(np.inf)), spf.after(spf.move(awake_weights(topology, asleep)))
    for failure, failed in enumerate([frozenset({5}), frozenset({6, 7})]):
        planned = plan.users + plan.move(awake_weights(topology, asleep | failed)).of(0, spf.flows)
        assert planned.toarray() == pytest.approx(shares(topology, asleep | failed))

        today = shares(topology, frozenset())
        meters, readings = np.vstack([today, shares(topology, failed)]), np.concatenate([loads, capacity])
        most = [-linprog(-row, meters, readings).fun for row in planned.toarray()]
        moves = spf.move(awake_weights(topology, asleep | failed))
        assert (loads + most_gained(spf, moves, loads)[0] >= np.array(most) - 1e-6).all()
        spf_shift = spf.move(awake_weights(topology, failed)).of(0, spf.flows)
        case = WorstCase(prover, failure, spf_shift, arcs, planned, np.outer([*loads, 0], [0.5, 1]))
        for arc in np.flatnonzero(most).tolist():
            assert case.bound(arc, 0.99 * most[arc]).mbps >= 0.99 * most[arc]
            assert most[arc] - 1e-6 <= case.bound(arc, 1.01 * most[arc]).mbps <= 1.01 * most[arc]
