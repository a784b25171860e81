"""The logs against the kernels: under chaos, do they give the same routes, and does every cause name a real event?"""

import asyncio
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from lab.backend import Snapshot
from lab.campaigns.chaos import prepare_chaos
from lab.campaigns.chaos.fault_plans import PEAK_UTILIZATION, FaultPlan
from lab.dataplane.wiring import on_raised_ports
from lab.experiment import runner
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.history import History
from lab.experiment.options import Options
from lab.logs.files import read_logs
from lab.model.graph import spf_utilization, topology_of
from lab.model.scenario import Scale, Scenario
from routerd.runtime.registry import scheme_names
from scripts.benchmarks._true_causes import Truth
from scripts.figures import Report

_PERIOD = 0.173
"""Seconds between samples: no multiple of any timer."""
_REAL_MARGIN = 0.15
"""A real daemon logs a route just after it has written it, and the lab sees a port a moment late."""


@dataclass
class Verdict:
    moments: int = 0
    causes: int = 0
    differences: list[str] = field(default_factory=list)
    false_causes: list[str] = field(default_factory=list)


def run(report: Report) -> None:
    rows = []
    for scheme in scheme_names():
        for sim, seeds in ((True, range(2 if report.quick else 19)), (False, range(0 if report.quick else 1))):
            verdicts = [_in_scratch(Options("random:5:8", scheme=scheme, sim=sim), seed) for seed in seeds]
            for problem in (line for each in verdicts for line in (*each.differences[:3], *each.false_causes[:3])):
                print(f"{scheme}: {problem}")
            totals = {
                "moments": sum(each.moments for each in verdicts),
                "differing": sum(len(each.differences) for each in verdicts),
                "causes": sum(each.causes for each in verdicts),
                "false": sum(len(each.false_causes) for each in verdicts),
            }
            rows.append({"scheme": scheme, "back end": "sim" if sim else "mininet", "seeds": len(seeds), **totals})
    report.table("Routes and causes from the logs", [row for row in rows if row["seeds"]])


def _in_scratch(options: Options, seed: int) -> Verdict:
    with TemporaryDirectory() as folder:
        return asyncio.run(replay_chaos(options, seed, Path(folder)))


class _Sampling:
    """A script that plays chaos, and keeps the kernels' state at regular moments in between."""

    def __init__(self, faults: FaultPlan) -> None:
        self.samples: list[tuple[float, Snapshot]] = []
        self._faults, self._due = faults, _PERIOD

    @property
    def next_time(self) -> float:
        return min(self._faults.next_time, self._due)

    async def play(self, injector: FaultInjector) -> None:
        if self._faults.next_time <= self._due:
            await self._faults.play(injector)
            return
        self._due = round(injector.now + _PERIOD, 3)
        state = await injector.backend.snapshot()
        self.samples.append((state.time - injector.origin, state))


async def replay_chaos(options: Options, seed: int, folder: Path) -> Verdict:
    experiment = prepare_chaos(options, seed)
    topology = topology_of(experiment.network)
    utilization = max(spf_utilization(topology, matrix) for matrix in experiment.traffic.matrices)
    experiment = replace(experiment, scenario=Scenario((Scale(0, PEAK_UTILIZATION / utilization),)))
    script = _Sampling(FaultPlan(seed, experiment.duration, utilization))
    result = await runner.run(experiment, folder, script=script)
    verdict, history, records = Verdict(), History.of(folder), read_logs(folder)
    margin = 0.0 if options.sim else _REAL_MARGIN
    for time, state in script.samples:
        moments = sorted({min(max(time + offset, 0), result.duration) for offset in (-margin, 0, margin)})
        rebuilt = [_tables(history.at(moment)) for moment in moments]
        if rebuilt.count(rebuilt[0]) == len(rebuilt):
            verdict.moments += 1
            real, logged = _tables(state), rebuilt[0]
            if key := next((key for key in real | logged if real.get(key) != logged.get(key)), None):
                found = f"{key} is {real.get(key)} in the kernel, and {logged.get(key)} by the log"
                verdict.differences.append(f"seed {seed} at {time:.3f} s: {found}")
    truth = Truth(records, result)
    for record in (each for each in records if each["event"] == "route.changed" and each["time"] > result.origin):
        for cause in record["cause"].split("; "):
            verdict.causes += 1
            if not truth.happened(cause, record):
                verdict.false_causes.append(f"seed {seed} at {record['time']:.3f}, {record['router']}: {cause}")
    return verdict


def _tables(state: Snapshot) -> dict[tuple[int, bool, str], object]:
    """Linux keeps a dead hop of a route that has others, and never uses it."""
    return {
        (router, ingress, prefix): usable
        for ingress, tables in ((False, state.routes), (True, state.ingress))
        for router, table in enumerate(tables)
        for prefix, route in table.items()
        if (usable := on_raised_ports(route, state.ports[router]))
    }
