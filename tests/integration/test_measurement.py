"""What a real lab says of energy and overload, and that its checks fire on faults planted in real kernels."""

import pytest

from lab import Lab
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.model.scenario import Scale, Scenario

BLOCKING = """
import time
from routerd.schemes import Scheme

class Blocking(Scheme):
    blocked = False

    def on_sample(self):
        if self.host.config.name == "b" and any(self.host.measured.load) and not self.blocked:
            self.blocked = True
            time.sleep(4)
"""


@pytest.mark.alone
async def test_both_back_ends_agree_on_energy_and_on_an_overload_of_two_seconds():
    scenario = Scenario((Scale(12.5, 14), Scale(14.5, 1)))
    results = [
        await runner.run(prepare(Options("abilene", "speed", {}, "gravity:0.1", scenario=scenario, step=15, sim=sim)))
        for sim in (True, False)
    ]
    simulated, real = (result.summary for result in results)
    assert simulated.energy_saving > 0.09
    assert abs(real.energy_joules - simulated.energy_joules) < 0.02 * simulated.spf_energy_joules
    assert simulated.seconds_overloaded == 2
    assert real.seconds_overloaded == pytest.approx(2, abs=results[1].resolution)
    assert real.peak_offered_utilization > 1.3
    assert real.loss_by_cause.overload == pytest.approx(real.loss, rel=0.01)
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


async def test_a_scheme_that_blocks_is_not_excused(runtime, triangle, tmp_path):
    (tmp_path / "blocking.py").write_text(BLOCKING)
    without_probes = {"probe": 0}  # with them, b's neighbors would keep it reachable
    options = Options(triangle, str(tmp_path / "blocking.py"), traffic="gravity:0.1", step=6, timers=without_probes)
    result = await runner.run(prepare(options))
    assert result.faults == []
    assert any("gave up b" in notice and "not excused" in notice for notice in result.notices)
    assert any("traffic for b" in found.message for found in result.violations)
    assert result.summary.loss_by_cause.no_route == result.summary.loss > 0.01
