"""ROD in whole routers, in the simulator."""

import asyncio

import pytest

from lab import Lab
from lab.campaigns.chaos import run_chaos
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Link, Network, Router
from routerd.planning.highs import Program, Solution, Status

SQUARE = Network("square", tuple(map(Router, "abcd")), tuple(Link((at, (at + 1) % 4), 1000) for at in range(4)))


def square(**parameters):
    return Lab(SQUARE, scheme="rod", parameters=parameters, sim=True)


@pytest.mark.parametrize(("theta", "peak", "total"), [(0.1, 0.05517, 5737.6), (10, 0.04151, 5885.1)])
def test_abilene_carries_the_planned_loads(data, theta, peak, total):
    network, traffic = data / "abilene/topo-2003-04-10.txt", data / "abilene/AbileneTM"
    result = simulate(Options(network, "rod", {"theta": theta}, traffic, matrices="0", step=12))
    (interval,) = result.intervals
    assert (interval.max_utilization, sum(map(sum, interval.load))) == pytest.approx((peak, total), rel=0.002)
    assert (result.violations, result.crashes, result.summary.loss) == ([], [], 0)


@pytest.mark.parametrize("demand", ["measured", "tomogravity"])
async def test_an_idle_link_sleeps_and_wakes_for_more_traffic_with_no_loss(demand):
    async with square(demand=demand) as lab:
        await lab.offer({("a", "b"): 100})
        await lab.until(lambda: lab.asleep)
        await lab.offer({("a", "b"): 930})
        await lab.until(lambda: not lab.asleep)
        await lab.wait(5)
        assert (await lab.measure()).max_utilization == pytest.approx(0.9, abs=0.005)
        assert await lab.drain() == 0


async def test_another_coordinator_takes_over():
    async with square(theta=10) as lab:
        await lab.offer({("b", "c"): 100})
        await lab.until(lambda: lab.events("coordinator.planned", "a"))
        await lab.kill("a")
        await lab.until(lambda: lab.events("coordinator.planned", "b"))
        assert (await lab.show("d", "scheme"))["coordinator"] == "b"


async def test_a_solver_that_fails_wakes_every_link_and_says_why(monkeypatch):
    async with square() as lab:
        await lab.offer({("a", "b"): 100})
        await lab.until(lambda: lab.asleep)
        monkeypatch.setattr(Program, "solve", lambda *_: Solution(Status.FAILED, "singular basis"))
        await lab.offer({("a", "b"): 200})
        await lab.until(lambda: not lab.asleep)
        assert "singular basis" in (await lab.show("c", "scheme"))["reason"]


async def test_show_gives_weights_and_planned_loads():
    async with square(theta=10) as lab:
        await lab.offer({("a", "b"): 100})
        await lab.wait(6)
        links = {row["link"]: row for row in (await lab.show("c", "scheme"))["links"]}
    assert links["a–b"]["planned_mbps"] == pytest.approx(50)
    around = links["a–d"]["weight"] + links["c–d"]["weight_back"] + links["b–c"]["weight_back"]
    assert links["a–b"]["weight"] == pytest.approx(around)


@pytest.mark.parametrize("solver", ["lp", "dual"])
@pytest.mark.parametrize("traffic", ["none", "gravity"])
def test_a_network_in_parts_runs(solver, traffic):
    network = Network("parts", tuple(map(Router, "abc")), (Link((0, 1)), Link((1, 0), 2500)))
    result = simulate(Options(network, "rod", {"solver": solver, "sparse": True}, traffic, step=8))
    assert (result.violations, result.crashes, result.summary.loss) == ([], [], 0)
    assert result.intervals[0].asleep == [1]


@pytest.mark.parametrize(("seed", "parameters"), [(0, {}), (1, {"sparse": True}), (2, {"demand": "tomogravity"})])
def test_chaos(seed, parameters):
    assert asyncio.run(run_chaos(Options("random:5:7", "rod", parameters, sim=True), seed, None)).problems == []
