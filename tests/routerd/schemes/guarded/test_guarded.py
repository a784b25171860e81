import numpy as np
import pytest

from lab import Lab
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.traffic import Traffic
from tests.routerd.planning.link_removal.reference import network_of

TRIANGLE = network_of((0, 1), (1, 2), (0, 2))
INPUTS = {
    "abilene": ("abilene/topo-2003-04-10.txt", "abilene/X01-first36"),
    "geant": ("geant/topology.xml", "geant/2005-01-02/IntraTM-2005-01-02-00-00.xml"),
    "geant at noon": ("geant/topology.xml", "geant/2005-01-02/IntraTM-2005-01-02-12-00.xml"),
}


@pytest.mark.parametrize(
    ("case", "protect", "greedy"),
    [
        ("abilene", False, 4),
        ("abilene", True, 3),
        ("geant", False, 14),
        ("geant", True, 8),
        ("geant at noon", False, 15),
        ("geant at noon", True, 11),
    ],
)
def test_at_least_as_many_links_sleep_as_after_one_greedy_pass(data, case, protect, greedy):
    network, traffic = (data / name for name in INPUTS[case])
    result = simulate(Options(network, "guarded", {"protect": protect}, traffic, matrices="0:1", step=5, sim=True))
    assert len(result.intervals[0].asleep) >= greedy and result.summary.max_utilization <= 0.5
    assert not result.violations and not result.crashes


def test_bursts_that_keep_coming_wake_a_link_once():
    rates = [5, 5, 30, 5, 30, 5, 5, 30, *[5] * 14]  # the wake-up has doubled the memory of 10 s
    traffic = Traffic(np.array([rate * (1 - np.eye(3)) for rate in rates]))
    result = simulate(Options(TRIANGLE, "guarded", traffic=traffic, step=2, sim=True))
    assert (result.summary.sleeps, result.summary.wakes) == (2, 1)
    assert result.summary.max_utilization <= 0.5 and len(result.intervals[-1].asleep) == 1


async def test_every_router_and_the_log_say_why_a_link_sleeps_or_wakes():
    async with Lab(network_of((0, 1), (1, 2), (0, 2), (2, 3)), scheme="guarded", sim=True) as lab:
        await lab.until(lambda: lab.asleep)
        assert "saves 120 W" in lab.events("link.draining")[0]["reason"]
        await lab.offer({(a, b): 30 for a in ("r0", "r1", "r2") for b in ("r0", "r1", "r2") if a != b})
        await lab.until(lambda: not lab.asleep)
        assert "max_utilization" in lab.events("link.waking")[0]["reason"]
        await lab.wait(1)
        for router in lab.routers:
            rows = (await lab.show(router, "scheme"))["links"]
            assert [row["guarantee"] for row in rows] == ["max_utilization"] * 3 + ["connectivity"]
            assert "60.0%" in rows[0]["reason"]


async def test_an_overload_that_no_plan_can_cure_is_named_as_the_reason():
    async with Lab(network_of((0, 1), (1, 2), (0, 2), (2, 3)), scheme="guarded", sim=True) as lab:
        await lab.offer({("r2", "r3"): 99})
        await lab.wait(4)
        assert {row["guarantee"] for row in (await lab.show("r1", "scheme"))["links"]} == {"overload"}
