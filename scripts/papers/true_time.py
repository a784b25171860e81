"""`resilient` with a real network's timing, through the Abilene week and both GEANT days in their true time."""

import time
from collections import Counter
from itertools import pairwise
from pathlib import Path

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.result import Result
from routerd.model.timing import DAY
from scripts.figures import Report
from scripts.papers._results import Row, checked, percent
from scripts.papers.slow_ports import INPUTS, require_inputs


def run(report: Report) -> None:
    require_inputs(report)
    rows = [_replay(report.data, name, 12 if report.quick else None) for name in INPUTS]
    report.table("Measured traffic in its true time", rows)


def _replay(data: Path, name: str, matrices: int | None) -> Row:
    network, traffic, per_day = INPUTS[name]
    options = Options(
        data / network, "resilient", {}, data / traffic, matrices=slice(matrices), step=DAY / per_day, timing="network"
    )
    began = time.process_time()
    result = checked(simulate(options))
    summary, days = result.summary, len(result.intervals) / per_day
    return {
        "Input": name,
        "Days": days,
        "Energy saved": percent(summary.energy_saving or 0),
        "Overloaded, s": round(summary.seconds_overloaded or 0, 1),
        "Peak": percent(summary.peak_offered_utilization or 0),
        "Sleeps a port a day": round(summary.sleeps / len(result.network.links) / days, 2),
        "Most of one port in a day": _most_sleeps(result, per_day),
        "CPU, s": round(time.process_time() - began),
    }


def _most_sleeps(result: Result, per_day: int) -> int:
    asleep = [set(), *(set(interval.asleep) for interval in result.intervals)]
    sleeps = Counter((at // per_day, link) for at, (old, new) in enumerate(pairwise(asleep)) for link in new - old)
    return max(sleeps.values(), default=0)
