"""What a real lab says of energy and overload, and that its checks fire on faults planted in real kernels."""

import os
import signal

import pytest

from lab import Lab
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.model.scenario import Scale, Scenario

QUICK = {"hello": 0.25, "dead": 1}


async def test_both_back_ends_agree_on_energy_and_on_an_overload_of_two_seconds():
    scenario = Scenario((Scale(3, 14), Scale(5, 1)))
    results = [
        await runner.run(prepare(Options("abilene", "speed", {}, "gravity:0.1", scenario=scenario, step=9, sim=sim)))
        for sim in (True, False)
    ]
    simulated, real = (result.summary for result in results)
    assert simulated.energy_saving > 0.03
    assert abs(real.energy_joules - simulated.energy_joules) < 0.02 * simulated.spf_energy_joules
    assert simulated.seconds_overloaded == 2
    assert real.seconds_overloaded == pytest.approx(2, abs=results[1].resolution)
    assert real.peak_offered_utilization > 1.3
    assert real.loss_by_cause.overload == pytest.approx(real.loss, rel=0.01)
    assert real.exposure.protected_share == simulated.exposure.protected_share
    assert [result.violations for result in results] == [[], []]


@pytest.mark.parametrize(
    ("command", "accusation"),
    [
        ("ip route add 10.0.2.0/24 dev host", "traffic for c is lost at a"),
        ("ip route add 10.0.2.2/32 dev host", "packets did not reach their hosts"),
    ],
)
async def test_a_packet_that_comes_out_at_the_wrong_site_is_lost(runtime, triangle, command, accusation):
    async with Lab(triangle, check=False) as lab:
        assert (await lab.exec("a", *command.split())).returncode == 0
        await lab.offer({("a", "b"): 100, ("a", "c"): 100})
        await lab.wait(0.5)
        assert await lab.drain() == pytest.approx(0.5, abs=0.01)
    assert any(found.rule == "S1" and accusation in found.message for found in lab.violations)


async def test_a_daemon_that_is_stuck_is_not_excused(runtime, triangle):
    """To the kernel, a stopped process is like a scheme that blocks: it does not ask for a processor."""
    async with Lab(triangle, timers=QUICK, check=False) as lab:
        pid = (await lab._backend._call("pids"))[1]
        await lab.offer({("a", "b"): 100})
        await lab.wait(1)
        os.kill(pid, signal.SIGSTOP)
        try:
            await lab.until(lambda: any("not excused" in notice for notice in lab._injector.notices) and lab.violations)
        finally:
            os.kill(pid, signal.SIGCONT)
        await lab.until(lambda: lab.delivers)
    assert lab.faults == []
    assert "traffic for b" in lab.violations[0].message
