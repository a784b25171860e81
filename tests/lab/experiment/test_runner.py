import asyncio
import json

import numpy as np
import pytest

from lab.errors import BadInput, LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run, simulate
from lab.model.network import Link, Network, Router
from lab.model.result_reader import read_result
from lab.model.scenario import LinkEvent, RouterEvent, Scale, Scenario
from lab.model.traffic import Traffic
from routerd.routing.installer import Installer

TRIANGLE = Network(
    "triangle", tuple(map(Router, "abc")), (Link((0, 1)), Link((1, 2)), Link((2, 0), weight=(16.0, 16.0)))
)


def from_a_to_c(*rates):
    matrices = np.zeros((len(rates), 3, 3))
    matrices[:, 0, 2] = rates
    return Traffic(matrices, tuple(f"t{index}" for index in range(len(rates))))


def test_the_figures_of_a_run(tmp_path):
    result = simulate(Options(TRIANGLE, "speed", traffic=from_a_to_c(100, 300), step=6), tmp_path)
    first, second = result.intervals
    assert (second.start, second.end, second.label, second.asleep, second.idle) == (6, 12, "t1", [2], [2])
    assert second.load == [(300, 0), (300, 0), (0, 0)]
    assert (second.max_utilization, second.offered, second.undelivered) == (0.03, 300, 0)
    assert (second.watts, second.spf_watts) == (4 * 174, 6 * 174)
    assert (second.stretch.mean, second.stretch.histogram) == (1.25, [0, 0, 1, 0, 0, 0, 0, 0])
    assert (first.sleeps, second.sleeps, second.route_changes) == (1, 0, 0)
    assert first.route_changes > 0
    assert second.control_bytes > 28 * second.control_packets > 0
    summary = result.summary
    assert (summary.sleep_bound, summary.loss, summary.recovery_share) == (1, 0, 0)
    assert (summary.saving, summary.saving_of_total) == pytest.approx((1 / 3, 2 * 174 / (6 * 174 + 3 * 678)))
    assert result.parameters["alpha"] == 3
    assert read_result(tmp_path) == result
    assert sorted(file.name for file in (tmp_path / "logs").iterdir()) == ["a.jsonl", "b.jsonl", "c.jsonl", "lab.log"]


