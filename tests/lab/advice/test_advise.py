"""`routerlab advise`, judged by routing the true traffic again."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lab.advice.advise import advise
from lab.advice.inputs import Question
from lab.advice.timetable import Day
from lab.campaigns.chaos.networks import random_network
from lab.cli.main import main
from lab.formats import read_power, read_traffic
from lab.model.exposure import exposure
from lab.model.graph import spf_load, topology_of
from lab.model.loads import Loads
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from routerd.routing.shortest_paths import shortest_paths
from routerd.runtime.registry import parse_parameters
from scripts.benchmarks._true_risk import true_risk, worst_with_same_loads

EXAMPLE = Path(__file__).parents[3] / "examples" / "advice"


def advice_for(network, given, scheme="resilient", **values):
    parameters = parse_parameters(scheme, {"time_limit": 0.3} | values)
    return advise(Question(network, (("", ""),) * len(network.links), given, scheme, parameters, read_power(), ()))[0]


def loads_of(network, traffic):
    return Loads(np.array([spf_load(topology_of(network), matrix).ravel() for matrix in traffic.matrices]))


def mesh(size):
    links = tuple(Link((a, b), 1000) for a in range(size) for b in range(a))
    return Network("mesh", tuple(Router(f"r{index}") for index in range(size)), links)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(["advise", *map(str, arguments)]), *capsys.readouterr())


@pytest.mark.parametrize(("seed", "kind"), [(1, "pareto:0.3"), (3, "flows:9:0.4"), (4, "diurnal:0.45")])
def test_advice_from_loads_is_safe_for_the_true_matrices_and_saves_nearly_as_much(seed, kind):
    network = random_network(seed, 7, 10)
    traffic = read_traffic(kind, network, seed).traffic.sliced(slice(None, None, 6))
    known, guessed = advice_for(network, traffic), advice_for(network, loads_of(network, traffic))
    risk = true_risk(network, traffic, (period.asleep for period in guessed.periods))
    assert risk.splits == 0 and risk.utilization <= 1
    assert guessed.kwh_per_year >= 0.7 * known.kwh_per_year > 0


def test_advice_from_loads_is_safe_for_a_matrix_that_no_estimate_would_give():
    """On a grid, the loads of a gravity matrix are also those of traffic that goes one hop."""
    pairs = [(a, b) for a in range(9) for b in (a + 1, a + 3) if b < 9 and (b == a + 3 or b % 3)]
    network = replace(mesh(9), links=tuple(Link(ends, 1000) for ends in pairs))
    topology, usual = topology_of(network), read_traffic("gravity:0.5", network).traffic
    loads, local = loads_of(network, usual), np.zeros((1, 9, 9))
    local[0, topology.tail, topology.head] = loads.rates[0]
    bold = {"max_utilization": 1, "after_failure": 1}
    plans = [frozenset(advice_for(network, given, **bold).periods[0].asleep) for given in (usual, loads)]
    risks = [true_risk(network, Traffic(local), [plan]).utilization for plan in plans]
    assert risks[0] > 1 >= risks[1]
    worst = [worst_with_same_loads(topology, loads.rates[0], plan) for plan in plans]
    assert worst[0] >= risks[0] - 1e-6 and worst[1] <= 1 + 1e-6


def test_the_figures_are_those_of_each_periods_matrix():
    network = random_network(4, 7, 10)
    topology, traffic, power = topology_of(network), read_traffic("diurnal:0.48", network).traffic, read_power()
    advice = advice_for(network, traffic)
    assert len({tuple(period.asleep) for period in advice.periods}) > 1
    for period, matrix in zip(advice.periods, traffic.matrices, strict=True):
        load = shortest_paths(topology, frozenset(period.asleep)).load(matrix)
        expected = exposure(topology, period.asleep, (), matrix)
        assert period.max_utilization == pytest.approx((load / topology.capacity).max(), abs=1e-6)
        assert period.max_utilization <= 0.5
        assert period.watts == power.draw(network, period.asleep, load).cards
        assert period.exposure.cuts_needing_wake == expected.cuts_needing_wake == []
        for field in ("utilization_after_cut", "spf_utilization_after_cut"):
            assert getattr(period.exposure, field) == pytest.approx(getattr(expected, field), abs=1e-6)
    saved = np.mean([period.spf_watts - period.watts for period in advice.periods])
    assert advice.kwh_per_year == pytest.approx(saved * 8.76)
    assert set(advice.always_asleep) == set.intersection(*(set(period.asleep) for period in advice.periods))
    assert true_risk(network, traffic, [advice.fixed_plan] * len(traffic)).utilization <= 1


def test_a_link_without_a_load_stays_awake():
    advice = advice_for(mesh(4), Loads(np.ones((1, 12)), unmeasured=frozenset(range(5))))
    assert advice.always_asleep == [5]
    assert "unmeasured" in advice.links[0].reason


def test_load_that_shortest_paths_do_not_explain_counts_all_the_same():
    network = mesh(4)
    network = replace(network, links=(replace(network.links[0], weight=(25, 25)), *network.links[1:]))
    rates = np.full((1, 12), 200.0)
    rates[0, :2] = 900
    advice = advice_for(network, Loads(rates))
    assert 0 not in advice.always_asleep
    assert "do not explain the load of r1–r0" in advice.notices[-1]


@pytest.mark.parametrize(
    "scheme", [["guarded"], ["hypnos"], ["speed"], ["greente"], ["rod", "--set", "sparse=true"]], ids=lambda x: x[0]
)
def test_other_schemes_give_advice(run, scheme):
    status, out, _ = run("abilene", "--traffic", "gravity:0.05", "--json", "--scheme", *scheme)
    advice = json.loads(out)
    assert (status, advice["format"], bool(advice["always_asleep"])) == (0, 1, True)
    assert all(link["reason"] for index, link in enumerate(advice["links"]) if index not in advice["always_asleep"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--traffic", "gravity", "--scheme", "eate"], "eate cannot give advice: its routers"),
        (["--traffic", "gravity", "--scheme", "gallager"], "it puts no link to sleep"),
        (["--traffic", "gravity", "--set", "after_failur=1"], "did you mean 'after_failure'"),
        (["--traffic", "gravity", "--loads", "x"], "not both"),
        (["--loads", "x"], "no such file"),
        ([], "--loads"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, arguments, cause):
    status, _, err = run("abilene", *arguments)
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_example_and_its_schedule(run, tmp_path):
    files = [EXAMPLE / "regional.csv", "--loads", EXAMPLE / "loads.csv"]
    status, out, _ = run(*files, "--matrices", "::8", "--set", "time_limit=0.3", "--out", "advice")
    assert status == 0 and "kWh with modern ports" in out and "kWh with the papers' line cards" in out
    periods = json.loads((tmp_path / "advice" / "advice.json").read_text())["periods"]
    labels, asleep = [period["label"] for period in periods], [[] for _ in periods]
    for row in csv.DictReader((tmp_path / "advice" / "schedule.csv").read_text().splitlines()):
        for index in range(labels.index(row["first_period"]), labels.index(row["last_period"]) + 1):
            asleep[index] += [int(row["link"])] * (row["state"] == "asleep")
    assert asleep == [period["asleep"] for period in periods]
    assert len(asleep[0]) > len(asleep[2]) > 0


def test_a_daily_window_holds_on_every_day_and_may_pass_midnight():
    day = Day([f"2025-03-0{date} {hour:02}:00" for date in (3, 4) for hour in range(0, 24, 4)])
    asleep = np.array([1, 1, 0, 1, 0, 1, 1, 0, 0, 1, 0, 1], dtype=bool)
    assert day.windows(asleep) == [("12:00", "16:00"), ("20:00", "04:00")]
    assert Day(["dusk", "dawn"]).windows(asleep[:2]) == []
