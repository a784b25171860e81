"""GreenTE: links asleep, distance from the optimum, whole days, load, delay and the effect of k."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lab.backend import Backend
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.model.result import Result
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, Topology
from routerd.schemes.greente.planner import GreenTeParameters, Outcome, Planner
from scripts.figures import Report
from scripts.papers._data import Case, case, require
from scripts.papers._optimum.greente import optimum
from scripts.papers._planning import settle
from scripts.papers._reference import Routings
from scripts.papers._results import Curve, Row, by_hour, checked, distribution, percent

Paths = dict[tuple[int, str, str], float]
"""The share on each explicit path, by ingress, destination and route."""

_DAYS: dict[str, list[dict[str, Any]]] = {
    "Abilene": [{}, {"demand": "tomogravity"}, {"bound": "e2e"}, {"length": "delay"}],
    "GEANT": [{}, {"demand": "tomogravity"}, {"bound": "e2e"}],
}
_CAP = 0.501
"""With room for the rounding of shares."""


def run(report: Report) -> None:
    require(report, "Abilene", "GEANT", "Sprint", "AT&T")
    report.table("GreenTE: links asleep on Abilene-0, paths=100", list(_abilene(report)))
    report.table("GreenTE: against the optimum", list(_against_optimum(report)))
    report.table("GreenTE: whole days", [row for name in _DAYS for row in _days(report, name)])
    report.table("GreenTE: saving against the peak under spf", list(_against_load(report)))
    report.table("GreenTE: delay on Sprint in ms, length=delay", list(_delay(report)))
    report.table("GreenTE: the effect of k on GEANT-0", list(_effect_of_k(report)))


def _plan(topology: Topology, demand: Matrix, timed: bool = False, **settings: Any) -> Outcome:
    parameters = GreenTeParameters(**settings)
    planner = Planner(topology, parameters)
    return settle(planner.effort, partial(planner.plan, demand), Outcome(), parameters.time_limit, timed)


def _saving(topology: Topology, outcome: Outcome) -> float:
    return outcome.saved / Cards(topology).total


def _abilene(report: Report) -> Iterator[Row]:
    abilene = case(report.data, "Abilene")
    for scale, length in (1, "weight"), (6, "weight"), (1, "delay"):
        row: Row = {"Scale": scale, "Length": length}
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
            ours = _plan(topology, demand, timed=True, bound=bound, time_limit=2 if report.quick else 10)
            budget = Budget(2 if report.quick else 40, time.process_time)
            best = optimum(topology, demand, GreenTeParameters(bound=bound), budget)
            yield {
                "Network": name,
                "Bound": bound,
                "Saving": percent(_saving(topology, ours)),
                "Watts saved": f"{ours.saved:,.0f}",
                "Separate method": f"{best.saved:,.0f}",
                "Best bound": f"{best.bound:,.0f}",
                "Share of the bound": percent(ours.saved / best.bound),
            }


def _days(report: Report, name: str) -> Iterator[Row]:
    """The paper's figures 3 and 4 (saving), 6 and 7 (utilization), and 12 and 13 (stability)."""
    day = case(report.data, name)
    day = replace(day, traffic=day.traffic.sliced(slice(6))) if report.quick else day
    spf, capacity = shortest_paths(day.topology), day.topology.capacity
    peaks = {
        "spf": [float((spf.load(matrix) / capacity).max()) for matrix in day.traffic.matrices],
        "least MLU": [Routings(day.topology, matrix).least_peak() for matrix in day.traffic.matrices],
    }
    for routing, series in peaks.items():
        yield {"Network": name, "Routing": routing, "Saving": percent(0), **_utilization(series)}
    savings, tunnels = {}, {}
    for parameters in _DAYS[name]:
        result, periods = asyncio.run(_replay(day, parameters))
        label = " ".join(f"{key}={value}" for key, value in parameters.items()) or "defaults"
        peaks[label] = [each.max_utilization for each in result.intervals]
        savings[label] = by_hour([1 - each.watts / each.spf_watts for each in result.intervals])
        if any(periods):
            tunnels[label] = by_hour([len(period) for period in periods])
            kept = [len(before.keys() & after.keys()) for before, after in pairwise([Paths(), *periods])]
            tunnels[f"{label}, unchanged"] = by_hour(kept)
        row: Row = {"Network": name, "Routing": label, "Saving": percent(result.summary.saving)}
        yield row | _utilization(peaks[label]) | _stability(periods)
    report.plot(f"GreenTE: saving over a day of {name}", "hour", "share of line-card power", savings)
    spreads = {routing: distribution(series) for routing, series in peaks.items()}
    report.plot(f"GreenTE: MLU over a day of {name}", "MLU", "share of periods", spreads)
    if tunnels:
        report.plot(f"GreenTE: explicit paths over a day of {name}", "hour", "paths", tunnels)


