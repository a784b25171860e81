"""GreenTE: links asleep, distance from the optimum, whole days, load, delay and the effect of k."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lab.experiment import runner
from lab.experiment.backend import Backend
from lab.experiment.optimum.greente import optimum
from lab.experiment.options import Options, prepare
from lab.model.result import Result
from lab.model.traffic import Matrix
from routerd.budget import Budget
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, Topology
from routerd.schemes.greente.planner import GreenTeParameters, Outcome, Planner
from routerd.schemes.thinning.cards import Cards
from scripts.figures import Report
from scripts.papers._planning import Case, case, checked, percent, settle

Row = dict[str, object]
Paths = dict[tuple[int, str, str], float]
"""The share on each explicit path, by ingress, destination and route."""

_DAYS: list[tuple[str, dict[str, Any]]] = [
    ("Abilene", {}),
    ("Abilene", {"demand": "tomogravity"}),
    ("Abilene", {"bound": "e2e"}),
    ("Abilene", {"length": "delay"}),
    ("GEANT", {}),
    ("GEANT", {"demand": "tomogravity"}),
    ("GEANT", {"bound": "e2e"}),
]
_CAP = 0.501
"""With room for the rounding of shares."""


def run(report: Report) -> None:
    report.table("GreenTE: links asleep on Abilene's first matrix, paths=100", list(_abilene(report)))
    report.table("GreenTE: the plan after 10 s against a separate method", list(_against_optimum(report)))
    report.table("GreenTE: whole days", [_day(report, name, parameters) for name, parameters in _DAYS])
    report.table("GreenTE: saving against the peak utilization under spf", list(_against_load(report)))
    report.table("GreenTE: delay on Sprint, length=delay", list(_delay(report)))
    report.table("GreenTE: the effect of k on GEANT's first matrix", list(_effect_of_k(report)))


def _plan(topology: Topology, demand: Matrix, timed: bool = False, **settings: Any) -> Outcome:
    parameters = GreenTeParameters(**settings)
    planner = Planner(topology, parameters)
    return settle(planner.effort, partial(planner.plan, demand), Outcome(), parameters.time_limit, timed)


def _saving(topology: Topology, outcome: Outcome) -> float:
    return outcome.saved / Cards(topology).total


def _abilene(report: Report) -> Iterator[Row]:
    abilene = case(report.data, "Abilene")
    for scale, length in (1, "weight"), (6, "weight"), (1, "delay"):
        row: Row = {"scale": scale, "length": length}
        for bound in "none", "diameter", "e2e":
            parameters = {"paths": 100, "bound": bound, "length": length}
            options = Options(abilene.network, "greente", parameters, abilene.traffic, scale, "0:1", 5, sim=True)
            summary = checked(runner.simulate(options)).summary
            row[bound] = f"{summary.links_asleep:.0f} ({percent(summary.saving)})"
        yield row


def _against_optimum(report: Report) -> Iterator[Row]:
    for name in "GEANT", "Sprint", "AT&T":
        topology, demand = case(report.data, name).topology, case(report.data, name).traffic.matrices[0]
        for bound in "diameter", "e2e":
            started = time.process_time()
            ours = _plan(topology, demand, timed=True, bound=bound, time_limit=2 if report.quick else 10)
            seconds = time.process_time() - started
            budget = Budget(2 if report.quick else 40, time.process_time)
            best = optimum(topology, demand, GreenTeParameters(bound=bound), budget)
            yield {
                "network": name,
                "bound": bound,
                "CPU s": round(seconds, 1),
                "links asleep": len(ours.asleep),
                "saving": percent(_saving(topology, ours)),
                "watts saved": ours.saved,
                "separate method": best.saved,
                "best bound": round(best.bound),
                "of the separate method": percent(ours.saved / best.saved),
                "of the bound": percent(ours.saved / best.bound),
            }


def _day(report: Report, name: str, parameters: dict[str, Any]) -> Row:
    result, periods = asyncio.run(_replay(case(report.data, name), parameters, "0:6" if report.quick else None))
    label = " ".join(f"{key}={value}" for key, value in parameters.items()) or "defaults"
    intervals, summary = result.intervals, result.summary
    hours = np.linspace(0, 24, len(intervals), endpoint=False).tolist()
    series = {
        "saving": (hours, [1 - each.watts / each.spf_watts for each in intervals]),
        "peak utilization": (hours, [each.max_utilization for each in intervals]),
        "peak under spf": (hours, [each.spf_max_utilization for each in intervals]),
    }
    report.plot(f"GreenTE over a day of {name}, {label}", "hour", "share", series)
    shifts = [
        abs(after[path] - before[path]) for before, after in pairwise(periods) for path in before if path in after
    ]
    # Against the larger of two periods' counts, so that a new path counts as a change, as a removed one does.
    paths = sum(max(len(before), len(after)) for before, after in pairwise(periods))
    return {
        "network": name,
        "parameters": label,
        "saving": percent(summary.saving),
        "peak": percent(summary.max_utilization),
        "spf's peak": percent(summary.spf_max_utilization),
        "periods over the cap": f"{sum(each.max_utilization > _CAP for each in intervals)} of {len(intervals)}",
        "mean stretch": round(summary.stretch.mean, 2),
        "explicit paths": round(float(np.mean([len(period) for period in periods])), 1),
        "unchanged": percent(len(shifts) / paths) if paths else "–",
        "with the same share": percent(sum(shift < 0.01 for shift in shifts) / paths) if paths else "–",
    }


async def _replay(day: Case, parameters: dict[str, Any], matrices: str | None) -> tuple[Result, list[Paths]]:
    periods: list[Paths] = []

    async def observe(backend: Backend, _: int) -> None:
        shown = [await backend.show(router, "scheme") for router in range(len(day.network.routers))]
        rows = [(router, row) for router, state in enumerate(shown) for row in state["paths"]]
        periods.append({(router, row["destination"], row["via"]): row["share"] for router, row in rows})

    options = Options(day.network, "greente", parameters, day.traffic, matrices=matrices, step=3, sim=True)
    return checked(await runner.run(prepare(options), observe=observe)), periods


def _against_load(report: Report) -> Iterator[Row]:
    for name in "Sprint", "AT&T":
        topology, demand = case(report.data, name).topology, case(report.data, name).traffic.matrices[0]
        peaks = (0.1, 0.5) if report.quick else (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
        plans = {peak: _plan(topology, demand * peak / 0.3, time_limit=2) for peak in peaks}
        yield {"network": name} | {f"{peak:.0%}": percent(_saving(topology, plan)) for peak, plan in plans.items()}


def _delay(report: Report) -> Iterator[Row]:
    sprint = case(report.data, "Sprint")
    topology, demand = sprint.topology, sprint.traffic.matrices[0]
    plans = {"spf": Outcome()}
    plans |= {
        bound: _plan(topology, demand, bound=bound, length="delay", time_limit=2) for bound in ("diameter", "e2e")
    }
    curves = {}
    for name, plan in plans.items():
        delay = 1000 * _mean_delays(topology, plan)[demand > 0]
        order = np.argsort(delay)
        carried = np.cumsum(demand[demand > 0][order]) / demand.sum()
        curves[name] = delay[order].tolist(), carried.tolist()
        median, high = delay[order][np.searchsorted(carried, [0.5, 0.95])].tolist()
        row: Row = {"routing": name, "saving": percent(_saving(topology, plan))}
        yield row | {"median ms": median, "95th percentile": high, "worst": float(delay.max())}
    report.plot("GreenTE: delay on Sprint", "propagation delay, ms", "share of traffic", curves)


def _mean_delays(topology: Topology, plan: Outcome) -> Floats:
    """For each pair, over the paths that its traffic takes."""
    hops = shortest_paths(topology, plan.asleep).weights
    leaving = topology.tail == np.arange(len(topology.routers))[:, None]
    fan = np.maximum(leaving @ hops.astype(float), 1)
    delay = np.zeros(fan.shape)
    for _ in topology.routers:
        delay = leaving @ (hops * (topology.delay[:, None] + delay[topology.head])) / fan
    for pair, split in plan.steering.items():
        delay[pair] += sum(share * (topology.delay[list(path)].sum() - delay[pair]) for path, share in split.items())
    return delay


def _effect_of_k(report: Report) -> Iterator[Row]:
    geant = case(report.data, "GEANT")
    for k in (2, 20) if report.quick else (1, 2, 5, 10, 20, 50, 100):
        plan = partial(_plan, geant.topology, geant.traffic.matrices[0], paths=k, time_limit=2)
        balanced = plan()
        yield {
            "k": k,
            "links asleep": len(balanced.asleep),
            "saving": percent(_saving(geant.topology, balanced)),
            "peak": percent(balanced.peak),
            "peak without balancing": percent(plan(balance=False).peak),
        }
