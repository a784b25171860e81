"""Runs whose one sample for each matrix misleads."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from lab.experiment import recorder, runner
from lab.experiment.options import Options, prepare
from lab.experiment.runner import simulate
from lab.model.deployment import site_prefix
from lab.model.network import Link, Network, Router
from lab.model.power import MODELS
from lab.model.result import Loss
from lab.model.scenario import LinkEvent, Scale, Scenario
from lab.model.traffic import Traffic

BUSY = Scenario((Scale(3, 9), Scale(90, 1)))
GERMANY = Options("sndlib:germany50", "guarded", {"time_limit": 0.5}, "gravity:0.3", wake=10, sim=True)
PAIR = Network("pair", (Router("a"), Router("b")), (Link((0, 1), 1000.0),))
A_TO_B = Traffic(np.array([[[0, 100.0], [0, 0]]]))


def integral(series, read):
    return sum(read(sample) * (after.time - sample.time) for sample, after in pairwise(series))


def test_links_that_sleep_for_a_tenth_of_the_run_save_a_tenth():
    result = simulate(Options("abilene", "speed", traffic="gravity:0.1", scenario=BUSY, step=100))
    total = result.summary
    assert (total.saving, total.links_asleep) == (pytest.approx(0.135, abs=1e-3), 2)
    assert total.energy_saving == pytest.approx(0.014, abs=1e-3)
    assert total.mean_links_asleep == pytest.approx(0.2, abs=0.01)
    link_seconds = sum(step.time * {"asleep": -1, "awake": 1}.get(step.kind, 0) for step in result.timeline) + 2 * 100
    assert total.spf_energy_joules - total.energy_joules == pytest.approx(link_seconds * 2 * 174)
    assert integral(result.series, lambda sample: sample.watts) == pytest.approx(total.energy_joules)
    assert {step.time for step in result.timeline} <= {sample.time for sample in result.series}


def test_links_overflow_while_others_wake():
    rise = Scenario((Scale(5, 2.8),))
    options = replace(GERMANY, scenario=rise, step=18)
    total = simulate(options).summary
    assert total.spf_peak_offered_utilization == pytest.approx(0.84)
    assert total.peak_offered_utilization > 1.1
    assert 10 < total.seconds_overloaded < 12
    assert total.seconds_over_cap == pytest.approx(13, abs=0.1)
    assert total.loss > 0.01
    assert total.loss_by_cause == Loss(overload=total.loss)


async def test_a_cut_of_an_exposed_link_waits_for_a_wake_up():
    class CutAnExposedLink:
        next_time = 6

        async def play(self, injector):
            self.next_time = np.inf
            self.link = progress[-1].intervals[0].exposure.cuts_needing_wake[0]
            await injector.apply(
                LinkEvent(6, "cut", tuple(network.names[end] for end in network.links[self.link].ends))
            )

    experiment = prepare(replace(GERMANY, step=6))
    network, progress, script = experiment.network, [], CutAnExposedLink()
    twice = Traffic(experiment.traffic.matrices.repeat(2, axis=0))
    result = await runner.run(replace(experiment, traffic=twice), progress=progress.append, script=script)
    before = result.intervals[0]
    assert 1 - before.watts / before.spf_watts > 0.3
    assert len(before.exposure.cuts_needing_wake) > 25
    assert len(result.summary.exposure.cuts_needing_wake) >= len(before.exposure.cuts_needing_wake)
    assert result.faults[0].outage == pytest.approx(10, abs=0.5)
    assert result.summary.loss_by_cause.fault > 0
    assert result.summary.loss_by_cause.no_route == 0


@pytest.mark.parametrize("power", MODELS)
def test_energy_follows_the_load_under_every_power_model(power):
    scenario = Scenario((Scale(1.25, 15), Scale(3.25, 6)))
    result = simulate(Options(PAIR, traffic=A_TO_B, scenario=scenario, step=10, power=power))
    total, stages = result.summary, ((1.25, 100), (2, 1000), (6.75, 600))
    expected = sum(seconds * MODELS[power].draw(PAIR, (), [[load, 0]]).cards for seconds, load in stages)
    assert total.energy_joules == total.spf_energy_joules == pytest.approx(expected)
    assert (total.peak_offered_utilization, total.seconds_overloaded, total.seconds_over_cap) == (1.5, 2, None)
    assert total.loss_by_cause == Loss(overload=pytest.approx(1000 / (125 + 3000 + 4050)))
    assert (total.energy_joules_modules_off is not None) == (power == "modern")


def test_a_waking_port_draws_full_power():
    result = simulate(Options("abilene", "speed", traffic="gravity:0.1", scenario=Scenario((Scale(6, 9),)), wake=5))
    waking = [sample for sample in result.series if 7 < sample.time < 12.5 or sample.time == 20]
    assert result.summary.seconds_overloaded > 5
    assert {sample.watts for sample in waking} == {result.summary.spf_watts}


def test_traffic_to_a_router_that_is_cut_off_is_lost_to_the_fault():
    result = simulate(Options(PAIR, traffic=A_TO_B, scenario=Scenario((LinkEvent(5, "cut", ("a", "b")),)), step=20))
    assert result.summary.loss_by_cause == Loss(fault=0.75)


async def test_a_black_hole_is_not_blamed_on_an_earlier_fault():
    class Script:
        next_time = 1

        async def play(self, injector):
            if self.next_time < 3:
                await injector.apply(LinkEvent(0, "cut" if self.next_time == 1 else "restore", ("a", "b")))
            else:
                injector.backend.fabric.write_route(0, site_prefix(1), None, ingress=False)
            self.next_time = {1: 2, 2: 15, 15: np.inf}[self.next_time]

    result = await runner.run(prepare(Options(PAIR, traffic=A_TO_B, step=20, sim=True)), script=Script())
    assert result.summary.loss_by_cause == Loss(
        fault=pytest.approx(0.05, abs=0.01), no_route=pytest.approx(0.26, abs=0.02)
    )


def test_a_long_series_is_thinned_without_losing_its_peak(monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_SAMPLES", 4)
    result = simulate(Options("abilene", "gallager", traffic="gravity:0.5", step=8))
    assert len(result.series) <= 6
    assert max(sample.max_utilization for sample in result.series) == result.summary.peak_offered_utilization


def test_the_protected_share_counts_second_hops_and_backups():
    def share(*ends):
        network = Network("net", tuple(map(Router, "abc")), tuple(map(Link, ends)))
        return simulate(Options(network, traffic="none", step=1)).summary.exposure.protected_share

    assert share((0, 1), (1, 2)) == 0
    assert share((0, 1), (0, 1), (1, 2)) == 0.5
    assert share((0, 1), (1, 2), (0, 2)) == 1


def test_a_peak_is_given_with_the_time_that_it_lasted():
    scenario = Scenario((Scale(1, 3), Scale(1.5, 1), Scale(2, 3), Scale(2.25, 2)))
    summary = simulate(Options(PAIR, traffic="gravity:0.1", step=4, scenario=scenario)).summary
    assert summary.peak_offered_utilization == pytest.approx(0.3)
    assert (summary.seconds_at_peak, summary.spf_seconds_at_peak) == pytest.approx((0.75, 0.75), abs=0.005)