def _utilization(peaks: list[float]) -> Row:
    return {
        "Highest MLU": percent(max(peaks)),
        "Periods over the cap": f"{sum(peak > _CAP for peak in peaks)} of {len(peaks)}",
    }


def _stability(periods: list[Paths]) -> Row:
    shifts = [
        abs(after[path] - before[path]) for before, after in pairwise(periods) for path in before if path in after
    ]
    # Against the larger of two periods' counts, so that a new path counts as a change, as a removed one does.
    paths = sum(max(len(before), len(after)) for before, after in pairwise(periods))
    return {
        "Explicit paths": round(float(np.mean([len(period) for period in periods])), 1),
        "Unchanged": percent(len(shifts) / paths) if paths else "–",
        "Share too": percent(sum(shift < 0.01 for shift in shifts) / paths) if paths else "–",
    }


async def _replay(day: Case, parameters: dict[str, Any]) -> tuple[Result, list[Paths]]:
    periods: list[Paths] = []

    async def observe(backend: Backend, _: int) -> None:
        shown = [await backend.show(router, "scheme") for router in range(len(day.network.routers))]
        rows = [(router, row) for router, state in enumerate(shown) for row in state["paths"]]
        periods.append({(router, row["destination"], row["via"]): row["share"] for router, row in rows})

    options = Options(day.network, "greente", parameters, day.traffic, step=3, sim=True)
    return checked(await runner.run(prepare(options), observe=observe)), periods


def _against_load(report: Report) -> Iterator[Row]:
    """The paper's figure 5."""
    peaks = (0.1, 0.5) if report.quick else (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
    curves: dict[str, Curve] = {}
    for name in "Sprint", "AT&T":
        topology, demand = case(report.data, name).topology, case(report.data, name).traffic.matrices[0]
        savings = [_saving(topology, _plan(topology, demand * peak / 0.3, time_limit=2)) for peak in peaks]
        curves[name] = peaks, savings
        yield {"Network": name} | {f"{peak:.0%}": percent(saving) for peak, saving in zip(peaks, savings, strict=True)}
    report.plot("GreenTE: saving against load", "MLU under spf", "share of line-card power", curves)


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
        row: Row = {"Routing": name, "Saving": percent(_saving(topology, plan))}
        yield row | {"Median": f"{median:.1f}", "95th percentile": f"{high:.1f}", "Worst": f"{delay.max():.1f}"}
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
    """The paper's figures 14 and 8."""
    geant, counts = case(report.data, "GEANT"), (2, 20) if report.quick else (1, 2, 5, 10, 20, 50, 100)
    plan = partial(_plan, geant.topology, geant.traffic.matrices[0], time_limit=2)
    balanced = {k: plan(paths=k) for k in counts}
    savings = {k: _saving(geant.topology, outcome) for k, outcome in balanced.items()}
    least = Routings(geant.topology, geant.traffic.matrices[0]).least_peak()
    figures = {
        "Saving": savings,
        "MLU": {k: outcome.peak for k, outcome in balanced.items()},
        "MLU with balance=false": {k: plan(paths=k, balance=False).peak for k in counts},
        "Least MLU of any routing": dict.fromkeys(counts, least),
    }
    for label, values in figures.items():
        yield {"k": label} | {str(k): percent(value) for k, value in values.items()}
    report.plot(
        "GreenTE: saving against k", "k", "share of line-card power", {"GEANT-0": (counts, [*savings.values()])}
    )
