import numpy as np
import pytest

from routerd.router import core
from routerd.routing import view
from tests.routerd.networks import Running, random_network


@pytest.mark.parametrize("seed", range(4))
def test_a_view_made_from_a_recent_one_is_the_one_made_from_scratch(seed, monkeypatch):
    views = []

    def compared(database, own):
        views.append(view.build_view(database, own))
        assert views[-1] == view._view(*view._connected(database.adverts(), own))
        return views[-1]

    monkeypatch.setattr(core, "build_view", compared)
    running = Running(random_network(seed), scheme="speed", seed=seed)
    running.do(running.sim.offer(1 - np.eye(len(running.network.routers))))
    for wire in ("intact", "cut", "intact"):
        running.do(running.sim.set_wire(0, wire))
        running.sim.advance(3)
    assert any(each.off for each in views) and any(each.requested for each in views)
