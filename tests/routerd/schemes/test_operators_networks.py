"""Every scheme in the simulator, with bundles, exits and traffic that no router counts."""

from dataclasses import replace

import pytest

from lab import Lab
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Link, Network, Router
from routerd.protocol.flood_threshold import FloodThreshold
from scripts.checks import failures
from tests.routerd.networks import network

SLEEPERS = "resilient", "guarded", "greente", "rod", "hypnos", "speed", "eate"
CHAIN = Network("chain", tuple(map(Router, "abc")), (Link((0, 1), 6000, members=6), Link((1, 2), 10_000)))


@pytest.mark.parametrize("scheme", SLEEPERS)
async def test_members_follow_the_load_and_a_lost_one_is_replaced(scheme):
    async with Lab(CHAIN, scheme=scheme, sim=True) as lab:
        await lab.offer({("a", "c"): 300})
        await lab.until(lambda: len(lab.asleep) == 4)
        await lab.offer({("a", "c"): 1200})
        await lab.until(lambda: len(lab.asleep) == 3, timeout=60)
        await lab.wait(10)
        busy = [member for member, (onward, _) in enumerate((await lab.measure()).load, 1) if onward]
        await lab.cut("a", "b", which=busy[0])
        await lab.wait(20)
        assert len(lab.asleep) == 2
        assert (await lab.measure()).max_utilization == pytest.approx(0.4, abs=0.01)
        assert [fault.outage for fault in lab.faults] == [0]


@pytest.mark.parametrize("scheme", ["resilient", "guarded", "greente", "speed"])
async def test_load_that_no_router_counts_is_planned_for(scheme, monkeypatch):
    consider = FloodThreshold.consider
    monkeypatch.setattr(FloodThreshold, "consider", lambda self, sample: consider(self, replace(sample, demand={})))
    async with Lab(network("a-b a-b a-b a-b"), scheme=scheme, parameters={"max_utilization": 0.5}, sim=True) as lab:
        await lab.offer({("a", "b"): 1200})
        await lab.wait(20)
        assert len(lab.asleep) == 1
        assert lab.events("load.unexplained")[0]["mbps"] == pytest.approx(1200)


@pytest.mark.parametrize(
    ("scheme", "parameters", "peak", "cause"),
    [
        ("resilient", {"time_limit": 1e-6}, 0.1, "raise time_limit"),
        ("guarded", {}, 1.2, "overloaded even with every link awake"),
        ("greente", {}, 3, "no plan was found under the cap"),
        ("rod", {}, 3, "there is none"),
    ],
)
def test_a_solver_that_ends_without_a_plan_gives_a_notice(scheme, parameters, peak, cause):
    options = Options(network("a-b b-c c-d d-a a-c b-d"), scheme, parameters, f"gravity:{peak}", step=3)
    (notice,) = [notice for notice in simulate(options).notices if "without a plan" in notice]
    assert cause in notice


@pytest.mark.parametrize("seed", range(3))
def test_no_single_failure_harms_what_the_kernels_hold(seed):
    assert failures.check(seed, most=7)["asleep"]
