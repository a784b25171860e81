import asyncio
import shlex
import subprocess
import sys
from collections import Counter
from statistics import fmean

import pytest
from msgspec.structs import replace

from lab.campaigns.chaos import campaign, parse_seeds, prepare_chaos, random_network, run_chaos
from lab.errors import BadInput
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options
from lab.formats import read_network
from lab.formats.scenario import read_scenario
from lab.model.result import Violation
from lab.model.result_reader import read_result
from lab.model.scenario import ControlLoss, LinkEvent, RouterEvent, Scenario
from routerd.model.events import PortStatus
from routerd.router.core import Router
from routerd.routing.installer import Installer
from routerd.runtime.registry import scheme_names


def chaos(network, scheme, seed, out=None, shrunk=True, **options):
    return asyncio.run(run_chaos(Options(network, scheme, sim=True, **options), seed, out, shrunk))


def test_speed_survives_every_kind_of_fault(monkeypatch):
    struck, apply = Counter(), FaultInjector.apply

    async def spy(injector, step):
        state, wiring, uses = injector.state, injector.wiring, injector.checks.monitor.sleeping.uses
        if isinstance(step, LinkEvent) and step.action in ("cut", "mute"):
            struck["asleep"] += wiring.asleep(state, step.links(wiring.network)[0])
        if isinstance(step, RouterEvent) and step.action == "start":
            struck["restart over sleep"] += PortStatus.ASLEEP in state.ports[wiring.network.router_id(step.router)]
        if isinstance(step, LinkEvent | RouterEvent) and not injector.ledger.recovering(injector.now):
            draining = any(not uses[link] and not wiring.asleep(state, link) for link in wiring.working(state))
            struck["handshake"] += draining and injector.now - changed_at[0] < 0.25
        if isinstance(step, LinkEvent) and step.action == "restore":
            struck["partition"] += len(set(injector.checks.monitor.paths.parts)) > 1
        kind = getattr(step, "action", type(step).__name__)
        struck["loss" if isinstance(step, ControlLoss) and step.share else kind] += 1
        await apply(injector, step)

    async def converge(injector, converge=FaultInjector.converge):
        await converge(injector)
        injector.backend.watch(lambda *_: changed_at.__setitem__(0, injector.now))

    changed_at = [0.0]
    monkeypatch.setattr(FaultInjector, "apply", spy)
    monkeypatch.setattr(FaultInjector, "converge", converge)
    seeds = 2, 6, 10, 11, 12, 13, 17, 18, 19, 32, 38, 47  # between them they draw every kind; 13 leaves its group cut
    outcomes = [chaos("random:5:7", "speed", seed) for seed in seeds]
    assert [problem for outcome in outcomes for problem in outcome.problems] == []
    kinds = {"cut", "mute", "restore", "down", "kill", "stop", "start", "loss"}
    kinds |= {"one_way", "lossy", "power_off", "power_on", "cut_group", "restore_group"}
    kinds |= {"pause", "resume", "Reweight", "ClockStep"}
    kinds |= {"exit_down", "exit_up", "cut_card", "restore_card"}
    assert struck["slow_wake"] + struck["never_wake"]
    assert {prepare_chaos(Options("random", sim=True), seed).options.ipv6 for seed in range(19)} == {False, True}
    assert set(+struck) >= kinds | {"asleep", "restart over sleep", "handshake", "partition"}
    assert 0.2 < fmean(outcome.result.summary.recovery_share for outcome in outcomes) < 0.6


def test_speed_survives_chaos_on_abilene():
    assert chaos("abilene", "speed", 1, traffic="gravity").problems == []


@pytest.mark.parametrize("scheme", [name for name in scheme_names() if name != "speed"])
def test_every_scheme_goes_through_chaos(scheme):
    assert chaos("random:5:5", scheme, 6).problems == []


def test_the_saved_command_replays_a_run_exactly(tmp_path, monkeypatch):
    """A sound run is passed off as failing, so that an unchanged `routerlab` can replay it."""
    drawn, run = [], campaign.run

    async def accusing(*arguments, **keywords):
        drawn.append(await run(*arguments, **keywords))
        return replace(drawn[0], violations=[Violation("S1", 0, [], 2, "made up")])

    monkeypatch.setattr(campaign, "run", accusing)
    options = {"parameters": {"alpha": "4"}, "timers": {"hold": 1.0}, "traffic": "pareto", "power": "modern"}
    outcome = chaos("random:6:6", "speed", 17, tmp_path / "a b", shrunk=False, **options)
    assert outcome.saved == tmp_path / "a b" / "seed-17"
    assert outcome.command in (outcome.saved / "replay.sh").read_text()
    arguments = [*shlex.split(outcome.command)[1:], "--out", tmp_path / "again"]
    subprocess.run([sys.executable, "-m", "lab.cli", *arguments], check=True, capture_output=True)
    again = read_result(tmp_path / "again")
    assert (again.timeline, again.faults, again.summary) == (drawn[0].timeline, drawn[0].faults, drawn[0].summary)
    assert (tmp_path / "again/logs/r0.jsonl").read_bytes() == (outcome.saved / "logs/r0.jsonl").read_bytes()


def test_a_failing_case_is_saved_shrunk_with_the_same_rule_broken(tmp_path, monkeypatch):
    monkeypatch.setattr(Installer, "_in_order", lambda self, destinations: destinations)
    outcome = chaos("random:7:7", "guarded", 0, tmp_path, step=10)
    assert outcome.result.violations[0].rule in {violation.rule for violation in read_result(outcome.saved).violations}
    network = read_network(outcome.saved / "network.yaml").network
    saved, drawn = (read_scenario(outcome.saved / name, network) for name in ("scenario.yaml", "drawn.yaml"))
    assert drawn == outcome.scenario
    assert set(saved.events) < set(drawn.events)
    assert len(saved.events) <= 2


def test_a_router_that_raises_is_a_failing_case(tmp_path, monkeypatch):
    poll = Router.poll
    monkeypatch.setattr(Router, "poll", lambda router, now: poll(router, now) if now < 3 else 1 / 0)
    outcome = chaos("random:5:5", "spf", 0, tmp_path)
    assert "ZeroDivisionError" in outcome.problems[0]
    assert (outcome.saved / "logs" / "r0.jsonl").stat().st_size


def test_random_networks_are_connected_and_awkward():
    networks = [random_network(seed) for seed in range(200)]
    links = [link for network in networks for link in network.links]
    assert {len(network.routers) for network in networks} == set(range(5, 31))
    assert all(len(network.parts) == 1 for network in networks)
    assert not any(link.ends[0] == link.ends[1] for link in links)
    assert any(link.weight[0] != link.weight[1] for link in links)
    assert any(len({frozenset(link.ends) for link in network.links}) < len(network.links) for network in networks)


@pytest.mark.parametrize(("text", "seeds"), [("0:3", [0, 1, 2]), (":2", [0, 1]), ("7", [7]), ("0", [0])])
def test_seeds(text, seeds):
    assert list(parse_seeds(text)) == seeds


@pytest.mark.parametrize("text", ["", "3:3", "5:2", "a:b", "1:", "-1:4", "1:2:3"])
def test_bad_seeds(text):
    with pytest.raises(BadInput, match="--seeds"):
        parse_seeds(text)


@pytest.mark.parametrize("options", [Options("random:9:5"), Options("abilene", scenario=Scenario())])
def test_bad_options(options):
    with pytest.raises(BadInput):
        prepare_chaos(options, 0)
