"""The routes and the bounds, against plain routing and a linear program that is written out in full."""

import numpy as np
import pytest
from scipy.optimize import linprog

from lab.advice.routes import Routes
from lab.advice.worst_case import Prover, WorstCase
from lab.campaigns.chaos.networks import random_network
from lab.model.generators import gravity
from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.routing.shortest_paths import shortest_paths


def shares(topology, down):
    """[arc, flow], one flow at a time."""
    size, forwarding = len(topology.routers), shortest_paths(topology, down)
    pairs = [forwarding.load(np.eye(1, size**2, pair).reshape(size, size)) for pair in range(size**2)]
    own = [
        pairs[topology.tail[arc] * size + topology.head[arc]] if arc // 2 in down else row
        for arc, row in enumerate(np.eye(len(topology.arcs)))
    ]
    return np.array(pairs + own).T


@pytest.mark.parametrize("seed", range(8))
def test_an_arc_is_cleared_exactly_if_no_matrix_overloads_it(seed):
    network = random_network(seed, 6, 8)
    topology = topology_of(network)
    spf, arcs, capacity = Routes(topology), np.arange(len(topology.arcs)), topology.capacity
    plan = Routes(topology, frozenset({min(spf.cuts)}))
    loads = shortest_paths(topology).load(gravity(network, 0.6, seed).matrices[0])
    prover = Prover(spf, Budget(np.inf))
    for failed in (frozenset(), *(frozenset({link}) for link in sorted(plan.cuts)[:2])):
        planned, all_awake = shares(topology, plan.asleep | failed), shares(topology, failed)
        assert plan.shares_after(failed, arcs).toarray() == pytest.approx(planned)
        meters, readings = np.vstack([shares(topology, frozenset()), all_awake]), np.concatenate([loads, capacity])
        most = np.array([-linprog(-row, meters, readings).fun for row in planned])
        assert (prover.cut_bounds(plan.shares_after(failed, arcs), loads[:, None])[:, 0] >= most - 1e-6).all()

        worse = (planned > all_awake + 1e-9).any(axis=1)
        if peak := (most / capacity)[worse].max(initial=0):
            below, above = (WorstCase(prover, plan, failed, capacity * peak * x, arcs >= 0) for x in (0.99, 1.01))
            assert above.overload(loads) is None
            overload = below.overload(loads)
            assert planned[overload.arc] @ overload.flows == pytest.approx(most[overload.arc])
            assert (meters @ overload.flows <= readings + 1e-3).all()
            assert below.proven(np.outer(loads, [1, 0.01])).tolist() == [False, True]
