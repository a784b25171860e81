import pytest

from routerd.model.actions import Log, Send
from routerd.model.events import PortChanged, PortStatus, Received
from routerd.model.loop_lag import LoopLag
from routerd.router.core import Router
from tests.routerd.networks import Running, network


def lost_adjacencies(stalls):
    """Two routers that each get the CPU only after the given waits, and hear each other one turn late."""
    configs = Running(network("a-b")).sim.deployment.configs
    routers, inboxes = (
        [Router(config, 0.0, 1) for config in configs],
        [[PortChanged(0, PortStatus.UP)] for _ in configs],
    )
    now, events = 0.0, []
    for turn, stall in enumerate([0.01] * 40 + stalls):
        now += stall
        side = turn % 6 // 3  # each runs three times while the other is starved
        for event in inboxes[side]:
            routers[side].handle(event, now)
        actions, inboxes[side] = routers[side].poll(now), []
        inboxes[1 - side] += [Received(0, action.datagram) for action in actions if isinstance(action, Send)]
        events += [action.event for action in actions if isinstance(action, Log)]
    assert events.count("link.awake") >= 2
    return events.count("link.failed")


def test_routers_starved_of_cpu_keep_their_adjacency(monkeypatch):
    ever_slower = [0.1 * turn for turn in range(1, 30)]
    assert lost_adjacencies(ever_slower) == 0
    monkeypatch.setattr(LoopLag, "observe", lambda *_: None)
    assert lost_adjacencies(ever_slower) > 0


def test_lag_ignores_jitter_is_bounded_and_fades():
    timers = Running(network("a-b")).sim.deployment.timers
    loop_lag = LoopLag(timers)
    loop_lag.observe(10.0, 10.04)
    assert loop_lag.lag == 0
    loop_lag.observe(10.0, 1000.0)
    assert loop_lag.lag == timers.dead / 2
    for _ in range(2):
        loop_lag.observe(10.0, 1000.0)
    assert loop_lag.lag == 2 * timers.dead
    loop_lag.observe(1030.0, 1030.0)
    assert loop_lag.lag == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("lag", [1.0, 2.5, 4.0])
def test_routes_return_when_a_link_flaps_between_two_plans(lag):
    running = Running(network("a-b b-c c-d a-d"))
    running.until(running.converged)

    def routes():
        """Less the bypasses' labels, which are new each time."""
        return [{to: route[:2] for to, route in router.table.routes.items()} for router in running.sim.routers]

    running.until(lambda: all(route[1] is not None or route[0][1:] for table in routes() for route in table.values()))
    before = routes()
    for router in running.sim.routers:
        router.loop_lag.lag, router.loop_lag._measured_at = lag, running.sim.now
    running.do(running.sim.set_wire(0, "cut"))
    running.sim.advance(0.3)
    running.do(running.sim.set_wire(0, "intact"))
    running.until(lambda: routes() == before, within=60)