def test_the_file_has_the_promised_fields(tmp_path):
    simulate(Options(TRIANGLE, traffic=from_a_to_c(100), step=1), tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    promised = {"format": 1, "backend": "sim", "scheme": "spf", "packets": None, "violations": []}
    assert result.items() >= promised.items()
    assert result["network"]["routers"] == ["a", "b", "c"]
    assert result["network"]["links"][2].items() >= {"ends": ["c", "a"], "capacity": 10000, "weight": [16, 16]}.items()
    interval = {"asleep": [], "load": [[0, 0], [0, 0], [0, 100]], "max_utilization": 0.01, "undelivered": 0}
    assert result["intervals"][0].items() >= {**interval, "watts": 1044}.items()


def test_both_readings_of_the_modern_model():
    summary = simulate(Options(TRIANGLE, "speed", traffic="none", power="modern")).summary
    assert summary.spf_watts - summary.watts == pytest.approx(2 * 1.90)
    assert summary.saving_modules_off == pytest.approx(1 / 3)
    assert summary.saving_of_total_modules_off == pytest.approx(2 * 2.90 / (6 * 2.90 + 3 * 285.3))  # 10G ports


def test_rates_are_means_over_the_second_half():
    scenario = Scenario((Scale(1, 2), Scale(3, 300)))
    (interval,) = simulate(Options(TRIANGLE, traffic=from_a_to_c(100), step=4, scenario=scenario)).intervals
    assert (interval.offered, interval.load[2][1], interval.undelivered) == (15_100, 5100, 10_000)
    assert interval.spf_max_utilization == 1.51


def test_an_event_after_the_last_matrix_is_played_and_judged():
    scenario = Scenario((RouterEvent(5, "kill", "b"),))
    result = simulate(Options(TRIANGLE, traffic=from_a_to_c(1), step=1, scenario=scenario))
    assert (len(result.intervals), result.faults[0].description, result.duration) == (1, "kill b", 12)
    assert result.summary.recovery_share == pytest.approx(5 / 12)


def test_a_start_waits_for_a_daemon_that_is_still_withdrawing():
    scenario = Scenario((RouterEvent(1, "stop", "b"), RouterEvent(1, "start", "b")))
    result = simulate(Options(TRIANGLE, traffic=from_a_to_c(1), step=10, scenario=scenario))
    assert (result.intervals[0].stopped, result.violations) == ([], [])


def test_one_of_several_parallel_links_is_cut():
    network = Network("twin", tuple(map(Router, "ab")), (Link((0, 1)), Link((1, 0)), Link((0, 1))))
    scenario = Scenario((LinkEvent(0, "cut", ("a", "b"), which=2),))
    (interval,) = simulate(Options(network, traffic="gravity", step=2, scenario=scenario)).intervals
    assert (interval.failed, interval.idle, interval.undelivered) == ([1], [1], 0)


@pytest.mark.parametrize(("links", "undelivered"), [((), 5), ((Link((0, 1)),), 5), ((Link((0, 2)),), 0)])
def test_a_network_in_parts_runs_as_it_is(links, undelivered):
    result = simulate(Options(Network("parts", TRIANGLE.routers, links), "speed", traffic=from_a_to_c(5), step=4))
    assert (result.intervals[0].undelivered, result.summary.sleep_bound, result.violations) == (undelivered, 0, [])


def test_a_lone_router():
    result = simulate(Options(Network("one", (Router("a"),), ()), "speed", traffic="none", step=1))
    assert (result.summary.saving, result.intervals[0].load, result.violations) == (0, [], [])


def test_a_network_that_never_converges_is_a_failure(monkeypatch):
    monkeypatch.setattr(Installer, "advance", lambda self: None)
    with pytest.raises(LabFailure, match=r"did not converge .*: b does not reach a"):
        simulate(Options(TRIANGLE, traffic="none"))


@pytest.mark.parametrize(
    ("daemons", "told"), [(1, "last words"), (50, "last words; last words; last words; and 47 more")]
)
async def test_a_daemon_that_dies_at_the_start_fails_the_run_at_once(daemons, told):
    injector = FaultInjector(prepare(Options(TRIANGLE, traffic="none", sim=True)).backend())
    await injector.backend.start()
    await injector.backend.kill_router(1)
    injector.backend.notices = ["last words"] * daemons
    with pytest.raises(LabFailure, match=f"did not converge: the daemon of b is not running; {told}$"):
        await injector.converge()
    assert injector.backend.now < 1


def test_a_second_run_replaces_the_first_and_spares_other_files(tmp_path):
    simulate(Options(TRIANGLE, traffic="none", step=1), tmp_path)
    (tmp_path / "logs" / "mine.jsonl").write_text('{"note": 1}\n')
    simulate(Options(Network("one", (Router("z"),), ()), traffic="none", step=1), tmp_path)
    assert sorted(file.name for file in (tmp_path / "logs").iterdir()) == ["lab.log", "mine.jsonl", "z.jsonl"]
    with pytest.raises(BadInput, match="cannot write to"):
        simulate(Options(TRIANGLE, traffic="none"), tmp_path / "result.json")


async def test_a_run_reports_progress_and_can_be_cancelled(tmp_path):
    phases = []

    def progress(update):
        phases.append(update.phase)
        if update.time > 2:
            task.cancel()

    task = asyncio.create_task(run(prepare(Options(TRIANGLE, traffic="none", step=1e5, sim=True)), tmp_path, progress))
    with pytest.raises(asyncio.CancelledError):
        await task
    assert list(dict.fromkeys(phases)) == ["starting", "converging", "running"]
    assert [file.name for file in tmp_path.iterdir()] == ["logs"]


def test_the_demo_wakes_a_link_and_lets_it_sleep_again_without_loss():
    result = simulate(Options("abilene", "speed", step=1.6, scenario="demo"))
    assert [step.kind for step in result.timeline] == ["asleep", "asleep", "scale", "awake", "scale", "asleep"]
    assert (result.summary.loss, result.violations) == (0, [])


def test_abilene_under_spf_and_speed(data):
    spf, speed = (
        simulate(Options("abilene", scheme, traffic=data / "abilene" / "AbileneTM", matrices="0:3", step=2))
        for scheme in ("spf", "speed")
    )
    assert spf.intervals[0].max_utilization == pytest.approx(0.05695, abs=1e-5)
    assert speed.intervals[0].spf_max_utilization == spf.intervals[0].max_utilization
    assert [speed.network.link_name(link) for link in speed.intervals[-1].asleep] == ["ATLAng–HSTNng", "DNVRng–STTLng"]
