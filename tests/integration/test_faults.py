"""Each kind of fault, on real kernels and in the simulator alike. The lab judges the safety rules throughout.

a ── b       SPEED puts a–c to sleep while the load is light.
 ╲  ╱
  c ── d
"""

import pytest

from lab.campaigns.chaos import run_chaos
from lab.experiment.options import Options
from lab.model.network import Link, Network, Router

KITE = Network(
    "kite",
    tuple(map(Router, "abcd")),
    (Link((0, 1), 1000), Link((1, 2), 1000), Link((0, 2), 1000, (15, 15)), Link((2, 3), 10_000)),
)
SPARE = ("a", "c")
LIGHT = {(source, target): 20 for source in "abcd" for target in "abcd" if source != target}
BRISK = {"hello": 0.2, "dead": 1.2, "retransmit": 0.03, "hold": 0.5, "sample": 0.25}


@pytest.fixture
def kite(routerlab):
    def make(scheme="speed", wake=0.0, **timers):
        return routerlab(KITE, scheme=scheme, wake=wake, timers=BRISK | timers)

    return make


async def rests(lab):
    await lab.offer(LIGHT)
    await lab.until(lambda: lab.asleep == [SPARE] and lab.delivers)


async def delivers_again(lab, traffic=LIGHT):
    await lab.until(lambda: lab.delivers)
    await lab.drain()
    await lab.offer(traffic)
    await lab.wait(0.3)
    assert await lab.drain() == 0
    await lab.offer(traffic)


async def test_links_wake_and_sleep_with_the_load_and_no_packet_is_lost(kite):
    async with kite() as lab:
        await rests(lab)
        for _ in range(2):
            await lab.offer({("a", "c"): 470, ("a", "b"): 470})
            await lab.until(lambda: lab.asleep == [] and [len(path.routers) for path in lab.paths("a", "c")] == [2])
            await rests(lab)
        assert await lab.drain() == 0
    assert len(lab.events("link.asleep", "a")) >= 3


async def test_a_sudden_overload_loses_packets_only_until_a_link_has_woken(kite):
    heavy = {("a", "c"): 800, ("a", "b"): 800}
    async with kite(wake=1.5) as lab:
        await rests(lab)
        await lab.offer(heavy)
        await lab.until(lambda: [len(path.routers) for path in lab.paths("a", "c")] == [2])
        await lab.wait(0.5)
        assert (await lab.measure(0.5)).undelivered < 16
        assert await lab.drain() > 0


@pytest.mark.parametrize("fault", ["cut", "mute"])
async def test_a_failed_link_wakes_the_spare(kite, fault):
    async with kite(wake=0.3) as lab:
        await rests(lab)
        await getattr(lab, fault)("b", "c")
        await lab.until(lambda: lab.asleep == [] and lab.delivers)
        assert await lab.drain() > 0
        await delivers_again(lab)
        await lab.restore("b", "c")
        await rests(lab)
    assert lab.faults[0].outage >= 0.2


async def test_a_link_cut_in_its_sleep_stays_cut_and_the_partition_heals(kite):
    async with kite() as lab:
        await rests(lab)
        await lab.cut(*SPARE)
        await lab.cut("b", "c")
        await lab.until(lambda: lab.asleep == [])
        await lab.offer({("a", "d"): 100})
        assert (await lab.measure(0.5)).undelivered == pytest.approx(100, rel=0.3)
        if lab.backend == "mininet":
            assert "NO-CARRIER" in (await lab.exec("a", "ip", "link", "show", "eth1")).stdout
        await lab.restore(*SPARE)
        await delivers_again(lab)


async def test_a_cut_in_the_middle_of_a_sleep_handshake_and_then_flapping(kite):
    async with kite(quiet=1.0) as lab:
        await lab.offer(LIGHT)
        await lab.until(lambda: lab.events("link.draining"))
        for _ in range(4):
            await lab.cut("a", "b")
            await lab.wait(0.1)
            await lab.restore("a", "b")
            await lab.wait(0.1)
        await lab.cut("a", "b")
        await delivers_again(lab)
        assert lab.asleep == []


async def test_lost_control_packets_lose_no_traffic(kite):
    async with kite(hello=0.1) as lab:
        await lab.lose_control_packets(0.2)
        await rests(lab)
        await lab.offer({("a", "c"): 470, ("a", "b"): 470})
        await lab.until(lambda: lab.asleep == [])
        await rests(lab)
        assert await lab.drain() == 0

        await lab.lose_control_packets(1)
        await lab.until(lambda: lab.events("neighbor.down"))
        await lab.lose_control_packets(0)
        await lab.until(lambda: lab.delivers)


async def test_a_killed_daemon_restarts_over_stale_routes_and_a_sleeping_interface(kite):
    async with kite() as lab:
        await rests(lab)
        await lab.kill("a")
        await lab.wait(0.2)
        assert await lab.drain() == 0, "the kernel goes on forwarding"
        await lab.cut("a", "b")
        await lab.start("a")
        await lab.until(lambda: lab.asleep == [])
        await delivers_again(lab)


async def test_a_stopped_daemon_hands_its_transit_traffic_over(kite):
    async with kite() as lab:
        await rests(lab)
        await lab.drain()
        await lab.offer({("a", "d"): 50, ("d", "a"): 50})
        await lab.stop("b")
        await lab.until(lambda: lab.asleep == [] and [len(path.routers) for path in lab.paths("a", "d")] == [3])
        await lab.wait(0.5)
        assert await lab.drain() == 0


async def test_an_interface_that_an_operator_set_down_is_left_alone(kite):
    async with kite() as lab:
        await rests(lab)
        await lab.set_interface("a", "c", up=False)
        await lab.set_interface("b", "c", up=False)
        await lab.kill("b")
        await lab.start("b")
        await lab.until(lambda: lab.events("link.waking", "c"))
        assert (await lab.measure(1)).failed == [1, 2]
        await lab.set_interface("a", "c", up=True)
        await delivers_again(lab)


async def test_a_chaos_run_on_real_kernels(tmp_path):
    outcome = await run_chaos(Options("abilene", "speed", step=0.6, timers=BRISK), seed=1, out=tmp_path)
    assert outcome.problems == [], outcome.command
    assert outcome.result.backend == "mininet"
    assert outcome.result.faults
    assert outcome.result.packets.received > 0
