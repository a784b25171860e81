"""Slow ports, reloads, pauses and stepped clocks, each from a scenario file. SPEED puts a–c to sleep."""

import numpy as np
import pytest

from lab.errors import BadInput
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run
from lab.formats.scenario import read_scenario, scenario_yaml
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic

TRIANGLE = Network(
    "triangle", tuple(map(Router, "abc")), (Link((0, 1), 1000), Link((1, 2), 1000), Link((0, 2), 1000, (15, 15)))
)
LIGHT = Traffic(10 * (1 - np.eye(3))[None])


@pytest.fixture
def scenario(tmp_path):
    def write(*events):
        (path := tmp_path / "scenario.yaml").write_text("events:\n" + "".join(f"- {{{each}}}\n" for each in events))
        return path

    return write


@pytest.fixture
def play(scenario):
    """Gives the result, and what the routers logged from time 0 on."""

    async def play(*events, scheme="speed"):
        experiment = prepare(Options(TRIANGLE, scheme, traffic=LIGHT, scenario=scenario(*events), sim=True))
        backend, records = experiment.backend(), []
        backend.listen(records.append)
        object.__setattr__(experiment, "backend", lambda *_: backend)
        result = await run(experiment)
        assert result.violations == []
        log = [record | {"time": record["time"] - result.origin} for record in records]
        return result, [record for record in log if record["time"] >= 0]

    return play


def times(log, router, event, **fields):
    wanted = {"router": router, "event": event, **fields}.items()
    return [record["time"] for record in log if wanted <= record.items()]


@pytest.mark.parametrize(("takes", "given_up"), [(0.5, 0), (4, 1)])
async def test_a_slow_port_comes_back_late(play, takes, given_up):
    _, log = await play(f"at: 0, slow_wake: [a, c], takes: {takes}s", "at: 8, scale: 48")
    (woken,), (awake,) = (times(log, "a", event, neighbor="c") for event in ("link.waking", "link.awake"))
    assert takes <= awake - woken < takes + 0.2
    assert len(times(log, "a", "link.failed")) == given_up


async def test_a_port_that_never_wakes_is_given_up_until_it_is_restored(play):
    _, log = await play("at: 0, never_wake: [a, c]", "at: 8, scale: 48", "at: 20, restore: [a, c]")
    assert times(log, "a", "link.failed", reason="it did not come back from sleep")
    assert 20 < times(log, "a", "link.awake", neighbor="c")[0] < 20.2


async def test_a_new_weight_moves_traffic_and_opens_no_window(play):
    result, _ = await play("at: 1, weight: [a, c], to: 1000", scheme="spf")
    unchanged, _ = await play("at: 1, weight: [a, c], to: 15", scheme="spf")
    assert result.summary.route_changes > unchanged.summary.route_changes
    assert (result.faults, result.summary.recovery_share) == ([], 0)


@pytest.mark.parametrize(("until", "given_up"), [(1.5, 0), (5, 1)])
async def test_a_paused_daemon_is_silent_and_then_catches_up(play, until, given_up):
    _, log = await play("at: 1, pause: b", "at: 1.1, cut: [b, c]", f"at: {until}, resume: b", scheme="spf")
    assert until < next(record["time"] for record in log if record["router"] == "b" and record["time"] > 1)
    assert times(log, "b", "link.failed", neighbor="c")[0] < until + 0.01
    assert len(times(log, "a", "link.failed", neighbor="b")) == given_up


@pytest.mark.parametrize("then", ["kill", "stop", "start", "power_off", "pause"])
async def test_a_paused_daemon_takes_any_other_action(play, then):
    result, _ = await play("at: 1, pause: b", f"at: 2, {then}: b", "at: 3, resume: b", scheme="spf")
    assert [each.kind for each in result.timeline] == ["pause", then, "resume"]


@pytest.mark.parametrize(("until", "faults"), [(2, set()), (5, {"adjacency", "resume"})])
async def test_a_pause_gets_grace_only_once_it_has_cost_an_adjacency(play, until, faults):
    result, _ = await play("at: 1, pause: b", f"at: {until}, resume: b", scheme="spf")
    assert {fault.kind for fault in result.faults} == faults
    assert bool(result.summary.recovery_share) == bool(faults)


@pytest.mark.parametrize(("direction", "earliest", "latest"), [("forward", 5, 5.2), ("back", 6.5, 7.5)])
async def test_a_restart_is_heard_late_only_if_the_clock_went_back(play, direction, earliest, latest):
    first = "at: 1, clock_forward: b, by: 1h", "at: 1, kill: b", "at: 1, start: b"
    second = f"at: 5, clock_{direction}: b, by: 30min", "at: 5, kill: b", "at: 5, start: b"
    _, log = await play(*first, *second, scheme="spf")
    assert earliest < times(log, "a", "link.awake", neighbor="b")[-1] < latest


def test_they_are_saved_as_they_were_read(scenario):
    events = "slow_wake: [a, c], takes: 0", "never_wake: [a, b]", "weight: [a, b], to: 0.5, which: 1", "pause: a"
    path = scenario(*(f"at: 1, {event}" for event in (*events, "clock_back: a, by: 1h", "clock_forward: b, by: 2")))
    read = read_scenario(path, TRIANGLE)
    path.write_text(scenario_yaml(read))
    assert read_scenario(path, TRIANGLE) == read


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("slow_wake: [a, c]", "needs the time"),
        ("never_wake: [a, c], takes: 1", "takes does not go with never_wake"),
        ("never_wake: [a, c]", "need --sim"),
        ("weight: [a, c]", "needs the new weight"),
        ("weight: [a, c], to: 0", "a weight must be from"),
        ("clock_back: a", "needs a time"),
        ("clock_back: z, by: 1", "'z'"),
    ],
)
def test_bad_events(scenario, event, message):
    with pytest.raises(BadInput, match=message):
        prepare(Options(TRIANGLE, traffic=LIGHT, scenario=scenario(f"at: 1, {event}")))
