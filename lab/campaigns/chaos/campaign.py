"""One chaos seed, from options to a verdict."""

import random
import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lab.campaigns.chaos.case import save_case
from lab.campaigns.chaos.fault_plans import PEAK_UTILIZATION, FaultPlan
from lab.campaigns.chaos.networks import random_network, with_random_groups
from lab.errors import BadInput, LabFailure
from lab.experiment.options import Experiment, Options, prepare
from lab.experiment.runner import run
from lab.model.graph import spf_utilization, topology_of
from lab.model.result import Result
from lab.model.scenario import Scale, Scenario

_WINDOWS_PER_RUN = 6
_WAKE_TIMES = (0.0, 0.0, 0.0, 0.0, 0.05, 0.3, 1.0, 3.0)
_RANDOM = re.compile(r"random(?::(\d{1,3}):(\d{1,3}))?")


@dataclass(frozen=True)
class Outcome:
    seed: int
    problems: list[str]
    """Violations, crashed schemes, or the failure that ended the run."""
    result: Result | None
    scenario: Scenario
    saved: Path | None = None
    """The folder of a failing case."""
    command: str | None = None
    """Replays it."""

    @property
    def failed(self) -> bool:
        return bool(self.problems)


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
    """The seed also draws the wake-up time, unless the options give one, and the network if it is `random`."""
    if options.scenario is not None:
        raise BadInput("chaos draws its own scenario; use `routerlab run` to play a given one")
    if isinstance(options.network, str) and (sizes := _RANDOM.fullmatch(options.network)):
        fewest, most = int(sizes[1] or 5), int(sizes[2] or 30)
        if not 2 <= fewest <= most:
            raise BadInput(f"{options.network}: give the fewest routers, at least 2, and then the most")
        network = with_random_groups(random_network(seed, fewest, most), seed)
        options = replace(options, network=network, traffic=options.traffic or "gravity")
    wake = random.Random(f"wake {seed}").choice(_WAKE_TIMES)
    experiment = prepare(replace(options, seed=seed, scenario=Scenario(wake=wake)))
    length = _WINDOWS_PER_RUN * experiment.timers.recovery
    return replace(experiment, step=options.step or max(0.1, round(length / len(experiment.traffic), 1)))


async def run_chaos(options: Options, seed: int, out: Path | None = None) -> Outcome:
    """A failing case is saved in a folder of its own under `out`, with its logs."""
    experiment = prepare_chaos(options, seed)
    topology = topology_of(experiment.network)
    utilization = max(spf_utilization(topology, matrix) for matrix in experiment.traffic.matrices)
    # Mininet scales its rates by the heaviest traffic that the scenario foretells.
    foretold = replace(experiment, scenario=Scenario((Scale(0, PEAK_UTILIZATION / (utilization or 1)),)))
    fault_plan = FaultPlan(seed, experiment.duration, utilization)
    with ExitStack() as stack:
        scratch = None if options.sim else Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chaos-")))
        try:
            result = await run(foretold, scratch, script=fault_plan)
            problems = [*map(str, result.violations), *result.crashes]
        except LabFailure as failure:
            result, problems = None, [str(failure)]
        scenario = Scenario(tuple(fault_plan.steps), experiment.timers.wake)
        if not (problems and out):
            return Outcome(seed, problems, result, scenario)
        folder, case = out / f"seed-{seed}", replace(experiment, scenario=scenario)
        command = save_case(case, folder)
        if scratch:
            shutil.copytree(scratch, folder, dirs_exist_ok=True)
        else:
            with suppress(LabFailure):  # Passing seeds write no logs, so play this one again for its own.
                await run(case, folder)
    return Outcome(seed, problems, result, scenario, folder, command)
