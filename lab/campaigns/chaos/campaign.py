"""Chaos seeds, from options to a verdict."""

import asyncio
import random
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from lab.campaigns.chaos.beside_frr import FrrFaultPlan
from lab.campaigns.chaos.case import Case, save_case
from lab.campaigns.chaos.fault_plans import PEAK_UTILIZATION, FaultPlan
from lab.campaigns.chaos.journal import Account
from lab.campaigns.chaos.networks import random_network, with_exit_traffic, with_random_groups, with_random_hardware
from lab.campaigns.chaos.shrink import shrink
from lab.campaigns.cluster import Parcel, cause_of, spread
from lab.errors import BadInput, LabFailure
from lab.experiment.options import Experiment, Options, prepare
from lab.experiment.runner import Script, run
from lab.model.graph import spf_utilization, topology_of
from lab.model.result import Result
from lab.model.scenario import Scale, Scenario

_WINDOWS_PER_RUN = 6
_WAKE_TIMES = (0.0, 0.0, 0.0, 0.0, 0.05, 0.3, 1.0, 3.0)
_IPV6_SHARE = 0.25
_SIMULATED_RUNS, _REAL_RUNS = 500, 20
"""The most that are spent on shrinking one case."""
_RANDOM = re.compile(r"random(?::(\d{1,3}):(\d{1,3}))?")


@dataclass(frozen=True)
class Outcome:
    seed: int
    problems: list[str]
    """Violations, crashed schemes, or the failure that ended the run."""
    result: Result | None
    scenario: Scenario
    """As it was drawn, like all of the above."""
    case: Case | None = None
    saved: Path | None = None
    """The folder of a failing case."""
    command: str | None = None
    """Replays it."""

    @property
    def failed(self) -> bool:
        return bool(self.problems)

    def account(self) -> Account:
        faults = self.result.faults if self.result else []
        return Account(
            seed=self.seed,
            problems=self.problems,
            faults=len(faults),
            longest_outage=max((fault.outage for fault in faults), default=0.0),
            recovery_share=self.result.summary.recovery_share if self.result else None,
            saved=str(self.saved) if self.saved else None,
            command=self.command,
            events=len(self.scenario.events),
            saved_events=len(self.case.scenario.events) if self.case else None,
        )


def parse_seeds(text: str) -> range:
    """`A:B` is from A up to but not including B. A lone number is that seed."""
    if not (found := re.fullmatch(r"\s*(\d{1,18})\s*|\s*(\d{0,18})\s*:\s*(\d{1,18})\s*", text)):
        raise BadInput(f"--seeds takes A:B or one seed, in whole numbers, not {text!r}")
    only, first, last = found.groups()
    seeds = range(int(only), int(only) + 1) if only else range(int(first or 0), int(last))
    if not seeds:
        raise BadInput(f"--seeds {text} is empty: it runs from A up to but not including B")
    return seeds


def prepare_chaos(options: Options, seed: int) -> Experiment:
    """The seed also draws what the options leave open: the wake-up time, IPv6, a `random` network and exit traffic."""
    if options.scenario is not None:
        raise BadInput("chaos draws its own scenario; use `routerlab run` to play a given one")
    if isinstance(options.network, str) and (sizes := _RANDOM.fullmatch(options.network)):
        fewest, most = int(sizes[1] or 5), int(sizes[2] or 30)
        if not 2 <= fewest <= most:
            raise BadInput(f"{options.network}: give the fewest routers, at least 2, and then the most")
        network = with_random_groups(random_network(seed, fewest, most), seed)
        network = network if options.igp == "frr" else with_random_hardware(network, seed)
        options = replace(options, network=network, traffic=options.traffic or "gravity")
    wake = random.Random(f"wake {seed}").choice(_WAKE_TIMES)
    ipv6 = options.ipv6 or (options.sim and random.Random(f"ipv6 {seed}").random() < _IPV6_SHARE)
    experiment = prepare(replace(options, seed=seed, ipv6=ipv6, scenario=Scenario(wake=wake)))
    if experiment.network.exits and options.traffic in (None, "gravity") and experiment.traffic.to_exit is None:
        experiment = replace(experiment, traffic=with_exit_traffic(experiment.traffic, seed))
    length = _WINDOWS_PER_RUN * experiment.timers.recovery
    return replace(experiment, step=options.step or max(0.1, round(length / len(experiment.traffic), 1)))


