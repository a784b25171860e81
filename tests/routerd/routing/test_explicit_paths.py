import pytest

from routerd.model.actions import SetRoute
from routerd.model.outbox import Outbox
from tests.routerd.networks import Running, demand, network

DIAMOND = network("a-d a-b b-c c-d")
LONG_WAY = ((0, 1), (1, 1), (2, 1))


@pytest.fixture
def diamond():
    running = Running(DIAMOND, bypass=False)
    running.until(running.converged)
    running.do(running.sim.offer(demand(DIAMOND, a_d=100)))
    running.router("a").host.steer(3, {LONG_WAY: 4, (): 1})
    return running


def steered(running):
    return running.router("a").host.steered(3)


def carried(running):
    before = running.do(running.sim.counters())
    running.sim.advance(1)
    return (running.do(running.sim.counters()).carried - before.carried)[:, 0].round(6).tolist()


def test_traffic_splits_between_a_path_and_plain_ip(diamond):
    diamond.until(lambda: steered(diamond))
    assert steered(diamond) == {LONG_WAY: 0.8, (): 0.2}
    assert carried(diamond) == [20, 80, 80, 80]


def test_a_path_is_built_from_the_egress_back_and_removed_from_the_ingress_on(diamond, monkeypatch):
    writes, put = [], Outbox.put
    owners = {id(router._outbox): router.config.name for router in diamond.sim.routers}

    def recording(self, action):
        if isinstance(action, SetRoute):
            writes.append((owners[id(self)] + "*" * action.ingress, diamond.sim.now))
        put(self, action)

    monkeypatch.setattr(Outbox, "put", recording)
    diamond.do(diamond.sim.set_control_loss(0.3))
    diamond.until(lambda: steered(diamond))
    diamond.router("a").host.steer(3, {})
    diamond.until(lambda: not any(router.signalling.paths for router in diamond.sim.routers))
    assert [who for who, _ in writes] == ["c", "b", "a", "a*", "a*", "a", "b", "c"]
    assert writes[5][1] - writes[4][1] >= diamond.router("a").config.timers.quiet - 1e-9


def test_a_failed_path_is_left_at_once_and_rebuilt_when_it_heals(diamond):
    diamond.until(lambda: steered(diamond))
    diamond.do(diamond.sim.set_wire(diamond.link("b-c"), "cut"))
    diamond.until(lambda: not steered(diamond), within=0.1)
    assert carried(diamond) == [100, 0, 0, 0]
    assert not any(router.signalling.paths for router in diamond.sim.routers)
    diamond.do(diamond.sim.set_wire(diamond.link("b-c"), "intact"))
    diamond.until(lambda: steered(diamond))


def test_a_path_is_rebuilt_after_a_router_on_it_restarts(diamond):
    diamond.until(lambda: steered(diamond))
    diamond.do(diamond.sim.kill_router(2))
    diamond.do(diamond.sim.start_router(2))
    diamond.until(lambda: diamond.router("c").signalling.routes() and steered(diamond))
    assert carried(diamond) == [20, 80, 80, 80]
