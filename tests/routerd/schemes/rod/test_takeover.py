import pytest

from lab import Lab
from tests.routerd.networks import network

MESH = network("a-b a-e b-c c-d d-e b-e b-d c-e", capacity=100.0)


def rod(net):
    return Lab(net, scheme="rod", parameters={"sparse": True}, sim=True)


@pytest.mark.parametrize("delay", [0, 0.005, 0.03, 0.06, 0.15])
async def test_the_coordinator_dies_while_its_plan_takes_effect(delay):
    async with rod(MESH) as lab:
        await lab.offer({("b", "d"): 10})
        await lab.until(lambda: lab.asleep)
        plans = len(lab.events("coordinator.planned"))
        await lab.offer({("b", "d"): 80, ("e", "c"): 60, ("c", "b"): 30})
        while len(lab.events("coordinator.planned")) == plans:
            await lab.wait(0.002)
        await lab.wait(delay)
        await lab.kill("a")
        await lab.until(lambda: lab.events("coordinator.planned", "b") and lab.delivers)
    assert [fault.loops for fault in lab.faults] == [[]]


async def test_each_side_of_a_partition_plans_for_itself():
    async with rod(network("a-b b-c a-c d-e e-f d-f c-d", capacity=100.0)) as lab:
        await lab.offer({("a", "b"): 10, ("d", "e"): 10})
        await lab.until(lambda: lab.asleep)
        await lab.cut("c", "d")
        await lab.until(lambda: lab.events("coordinator.planned", "d") and not lab.asleep)
        await lab.wait(1)
        # Alone, each triangle does as well by splitting its flow, and ROD takes the lower peak.
        interval = await lab.measure()
        assert (interval.max_utilization, interval.undelivered) == pytest.approx((0.05, 0), abs=1e-6)
