"""Gallager's splits on real packets."""

import numpy as np
import pytest

from lab import Lab
from lab.model.network import Link, Network, Router


async def settle(lab):
    """Until a whole second, with two readings of the counters in it, has passed without a change of route."""

    async def steady():
        unchanged = (await lab.measure(1)).route_changes == 0
        states = [await lab.show(router, "scheme") for router in lab.routers]
        return unchanged and all(state["state"] == "quiescent" for state in states)

    await lab.until(lambda: lab.events("gallager.quiescent"))
    await lab.until(steady)


async def test_real_packets_cost_the_energy_that_the_simulator_finds():
    energy = {}
    for sim in (True, False):
        parameters = {"energy_weight": 1, "dag": "adaptive"}
        async with Lab("abilene", scheme="gallager", parameters=parameters, power="quadratic", sim=sim) as lab:
            await lab.offer("gravity")
            await settle(lab)
            interval = await lab.measure(2)
            assert await lab.drain() == 0
        energy[lab.backend] = interval.watts / interval.offered**2  # a busy machine may send less than was asked
    assert energy["mininet"] == pytest.approx(energy["sim"], rel=0.05)


async def test_two_splits_in_series_each_keep_their_ratio(routerlab):
    """Two diamonds in a row. At the least energy each branch carries traffic in proportion to its capacity."""
    branches = [(0, 1, 3, 3000), (0, 2, 3, 7000), (3, 4, 6, 6000), (3, 5, 6, 4000)]
    links = [Link(ends, capacity) for start, via, end, capacity in branches for ends in ((start, via), (via, end))]
    network = Network("diamonds", tuple(map(Router, "sabmcdt")), tuple(links))
    async with routerlab(network, scheme="gallager", parameters={"energy_weight": 1}) as lab:
        await lab.offer({("s", "t"): 2000})
        await settle(lab)
        load = np.array((await lab.measure(2)).load)[::2, 0].reshape(2, 2)
        assert await lab.drain() == 0
    assert load / load.sum(axis=1, keepdims=True) == pytest.approx(np.array([[0.3, 0.7], [0.6, 0.4]]), abs=0.05)
