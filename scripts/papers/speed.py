"""SPEED: pruned links, power, Φ, churn and path inflation."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from statistics import fmean

import numpy as np

from lab.backend import Backend
from lab.dataplane.splits import Splits
from lab.dataplane.wiring import Wiring
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.model.graph import topology_of
from lab.model.power import MODELS
from lab.model.result import Result
from routerd.routing.masks import Mask
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats
from routerd.schemes.speed.assignment import Assignment, screen
from routerd.schemes.speed.congestion import phi
from routerd.schemes.speed.pruning import Pruning, minimum_spanning_tree, prune
from routerd.schemes.speed.selection import SpeedParameters, select
from routerd.schemes.speed.variants import VariantName, variant_for
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._results import Curve, Row, by_hour, checked, distribution, percent

_VARIANTS: tuple[VariantName, ...] = ("speed", "speed-c", "opt-min", "opt-max")
_STEP = 4.0
"""Lab seconds for each matrix: enough to flood it, decide, and drain a link."""


def run(report: Report) -> None:
    require(report, "Abilene", "GEANT", "Sprint's routers")
    _aggregability(report)
    report.table("SPEED: links asleep on Sprint, by reading and by ties", list(_readings(report)))
    report.table("SPEED: whole days", [*_day(report, "Abilene"), *_day(report, "GEANT")])


def _aggregability(report: Report) -> None:
    """The paper's Table II, from the selection that each router runs."""
    rows = []
    for name in "Abilene", "GEANT", "Sprint's routers":
        topology = case(report.data, name).topology
        silence = np.zeros((len(topology.routers),) * 2)
        row: Row = {"Network": name, "Links": len(topology.links)}
        for variant in _VARIANTS[:2]:
            row[variant] = len(select(variant_for(variant, topology), silence, frozenset(), SpeedParameters()).asleep)
        rows.append(row)
    report.table("SPEED: links asleep with no load", rows)


class _OverTheTree(Pruning):
    @cached_property
    def loop_free(self) -> list[Mask]:
        tree = minimum_spanning_tree(self.topology)
        return [mask if arc // 2 in tree else 0 for arc, mask in enumerate(super().loop_free)]


def _readings(report: Report) -> Iterator[Row]:
    """Algorithm 2 starts from the tree's links, so an ENH may have to lie on one. Ties fall by ids that we lack."""
    network, counts = case(report.data, "Sprint's routers").network, defaultdict(list)
    for seed in range(2 if report.quick else 20):
        ids = np.random.default_rng(seed).permutation(len(network.routers)).tolist()
        links = tuple(replace(link, ends=(ids[link.ends[0]], ids[link.ends[1]])) for link in network.links)
        topology = topology_of(replace(network, links=links))
        tree, pruning = minimum_spanning_tree(topology), prune(topology)
        readings = {
            "any link": pruning,
            "a link of the tree": _OverTheTree(topology, pruning.distance, pruning.primary),
        }
        candidates = [link for link in range(len(links)) if link not in tree]
        for reading, pruned in readings.items():
            counts[reading].append(len(screen(Assignment.from_scratch(pruned), candidates)[0]))
    for reading, found in counts.items():
        row: Row = {"An ENH may be over": reading, "The paper": 355}
        yield row | {"Mean": round(fmean(found)), "Fewest": min(found), "Most": max(found)}


def _day(report: Report, name: str) -> list[Row]:
    """The paper's figures 3 to 11."""
    day, rows = case(report.data, name), []
    traffic = day.traffic.sliced(slice(len(day.traffic) // 24)) if report.quick else day.traffic
    capacity, spf = day.topology.capacity, shortest_paths(day.topology)
    plots: dict[tuple[str, str, str], dict[str, Curve]] = defaultdict(dict)

    def describe(routing: str, utilization: Floats, asleep: list[list[int]], watts: Floats) -> Row:
        """`utilization` is by [matrix, arc]. The first matrix is left out of means, as links are yet to sleep."""
        busier = utilization.reshape(len(utilization), -1, 2).max(axis=2)
        phis = [phi(links, frozenset(sleeping)) / len(links) for links, sleeping in zip(busier, asleep, strict=True)]
        plots["power", "hour", "watts of line cards"][routing] = by_hour(watts[1:])
        plots["congestion cost", "hour", "Φ per link"][routing] = by_hour(phis[1:])
        plots["link utilization", "utilization", "share of links"][routing] = distribution(utilization[1:])
        return {
            "Network": name,
            "Routing": routing,
            "Asleep": round(float(np.mean([len(sleeping) for sleeping in asleep[1:]])), 1),
            "Power saved": percent(1 - watts[1:].mean() / all_awake),
            "Φ per link": f"{np.mean(phis[1:]):.2f}",
            "Peak": percent(utilization.max()),
        }

    all_awake = MODELS["linecard"].draw(day.network, (), np.zeros(len(capacity))).cards
    loads = np.array([spf.load(matrix) for matrix in traffic.matrices])
    rows.append(describe("spf", loads / capacity, [[]] * len(traffic), np.full(len(traffic), all_awake)))
    for variant in _VARIANTS:
        options = Options(day.network, "speed", {"variant": variant}, traffic, step=_STEP, sim=True)
        result, inflation = asyncio.run(_simulate(options))
        intervals = result.intervals
        loads = np.array([np.ravel(each.load) for each in intervals])
        watts = np.array([each.watts for each in intervals])
        churn = np.cumsum([each.sleeps + each.wakes for each in intervals])
        plots["churn", "hour", "sleeps and wakes so far"][variant] = by_hour(churn)
        plots["path inflation", "hops over those under spf", "share of pairs"][variant] = distribution(inflation)
        rows.append(
            describe(variant, loads / capacity, [each.asleep for each in intervals], watts)
            | {
                "Sleeps and wakes": result.summary.sleeps + result.summary.wakes,
                "Paths no longer": f"{np.mean(inflation <= 1 + 1e-9):.0%}",
                "Mean inflation": f"{inflation.mean() - 1:.0%}",
            }
        )
    for (title, x, y), curves in plots.items():
        report.plot(f"SPEED: {title} on {name}", x, y, curves)
    return rows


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

    return checked(await run_experiment(experiment, observe=observe)), np.concatenate(ratios[1:])
