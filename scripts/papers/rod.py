"""ROD: the reference table, the trade-off curve (the paper's figure 2), a day (its figure 3), and tomogravity."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.experiment.runner import simulate
from lab.model.graph import topology_of
from lab.model.power import MODELS
from lab.model.traffic import Matrix, Traffic
from routerd.model.budget import Budget
from routerd.planning.tomogravity import estimate_demand, gravity
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet
from routerd.schemes.rod.scheme import RodParameters, decide
from routerd.schemes.rod.weights import Weights
from scripts.figures import Report
from scripts.papers._data import Case, case, require
from scripts.papers._reference import Routings
from scripts.papers._results import Row, by_hour, checked, distribution, percent

_NETWORKS = ("Abilene", "GEANT")
_THETAS = (0.01, 0.1, 0.3, 1, 3, 10)
_PAPERS_THETAS = (0.1, 1, 10)
_PAPERS_LOAD = 3.5
"""Brings Abilene's least MLU to about the 17% of the paper's figure 2."""
_LEAST_PEAK = 1e4
"""A θ that stands for the paper's MMLU."""


def run(report: Report) -> None:
    require(report, *_NETWORKS)
    _reference(report)
    report.table("ROD: saving at theta=0.1, by baseline", list(_baselines(report)))
    _trade_off(report)
    _tomogravity_error(report)
    _tomogravity_cost(report)
    if not report.quick:
        _real_packets(report)


def _reference(report: Report) -> None:
    abilene = case(report.data, "Abilene")
    routings = Routings(abilene.topology, abilene.traffic.matrices[0])
    solvers: dict[str, dict[str, object]] = {"lp": {}, "dual": {"solver": "dual"}, "sparse": {"sparse": True}}
    rows: list[Row] = [{"Solver": name} for name in ("reference", *solvers)]
    for theta in _PAPERS_THETAS:
        cost, *peaks = routings.least_cost(theta)
        rows[0][f"θ = {theta}"] = f"{' to '.join(dict.fromkeys(f'{peak:.4f}' for peak in peaks))}; {cost:.4f}"
        for row, parameters in zip(rows[1:], solvers.values(), strict=True):
            options = Options(abilene.network, "rod", {"theta": theta, **parameters}, abilene.traffic, matrices="0")
            interval = checked(simulate(options)).intervals[0]
            cost = theta * interval.max_utilization + np.sum(interval.load) / abilene.topology.capacity.max()
            asleep = f"; {len(interval.asleep)} asleep" if interval.asleep else ""
            row[f"θ = {theta}"] = f"{interval.max_utilization:.4f}; {cost:.4f}{asleep}"
    report.table("ROD: MLU and cost on Abilene-0", rows)


def _plan(which: Case, matrix: Matrix, parameters: RodParameters) -> tuple[LinkSet, Floats]:
    decision = decide(which.topology, matrix, parameters, Budget(math.inf))
    assert isinstance(decision.payload, Weights)
    return decision.sleep, decision.payload.forwarding(which.topology, decision.sleep).load(matrix)


def _over_a_day(which: Case, matrices: Floats, parameters: RodParameters) -> tuple[Floats, Floats]:
    """For each matrix, the watts under `fitted` and the MLU of the coordinator's plan."""
    plans = [_plan(which, matrix, parameters) for matrix in matrices]
    watts = [MODELS["fitted"].draw(which.network, asleep, load).cards for asleep, load in plans]
    return np.array(watts), np.array([(load / which.topology.capacity).max() for _, load in plans])


def _one_atlanta(abilene: Case) -> Case:
    """The paper's 11 routers. Atlanta's second router hangs off its first, which takes over its traffic."""
    network = abilene.network
    stub, hub = network.router_id("ATLA-M5"), network.router_id("ATLAng")
    kept = [router for router in range(len(network.routers)) if router != stub]
    links = [link for link in network.links if stub not in link.ends]
    merged = replace(
        network,
        routers=tuple(network.routers[router] for router in kept),
        links=tuple(replace(link, ends=(kept.index(link.ends[0]), kept.index(link.ends[1]))) for link in links),
    )
    owner = np.eye(len(network.routers))[kept]
    owner[kept.index(hub), stub] = 1
    matrices = owner @ abilene.traffic.matrices @ owner.T * (1 - np.eye(len(kept)))
    return Case(merged, Traffic(matrices), topology_of(merged))


