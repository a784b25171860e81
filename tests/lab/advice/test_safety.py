"""Every state that advice prints, judged by a brute force that shares no code with it."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
import numpy as np
import pytest

from lab.advice.advise import advise
from lab.advice.inputs import Question
from lab.formats import read_network, read_power, read_traffic
from lab.formats.loads.reader import read_loads
from lab.model.loads import Loads
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from routerd.runtime.registry import parse_parameters
from scripts.benchmarks import _true_risk as truth

CASES = Path(__file__).parent / "cases"
NOTHING = truth.Fault("nothing")


def advice_for(network, given, **values):
    parameters = parse_parameters("resilient", {"time_limit": 0.1, "backups": False} | values)
    question = Question(network, given, "resilient", parameters, read_power("modern"), has_no_exits=True)
    return msgspec.to_builtins(advise(question)[0])


def loads_of(network, traffic):
    rates = truth.loads(network, traffic, truth.today(network), NOTHING)[0]
    return Loads(rates.reshape(len(rates), -1), traffic.labels, stamps=traffic.stamps)


def risk_of(network, traffic, advice):
    return truth.true_risk(network, traffic, list(truth.printed_states(network, advice)))


def shut(network, links):
    return [*truth.along(truth.today(network), [{"action": "shut", "link": link} for link in links])][-1]


def network_of(pairs):
    routers = tuple(Router(f"r{index}") for index in range(1 + max(map(max, pairs))))
    return Network("made up", routers, tuple(Link(ends, 1000) for ends in pairs))


def mesh(size):
    return network_of([(a, b) for a in range(size) for b in range(a)])


@pytest.mark.parametrize(("seed", "peak"), [(1, 0.25), (2, 0.35), (7, 0.45)])
def test_with_exits_cards_and_bundles_no_state_splits_or_overloads(seed, peak):
    network, traffic = truth.seeded_case(seed, 6, peak)
    for given in (traffic, loads_of(network, traffic)):
        advice = advice_for(network, given)
        risk = risk_of(network, traffic, advice)
        assert risk.splits == 0 and risk.utilization <= 1, risk.cause
        assert advice["fixed_plan"]


def test_with_matrices_every_state_keeps_the_caps():
    network, traffic = truth.seeded_case(3, 7, 0.4)
    states = list(truth.printed_states(network, advice_for(network, traffic, max_utilization=0.45, after_failure=0.7)))
    assert states
    for fault in truth.faults(network):
        all_awake = truth.utilization(network, traffic, truth.today(network), fault)[0]
        allowed = np.maximum(all_awake, 0.45 if fault == NOTHING else 0.7) + 1e-6
        for state, periods in states:
            assert (truth.utilization(network, traffic, state, fault)[0] <= allowed)[periods].all(), fault


def test_no_card_becomes_a_single_point_of_failure(advised):
    network = read_network(CASES / "cards.yaml").network
    advice = advised(CASES / "cards.yaml", "--traffic", "gravity:0.2")
    traffic = read_traffic("gravity:0.2", network).traffic
    assert advice["fixed_plan"] and risk_of(network, traffic, advice).splits == 0
    on_one_card = shut(network, [9, 16])
    assert truth.true_risk(network, traffic, [(on_one_card, np.array([True]))]).splits


@pytest.mark.parametrize("named", [["--exits", "r0,r1"], []], ids=["named", "assumed"])
def test_the_bound_covers_traffic_that_moves_between_exits(advised, named):
    source = read_network(CASES / "exits.csv", exits="r0,r1")
    network, measured = source.network, read_loads(CASES / "exits-loads.csv", source).loads.rates[0]

    def worst(*options):
        advice = advised(CASES / "exits.csv", "--loads", CASES / "exits-loads.csv", *options)
        state = shut(network, advice["fixed_plan"])
        return truth.worst_with_same_loads(network, measured, state, truth.Fault("r0–r2", [0]))

    assert worst(*named) <= 1 + 1e-6 < worst("--exits", "none")


def test_advice_from_loads_is_safe_for_a_matrix_that_no_estimate_would_give():
    """On a grid, the loads of a gravity matrix are also those of traffic that goes one hop."""
    network = network_of([(a, b) for a in range(9) for b in (a + 1, a + 3) if b < 9 and (b == a + 3 or b % 3)])
    usual = read_traffic("gravity:0.5", network).traffic
    loads, local = loads_of(network, usual), np.zeros((1, 9, 9))
    ends = np.array([link.ends for link in network.links])
    local[0, ends.ravel(), ends[:, ::-1].ravel()] = loads.rates[0]
    bold = {"max_utilization": 1, "after_failure": 1, "survive": "link"}
    risks = [risk_of(network, Traffic(local), advice_for(network, given, **bold)) for given in (usual, loads)]
    assert risks[0].utilization > 1 >= risks[1].utilization


def test_the_figures_are_those_of_each_periods_matrix():
    network, traffic = truth.seeded_case(3, 7, 0.45)
    advice, power = advice_for(network, traffic), read_power("modern")
    fixed = [*truth.along(truth.today(network), advice["steps"])][-1]
    states = {plan["name"]: [*truth.along(fixed, plan["steps"])][-1] for plan in advice["timed_plans"]}
    assert states
    for index, period in enumerate(advice["periods"]):
        state, matrix = states.get(period["plan"], fixed), traffic.sliced(slice(index, index + 1))
        cuts = (fault for fault in truth.faults(network) if fault.name.startswith(("link", "a member")))
        after_cut = max(truth.utilization(network, matrix, state, cut)[0][0] for cut in cuts)
        peak = truth.utilization(network, matrix, state, NOTHING)[0][0]
        assert period["max_utilization"] == pytest.approx(peak, abs=1e-6)
        assert period["exposure"]["utilization_after_cut"] == pytest.approx(after_cut, abs=1e-6)
        thinned = (
            replace(link, capacity=link.member_capacity * awake, members=awake)
            for link, awake in zip(network.links, state.members.tolist(), strict=True)
        )
        load = truth.loads(network, matrix, state, NOTHING)[0][0]
        modules_off = power.draw(replace(network, links=tuple(thinned)), period["asleep"], load).cards_modules_off
        period["modules_off"] = period["spf_watts"] - modules_off
    for field, watts in (
        ("kwh_per_year", [period["spf_watts"] - period["watts"] for period in advice["periods"]]),
        ("kwh_per_year_modules_off", [period["modules_off"] for period in advice["periods"]]),
    ):
        assert advice["savings"][0][field] == pytest.approx(np.mean(watts) * 8.76, abs=0.01)


def test_a_week_has_one_night_plan_and_one_weekend_plan_and_no_link_sleeps_twice_a_day():
    network, hours = mesh(5), [datetime(2026, 12, 7) + timedelta(hours=hour) for hour in range(0, 168, 2)]
    level = np.array([0.1 if hour.hour < 8 else 0.7 if hour.weekday() > 4 else 1 for hour in hours])
    traffic = Traffic(level[:, None, None] * 400 * (1 - np.eye(5)), tuple(map(str, hours)), stamps="start")
    advice = advice_for(network, traffic)
    night, weekend = advice["timed_plans"]
    assert (night["start"], night["end"], weekend["start"], weekend["end"]) == (
        "00:00",
        "08:00",
        "Sat 00:00",
        "Mon 08:00",
    )
    assert set(advice["fixed_plan"]) < set(weekend["asleep"]) < set(night["asleep"])
    assert night["steps"][: len(weekend["steps"])] == weekend["steps"]
    assert risk_of(network, traffic, advice).utilization <= 0.9
    asleep = np.array([np.isin(range(10), period["asleep"]) for period in advice["periods"]])
    assert (asleep & ~np.roll(asleep, 1, axis=0)).reshape(7, 12, 10).sum(axis=1).max() == 1
    added = (savings[0]["kwh_per_year"] for savings in (advice["fixed_savings"], night["savings"], weekend["savings"]))
    assert sum(added) == pytest.approx(advice["kwh_per_year"], abs=0.01)


def test_a_link_without_a_load_stays_awake():
    advice = advice_for(mesh(4), Loads(np.ones((1, 12)), unmeasured=frozenset(range(5))))
    assert advice["fixed_plan"] == [5]
    assert "unmeasured" in advice["links"][0]["reason"]


def test_load_that_shortest_paths_do_not_explain_counts_all_the_same():
    network = mesh(4)
    network = replace(network, links=(replace(network.links[0], weight=(25, 25)), *network.links[1:]))
    rates = np.full((1, 12), 200.0)
    rates[0, :2] = 900
    advice = advice_for(network, Loads(rates))
    assert 0 not in advice["fixed_plan"]
    assert any("do not explain the load of r1–r0" in notice for notice in advice["notices"])


def test_an_exits_own_traffic_counts_when_it_is_lost_though_no_link_showed_it():
    ring = network_of([(0, 1), (0, 1), (1, 2), (2, 3), (3, 0)])
    network = replace(ring, exits=(0, 1))
    inner = np.zeros((1, 4, 4))
    inner[0, 2, 3] = inner[0, 3, 2] = inner[0, 0, 3] = inner[0, 3, 0] = 300
    traffic = Traffic(inner, to_exit=np.array([[1100.0, 0, 0, 0]]))
    assert truth.true_risk(network, traffic, [(shut(network, [0]), np.array([True]))]).utilization > 1
    assert risk_of(network, traffic, advice_for(network, loads_of(network, traffic))).utilization <= 1
    assert advice_for(network, loads_of(network, traffic.scaled(0.5)))["fixed_plan"]