async def run_chaos(options: Options, seed: int, out: Path | None = None, shrunk: bool = True) -> Outcome:
    """A failing case is saved in a folder of its own under `out`, with its logs."""
    experiment = prepare_chaos(options, seed)
    return _save(experiment, await _play(experiment, keep=out is not None, shrunk=shrunk), out)


def run_on_cluster(options: Options, seeds: Iterable[int], out: Path, shrunk: bool, client: Any) -> Iterator[Outcome]:
    """In the order in which they end. Workers shrink the failing cases, and this process saves them."""
    experiments = (prepare_chaos(options, seed) for seed in seeds)
    tasks = ((experiment, Parcel((experiment, shrunk), experiment.scheme)) for experiment in experiments)
    for experiment, future in spread(client, _play_parcel, tasks):
        try:
            outcome = future.result()
        except Exception as error:  # One seed that kills its workers must not end the campaign.
            outcome = Outcome(experiment.options.seed, [cause_of(error)], None, Scenario())
        yield _save(experiment, outcome, out)


def _play_parcel(parcel: Parcel[tuple[Experiment, bool]]) -> Outcome:
    experiment, shrunk = parcel.content
    with parcel.scheme() as scheme:
        return asyncio.run(_play(replace(experiment, scheme=scheme), keep=True, shrunk=shrunk))


async def _play(experiment: Experiment, keep: bool, shrunk: bool) -> Outcome:
    seed, topology = experiment.options.seed, topology_of(experiment.network)
    utilization = max(spf_utilization(topology, matrix) for matrix in experiment.traffic)
    # Mininet scales its rates by the heaviest traffic that the scenario foretells.
    foretold = replace(experiment, scenario=Scenario((Scale(0, PEAK_UTILIZATION / (utilization or 1)),)))
    kind = FrrFaultPlan if experiment.options.igp == "frr" else FaultPlan
    fault_plan = kind(seed, experiment.duration, utilization)
    drawn = await _attempt(foretold, logs=not experiment.options.sim, script=fault_plan)
    scenario = Scenario(tuple(fault_plan.steps), experiment.timers.wake)
    case = await _case(replace(experiment, scenario=scenario), drawn, shrunk) if keep and drawn.problems else None
    return Outcome(seed, drawn.problems, drawn.result, scenario, case)


class _Attempt(NamedTuple):
    result: Result | None
    problems: list[str]
    kinds: list[str]
    """Of each problem: the rule that was broken, or what was raised."""
    files: dict[str, bytes]


async def _attempt(experiment: Experiment, logs: bool, script: Script | None = None) -> _Attempt:
    with TemporaryDirectory(prefix="chaos-") if logs else nullcontext() as scratch:
        folder = Path(scratch) if scratch else None
        try:
            result = await run(experiment, folder, script=script)
            problems = [*map(str, result.violations), *result.crashes]
            kinds = [*(violation.rule for violation in result.violations), *["crash"] * len(result.crashes)]
        except LabFailure as failure:
            result, problems, kinds = None, [str(failure)], [type(failure.__cause__).__name__]
        written = [file for file in folder.rglob("*") if file.is_file()] if folder and problems else []
        files = {str(file.relative_to(folder or "")): file.read_bytes() for file in written}
    return _Attempt(result, problems, kinds, files)


async def _case(experiment: Experiment, drawn: _Attempt, shrunk: bool) -> Case:
    """In the simulator only the last run writes logs. A real lab may not fail twice alike, so there every run does."""
    sim, scenario, failing = experiment.options.sim, experiment.scenario, drawn

    async def fails(fewer: Scenario) -> bool:
        nonlocal failing
        attempt = await _attempt(replace(experiment, scenario=fewer), logs=not sim)
        if same := drawn.kinds[0] in attempt.kinds:
            failing = attempt
        return same

    if shrunk:
        scenario = await shrink(scenario, fails, _SIMULATED_RUNS if sim else _REAL_RUNS)
    if sim:
        failing = await _attempt(replace(experiment, scenario=scenario), logs=True)
    return Case(scenario, failing.problems, failing.files)


def _save(experiment: Experiment, outcome: Outcome, out: Path | None) -> Outcome:
    if not (out and outcome.case):
        return outcome
    folder = out / f"seed-{outcome.seed}"
    return replace(outcome, saved=folder, command=save_case(experiment, outcome.case, outcome.scenario, folder))
