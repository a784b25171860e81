"""Chaos in the simulator: 1,000 seeds for SPEED, and 200 for each other scheme. It takes the better part of an hour."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

from lab.errors import LabFailure
from lab.experiment.chaos import Outcome, run_chaos
from lab.experiment.options import Options
from routerd.schemes.registry import scheme_names
from scripts.figures import Report

_NETWORKS = ("abilene", "random:5:12", "random:5:30", "random:5:12")
"""Taken in turn. A small network meets as many faults as a large one, at a fraction of the cost."""


def run(report: Report) -> None:
    rows, failures = [], []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for scheme in scheme_names():
            seeds = range(4 if report.quick else 1000 if scheme == "speed" else 200)
            runs = list(pool.map(partial(try_seed, scheme, report.out / scheme), seeds))
            rows.append(summarize(scheme, runs))
            failures += [outcome for outcome, _ in runs if outcome.failed]
    report.table("Chaos in the simulator", rows)
    if failures:
        raise LabFailure("\n".join(f"{outcome.problems[0]}\n  {outcome.command}" for outcome in failures))


def try_seed(scheme: str, out: Path, seed: int) -> tuple[Outcome, float]:
    started = time.process_time()
    network = _NETWORKS[seed % len(_NETWORKS)]
    outcome = asyncio.run(run_chaos(Options(network, scheme, traffic="gravity", sim=True), seed, out))
    return outcome, time.process_time() - started


def summarize(scheme: str, runs: Sequence[tuple[Outcome, float]]) -> dict[str, object]:
    results = [outcome.result for outcome, _ in runs if outcome.result]
    kinds = Counter(fault.kind for result in results for fault in result.faults)
    return {
        "scheme": scheme,
        "seeds": len(runs),
        "failed": sum(outcome.failed for outcome, _ in runs),
        "faults": sum(kinds[kind] for kind in ("cut", "mute", "down", "kill", "stop", "adjacency")),
        "sleeps": sum(result.summary.sleeps for result in results),
        "time in recovery windows, %": round(100 * fmean([result.summary.recovery_share for result in results] or [0])),
        "longest outage, s": max((fault.outage for result in results for fault in result.faults), default=0.0),
        "CPU per seed, s": round(fmean(seconds for _, seconds in runs), 1),
    }
