"""ROD: the reference table, the trade-off curve (the paper's figure 2), a day (its figure 3), and tomogravity."""

import asyncio
import math

import numpy as np

from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.experiment.runner import simulate
from lab.model.power import MODELS
from lab.model.traffic import Matrix
from routerd.budget import Budget
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet
from routerd.schemes.rod.scheme import RodParameters, decide
from routerd.schemes.rod.weights import Weights
from routerd.schemes.tomogravity import estimate_demand, gravity
from scripts.figures import Report
from scripts.papers._planning import Case, case, checked, percent

_NETWORKS = ("Abilene", "GEANT")
_THETAS = (0.01, 0.1, 0.3, 1, 3, 10)
_PAPERS_LOAD = 3.5
"""Brings Abilene's least MLU to about the 17% of the paper's figure 2."""
_LEAST_PEAK = 1e4
"""A θ that stands for the paper's MMLU."""


def run(report: Report) -> None:
    _reference(report)
    _trade_off(report)
    _tomogravity_error(report)
    _tomogravity_cost(report)
    if not report.quick:
        _real_packets(report)


def _reference(report: Report) -> None:
    abilene, rows = case(report.data, "Abilene"), []
    for theta in (0.1, 1, 10):
        for parameters in ({"solver": "lp"}, {"solver": "dual"}, {"sparse": True}):
            options = Options(abilene.network, "rod", {"theta": theta, **parameters}, abilene.traffic, matrices="0")
            interval = checked(simulate(options)).intervals[0]
            total = float(np.sum(interval.load))
            rows.append(
                {
                    "theta": theta,
                    "solver": parameters.get("solver", "lp, sparse"),
                    "MLU": f"{interval.max_utilization:.5f}",
                    "total load": f"{total:.1f}",
                    "cost": f"{theta * interval.max_utilization + total / abilene.topology.capacity.max():.5f}",
                    "links asleep": len(interval.asleep),
                }
            )
    report.table("Abilene-0 in the simulator", rows)


def _plan(which: Case, matrix: Matrix, parameters: RodParameters) -> tuple[LinkSet, Floats]:
    decision = decide(which.topology, matrix, parameters, Budget(math.inf))
    assert isinstance(decision.payload, Weights)
    return decision.sleep, decision.payload.forwarding(which.topology, decision.sleep).load(matrix)


def _over_a_day(which: Case, matrices: Floats, parameters: RodParameters) -> tuple[float, float, float]:
    """The coordinator's plans: mean watts under `fitted`, mean peak and mean links asleep."""
    samples = []
    for matrix in matrices:
        asleep, load = _plan(which, matrix, parameters)
        watts = MODELS["fitted"].draw(which.network, asleep, load.reshape(-1, 2)).cards
        samples.append((watts, (load / which.topology.capacity).max(), len(asleep)))
    watts, peak, asleep_mean = np.mean(samples, axis=0).tolist()
    return watts, peak, asleep_mean


def _trade_off(report: Report) -> None:
    for network, scale in (("Abilene", 1), ("Abilene", _PAPERS_LOAD), ("GEANT", 1)):
        name = network if scale == 1 else f"{network} at {scale} times its load"
        which, rows, curves = case(report.data, network), [], {}
        matrices = scale * which.traffic.matrices[:: len(which.traffic) // (4 if report.quick else 24)]
        most_watts = _over_a_day(which, matrices, RodParameters(theta=_LEAST_PEAK))[0]
        for sparse in (False, True):
            points = [_over_a_day(which, matrices, RodParameters(theta=theta, sparse=sparse)) for theta in _THETAS]
            curves["sparse" if sparse else "as in the paper"] = (
                [point[0] for point in points],
                [point[1] for point in points],
            )
            rows += [
                {"sparse": sparse, "theta": theta, "MLU": peak, "watts": watts, "links asleep": asleep}
                | {"saving against least MLU": percent(1 - watts / most_watts)}
                for theta, (watts, peak, asleep) in zip(_THETAS, points, strict=True)
            ]
        report.table(f"The trade-off over a day of {name}, with fitted cards", rows)
        report.plot(f"The trade-off on {name}", "watts, fitted cards", "mean MLU", curves)


def _tomogravity_error(report: Report) -> None:
    rows = []
    for name in _NETWORKS:
        which = case(report.data, name)
        forwarding, errors = shortest_paths(which.topology), []
        for matrix in which.traffic.matrices[:: 24 if report.quick else 1]:
            estimate = estimate_demand(forwarding, forwarding.load(matrix), matrix.sum(axis=1))
            prior = gravity(matrix.sum(axis=1), matrix.sum(axis=0))
            errors.append([_error(estimate, matrix), _error_of_largest(estimate, matrix), _error(prior, matrix)])
        columns = ("misplaced share", "mean error of the largest flows", "misplaced by gravity alone")
        rows.append({"network": name} | dict(zip(columns, map(percent, np.mean(errors, axis=0)), strict=True)))
    report.table("Tomogravity's error over a day, under spf", rows)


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
                    {"network": name, "sparse": sparse, "demand": demand, "saving": percent(result.summary.saving)}
                    | {"mean MLU": float(peaks.mean()), "highest": float(peaks.max())}
                    | {"hours over the cap": int((peaks > 0.905).sum()), "traffic lost": f"{result.summary.loss:.3%}"}
                )
    report.table("What tomogravity costs ROD, hour by hour in the simulator", rows)


def _real_packets(report: Report) -> None:
    abilene = case(report.data, "Abilene")
    options = Options(abilene.network, "rod", {"theta": 10}, abilene.traffic, matrices="0", step=16)
    result = checked(asyncio.run(run_experiment(prepare(options))))
    planned = _plan(abilene, abilene.traffic.matrices[0], RodParameters(theta=10))[1]
    measured = np.ravel(result.intervals[0].load)
    row = {
        "MLU": f"{result.intervals[0].max_utilization:.5f}",
        "total load": f"{measured.sum():.1f}",
        "worst link off the exact plan, of the busiest's load": percent(
            np.abs(measured - planned).max() / planned.max()
        ),
        "packets lost": f"{result.packets.lost} of {result.packets.sent}" if result.packets else "",
    }
    report.table("Abilene-0 on real packets, theta 10", [row])
