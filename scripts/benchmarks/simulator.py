"""How fast the simulator is, and how its cost grows with the network."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from lab.campaigns.chaos import random_network
from lab.errors import LabFailure
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Network
from lab.model.result import Result
from scripts.benchmarks._usage import peak_megabytes
from scripts.figures import Report

_STEP = 6.0
"""Enough for SPEED to put its links to sleep."""


class Cost(NamedTuple):
    result: Result
    seconds: float
    """Of CPU."""
    megabytes: float


def run(report: Report) -> None:
    report.table("An Abilene day in the simulator", [_day(report, scheme) for scheme in ("spf", "speed")])
    sizes = (30, 60) if report.quick else (30, 60, 120, 200, 300)
    report.table("Growth of a simulated run with SPEED", [cost_of(random_network(0, size, size)) for size in sizes])


def _day(report: Report, scheme: str) -> dict[str, object]:
    traffic, matrices = report.data / "abilene" / "AbileneTM", slice(24 if report.quick else 288)
    result, seconds, _ = _measure(Options("abilene", scheme, traffic=traffic, matrices=matrices, step=2))
    return {
        "scheme": scheme,
        "matrices": len(result.intervals),
        "lab time, s": result.duration,
        "CPU, s": seconds,
        "times faster than the lab": result.duration / seconds,
    }


def cost_of(network: Network | Path) -> dict[str, object]:
    """A table's row for SPEED, from a cold start through a full gravity matrix."""
    cost = _measure(Options(network, "speed", traffic="gravity:0.1", step=_STEP))
    result = cost.result
    routers, links = len(result.network.routers), len(result.network.links)
    return {
        "routers": routers,
        "links": links,
        "asleep": len(result.intervals[-1].asleep),
        "convergence, s": result.convergence,
        "packets after it": result.summary.control_packets,
        "kB / (routers × links)": result.summary.control_bytes / 1e3 / (routers * links),
        "CPU, s": cost.seconds,
        "CPU ms / (routers × links)": 1e3 * cost.seconds / (routers * links),
        "memory, MB": round(cost.megabytes),
    }


def _measure(options: Options) -> Cost:
    """In a process of its own, so that the peak of memory is this run's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        cost = pool.submit(_timed, options).result()
    if problems := [*map(str, cost.result.violations), *cost.result.crashes]:
        raise LabFailure(problems[0])
    return cost


def _timed(options: Options) -> Cost:
    started = time.process_time()
    result = simulate(options)
    return Cost(result, time.process_time() - started, peak_megabytes())
