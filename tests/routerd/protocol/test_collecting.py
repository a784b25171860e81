"""Demands go to the coordinator and its stand-by alone."""

import numpy as np
import pytest
from msgspec.structs import replace

from routerd.model.events import Reconfigured
from tests.routerd.networks import Running, network, random_network

LINE = network("a-b b-c c-d d-e")


def offer(running, rate):
    matrix = rate * (1 - np.eye(len(running.network.routers)))
    running.do(running.sim.offer(matrix))
    return matrix


def knows(running, router, matrix):
    known = running.sim.routers[router].host.demands()
    return known.shape == matrix.shape and np.allclose(known, matrix, rtol=2e-3)


@pytest.mark.parametrize("scheme", ["speed", "guarded", "resilient", "greente", "rod"])
def test_only_the_routers_on_the_way_hear_a_demand_and_all_hear_the_loads(scheme):
    running = Running(LINE, scheme=scheme)
    running.until(running.converged).sim.advance(0.2)
    matrix = offer(running, 5)
    running.until(lambda: knows(running, 0, matrix) and knows(running, 1, matrix)).sim.advance(1)
    assert running.router("d").host.demands().any(axis=1).tolist() == [False, False, False, True, True]
    assert running.router("e").host.loads().all()
    assert running.router("e").host.entering() == pytest.approx([20] * 5, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_new_coordinator_is_sent_demands_that_have_not_changed(seed):
    running = Running(random_network(seed), scheme="speed", seed=seed)
    running.until(running.converged)
    matrix = offer(running, 5)
    running.until(lambda: knows(running, 1, matrix)).sim.advance(5)
    running.do(running.sim.set_control_loss(0.1))
    last = running.sim.routers[-1]
    last.handle(Reconfigured(replace(last.config, priority=255)), running.sim.now)
    running.until(lambda: last.installer.plan.topology.coordinator == last.config.id)
    running.until(lambda: knows(running, -1, matrix), within=3)


def test_a_restart_with_the_clock_set_back_outranks_the_old_demands():
    running = Running(LINE, scheme="speed")
    running.until(running.converged).sim.advance(20)
    for router in (3, 4):
        running.do(running.sim.kill_router(router))
        running.do(running.sim.start_router(router))
    running.until(running.converged)
    before = offer(running, 5)
    running.until(lambda: knows(running, 0, before))
    for router in (2, 3, 4):
        running.do(running.sim.kill_router(router))
    running.do(running.sim.step_clock(4, -15))
    after = offer(running, 9)
    for router in (2, 3, 4):
        running.do(running.sim.start_router(router))
    running.until(lambda: knows(running, 0, after), within=10)