def _baselines(report: Report) -> Iterator[Row]:
    """The paper's 15% is against a routing that minimizes the MLU alone (equation 2), and there are many such."""
    which, hours = _one_atlanta(case(report.data, "Abilene")), 4 if report.quick else 24
    for scale in 1, _PAPERS_LOAD:
        matrices = scale * which.traffic.matrices[:: len(which.traffic) // hours]
        watts, _ = _over_a_day(which, matrices, RodParameters(theta=0.1))
        programs = [Routings(which.topology, matrix) for matrix in matrices]
        baselines = {
            "interior point": [program.least_peak_load("interior point") for program in programs],
            "simplex": [program.least_peak_load("simplex") for program in programs],
            "the most load": [program.most_load_at_least_peak() for program in programs],
            "the least load": [_plan(which, matrix, RodParameters(theta=_LEAST_PEAK))[1] for matrix in matrices],
        }
        for name, loads in baselines.items():
            utilization = np.array(loads) / which.topology.capacity
            peaks = utilization.max(axis=1, keepdims=True)
            drawn = sum(MODELS["fitted"].draw(which.network, (), load).cards for load in loads)
            yield {
                "Load": f"× {scale}",
                "Baseline": name,
                "Its mean MLU": percent(peaks.mean()),
                "Its load over the least": percent(np.sum(loads) / np.sum(baselines["the least load"]) - 1),
                "Its links at the MLU": f"{np.mean(utilization > 0.99 * peaks):.0%}",
                "ROD's saving": percent(1 - watts.sum() / drawn),
            }
    yield {"Baseline": "the paper's", "Its mean MLU": "about 17%", "Its links at the MLU": "64%", "ROD's saving": "15%"}


def _trade_off(report: Report) -> None:
    rows: list[Row] = []
    for network, scale in (("Abilene", 1), ("Abilene", _PAPERS_LOAD), ("GEANT", 1)):
        name = network if scale == 1 else f"{network} × {scale}"
        which, curves, savings = case(report.data, network), {}, {}
        matrices = scale * which.traffic.matrices[:: len(which.traffic) // (4 if report.quick else 24)]
        baseline, least_peaks = _over_a_day(which, matrices, RodParameters(theta=_LEAST_PEAK))
        spreads = {"least MLU": distribution(least_peaks)}
        for sparse, label in (False, "lp"), (True, "sparse"):
            days = {theta: _over_a_day(which, matrices, RodParameters(theta=theta, sparse=sparse)) for theta in _THETAS}
            curves[label] = [watts.mean() for watts, _ in days.values()], [peaks.mean() for _, peaks in days.values()]
            rows.append({"Network": name, "Solver": label})
            for theta, (watts, peaks) in days.items():
                rows[-1][f"θ = {theta}"] = f"{peaks.mean():.3f}; {percent(1 - watts.sum() / baseline.sum())}"
                if theta in _PAPERS_THETAS:
                    savings[f"{label}, θ = {theta}"] = by_hour(1 - watts / baseline)
                    spreads[f"{label}, θ = {theta}"] = distribution(peaks)
        report.plot(f"ROD: the trade-off on {name}", "watts, fitted cards", "mean MLU", curves)
        report.plot(f"ROD: saving over a day of {name}", "hour", "share saved against least MLU", savings)
        report.plot(f"ROD: MLU over a day of {name}", "MLU", "share of hours", spreads)
    report.table("ROD: the trade-off", rows)


def _tomogravity_error(report: Report) -> None:
    rows = []
    for name in _NETWORKS:
        which = case(report.data, name)
        forwarding, errors = shortest_paths(which.topology), []
        for matrix in which.traffic.matrices[:: 24 if report.quick else 1]:
            estimate = estimate_demand(forwarding, forwarding.load(matrix), matrix.sum(axis=1))
            prior = gravity(matrix.sum(axis=1), matrix.sum(axis=0))
            errors.append([_error(estimate, matrix), _error(prior, matrix), _error_of_largest(estimate, matrix)])
        columns = ("Misplaced", "Misplaced by gravity alone", "Mean error of the largest flows")
        rows.append({"Network": name} | dict(zip(columns, map(percent, np.mean(errors, axis=0)), strict=True)))
    report.table("ROD: tomogravity's error over a day, under spf", rows)


def _error(estimate: Matrix, matrix: Matrix) -> float:
    return float(np.abs(estimate - matrix).sum() / matrix.sum())


def _error_of_largest(estimate: Matrix, matrix: Matrix) -> float:
    """Over the flows that make up three quarters of the traffic."""
    order = np.argsort(-matrix, axis=None)
    largest = order[: np.searchsorted(np.cumsum(matrix.flat[order]), 0.75 * matrix.sum()) + 1]
    return float(np.mean(np.abs(estimate.flat[largest] / matrix.flat[largest] - 1)))


def _tomogravity_cost(report: Report) -> None:
    rows = []
    for name in _NETWORKS:
        which = case(report.data, name)
        hours = slice(None, None, len(which.traffic) // (3 if report.quick else 24))
        for sparse in (False, True):
            for demand in ("measured", "tomogravity"):
                parameters = {"sparse": sparse, "demand": demand}
                result = checked(
                    simulate(Options(which.network, "rod", parameters, which.traffic, matrices=hours, step=10))
                )
                peaks = np.array([interval.max_utilization for interval in result.intervals])
                rows.append(
                    {"Network": name, "Solver": "sparse" if sparse else "lp", "Demand": demand}
                    | {"Saving": percent(result.summary.saving)}
                    | {"Mean MLU": f"{peaks.mean():.3f}", "Highest MLU": f"{peaks.max():.3f}"}
                    | {"Traffic lost": f"{result.summary.loss:z.3%}"}
                )
    report.table("ROD: what tomogravity costs", rows)


def _real_packets(report: Report) -> None:
    abilene = case(report.data, "Abilene")
    options = Options(abilene.network, "rod", {"theta": 10}, abilene.traffic, matrices="0", step=16)
    result = checked(asyncio.run(run_experiment(prepare(options))))
    planned = _plan(abilene, abilene.traffic.matrices[0], RodParameters(theta=10))[1]
    measured = np.ravel(result.intervals[0].load)
    row = {
        "MLU": f"{result.intervals[0].max_utilization:.4f}",
        "Furthest link from the plan": percent(np.abs(measured - planned).max() / planned.max()),
        "Packets lost": f"{result.packets.lost} of {result.packets.sent:,}" if result.packets else "",
    }
    report.table("ROD: Abilene-0 on Mininet at theta=10", [row])
