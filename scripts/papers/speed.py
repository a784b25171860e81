"""SPEED: pruned links, power, Φ, churn and path inflation."""

import asyncio
from pathlib import Path

import numpy as np

from lab.experiment.backend import Backend
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.experiment.splits import Splits
from lab.experiment.wiring import Wiring
from lab.formats import read_network
from lab.model.graph import topology_of
from lab.model.result import Interval, Result
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats
from routerd.schemes.speed.congestion import phi
from routerd.schemes.speed.selection import Limits, select
from routerd.schemes.speed.variants import VariantName, variant_for
from scripts.figures import Report

_VARIANTS: tuple[VariantName, ...] = ("speed", "speed-c", "opt-min", "opt-max")
_STEP = 4.0
"""Lab seconds for each matrix: enough to flood it, decide, and drain a link."""


def run(report: Report) -> None:
    data = report.data
    _aggregability(report)
    _day(report, "Abilene", "abilene", data / "abilene/AbileneTM", 12 if report.quick else 288)
    _day(report, "GEANT", data / "geant/topology.xml", data / "geant/2005-01-02", 6 if report.quick else 96)


def _aggregability(report: Report) -> None:
    """The paper's Table II, from the selection that each router runs."""
    rows = []
    for name, spec in (
        ("Abilene", "abilene"),
        ("GEANT", report.data / "geant/topology.xml"),
        ("Sprint", report.data / "rocketfuel/routers/1239"),
    ):
        topology = topology_of(read_network(spec).network)
        silence = np.zeros((len(topology.routers),) * 2)
        row: dict[str, object] = {"network": name, "links": len(topology.links)}
        for variant in _VARIANTS[:2]:
            row[variant] = len(select(variant_for(variant, topology), silence, frozenset(), Limits(3, 0.9, 0.1)).asleep)
        rows.append(row)
    report.table("Links asleep with no load", rows)


def _day(report: Report, name: str, network: str | Path, traffic: Path, matrices: int) -> None:
    rows, watts, inflations = [], {}, {}
    for variant in _VARIANTS:
        options = Options(
            network, "speed", {"variant": variant}, traffic, matrices=f":{matrices}", step=_STEP, sim=True
        )
        result, inflation = asyncio.run(_simulate(options))
        settled = result.intervals[1:]
        rows.append(
            {
                "variant": variant,
                "links asleep": float(np.mean([len(interval.asleep) for interval in settled])),
                "power saved %": 100 * float(np.mean([1 - each.watts / each.spf_watts for each in settled])),
                "mean Φ per link": float(np.mean([_phi_per_link(result, interval) for interval in settled])),
                "peak utilization %": 100 * result.summary.max_utilization,
                "under spf %": 100 * result.summary.spf_max_utilization,
                "sleeps and wakes": result.summary.sleeps + result.summary.wakes,
                "paths no longer %": 100 * float(np.mean(inflation <= 1 + 1e-9)),
                "mean inflation %": 100 * float(inflation.mean() - 1),
                "violations": len(result.violations),
            }
        )
        hours = [24 * index / matrices for index in range(1, matrices)]
        watts["spf"] = hours, [interval.spf_watts for interval in settled]
        watts[variant] = hours, [interval.watts for interval in settled]
        shares = np.linspace(0, 1, 101)
        inflations[variant] = np.quantile(inflation, shares).tolist(), shares.tolist()
    report.table(f"{name}, one day", rows)
    report.plot(f"{name} power", "hour", "watts of line cards", watts)
    report.plot(f"{name} path inflation", "hops over those under spf", "share of pairs", inflations)


async def _simulate(options: Options) -> tuple[Result, Floats]:
    """Also each pair's hops over its hops under `spf`, at the end of every interval."""
    experiment = prepare(options)
    wiring, spf = Wiring(experiment.network), shortest_paths(topology_of(experiment.network))
    size = len(experiment.network.routers)
    pairs = ~np.eye(size, dtype=bool)
    shortest = np.array([spf.load(unit.reshape(size, size)).sum() for unit in np.eye(size * size)[pairs.ravel()]])
    ratios = []

    async def observe(backend: Backend, _: int) -> None:
        hops = Splits.of(wiring, await backend.snapshot()).lengths(np.ones(len(spf.topology.arcs)))
        ratios.append(hops[pairs] / shortest)

    return await run_experiment(experiment, observe=observe), np.concatenate(ratios[1:])


def _phi_per_link(result: Result, interval: Interval) -> float:
    capacity = np.array([link.capacity for link in result.network.links])
    return phi(np.max(interval.load, axis=1) / capacity, frozenset(interval.asleep)) / len(capacity)
