import numpy as np

from lab import Lab
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.traffic import Traffic
from tests.routerd.networks import demand, network

WHEEL = network("a-b b-c c-d d-a a-c:1.5 b-d:1.5")


async def test_a_cut_loses_nothing_and_then_links_wake_against_the_next():
    async with Lab(WHEEL, scheme="resilient", wake=10, sim=True) as lab:
        await lab.offer("gravity:0.1")
        await lab.until(lambda: len(lab.asleep) == 2)
        rows = (await lab.show("b", "scheme"))["links"]
        assert all("single point of failure" in row["reason"] for row in rows if row["state"] == "awake")
        for _ in range(2):
            await lab.cut(*next(link for link in lab.links if link not in lab.asleep and not _is_cut(lab, link)))
            await lab.wait(30)
        assert lab.events("link.waking")
        assert [(fault.outage, fault.lost, fault.loops) for fault in lab.faults] == [(0, 0, [])] * 2


def _is_cut(lab, link):
    return any(set(fault.routers) == set(link) for fault in lab.faults)


def test_links_wake_ahead_of_a_ramp():
    """The ramp fills two links in less time than a port takes to wake, counted from when they pass the cap."""
    bundle = network(" ".join(["a-b"] * 8))
    rates = [100] * 10 + list(range(100, 3400, 110)) + [3400] * 12
    traffic = Traffic(np.array([demand(bundle, a_b=rate) for rate in rates]))

    def replay(scheme, **parameters):
        return simulate(Options(bundle, scheme, parameters, traffic, step=1, wake=10))

    ahead, behind = replay("resilient"), replay("guarded", protect=True)
    assert len(ahead.intervals[9].asleep) == len(behind.intervals[9].asleep) == 6
    assert ahead.summary.seconds_overloaded == 0 < behind.summary.seconds_overloaded
