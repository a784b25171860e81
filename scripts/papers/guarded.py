"""guarded: against one greedy pass, the other schemes and exhaustive search, and its time on large networks."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lab.experiment.chaos.networks import random_network
from lab.experiment.optimum.guarded import optimum
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.generators import flows, gravity
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Matrix, Traffic
from routerd.routing.topology import Topology
from routerd.schemes.guarded.planner import GuardedParameters, Outcome, Planner
from routerd.schemes.thinning.cards import Cards
from scripts.figures import Report
from scripts.papers._planning import CITY_MAPS, case, checked, percent, settle

Row = dict[str, object]

_SCHEMES: dict[str, dict[str, Any]] = {
    "guarded": {},
    "greente": {"bound": "none"},
    "speed": {"max_utilization": 0.5},
    "rod": {"sparse": True},  # it has no cap, and without `sparse` it leaves hardly a link idle
    "eate": {},
}
_STEP, _WARM_UP = 4.0, 4
"""The first matrix is repeated, unmeasured, until the slowest scheme has settled."""
_POWER = MODELS["linecard"]


def run(report: Report) -> None:
    report.table("guarded: links asleep", list(_links_asleep(report)))
    report.table("guarded: against exhaustive search", list(_against_exhaustive(report)))
    report.table("guarded: large networks", list(_large(report)))
    report.table("guarded: every matrix of a day", list(_whole_days(report)))
    for name, network, traffic, schemes in _inputs(report):
        report.table(f"guarded against the other schemes: {name}", list(_compare(network, traffic, schemes)))


def _plan(topology: Topology, demand: Matrix, parameters: GuardedParameters, timed: bool = False) -> Outcome:
    planner = Planner(topology, parameters)
    plan = partial(planner.plan, demand[None])
    start = Outcome(frozenset(), {}, 0, 0, 0)
    return settle(planner.effort, lambda last, budget: plan(last.asleep, budget), start, parameters.time_limit, timed)


def _links_asleep(report: Report) -> Iterator[Row]:
    for name, matrix in ("Abilene", 0), ("GEANT", 0), ("GEANT", 48):
        day = case(report.data, name)
        row: Row = {"network": name, "matrix": matrix}
        for label, protect in ("asleep", False), ("with protect", True):
            traffic = day.traffic.sliced(slice(matrix, matrix + 1))
            result = checked(simulate(Options(day.network, "guarded", {"protect": protect}, traffic, step=5, sim=True)))
            row[label] = len(result.intervals[0].asleep)
        yield row | {"spanning-tree limit": result.summary.sleep_bound}


def _against_exhaustive(report: Report) -> Iterator[Row]:
    abilene = case(report.data, "Abilene")
    cases = [(abilene.network, abilene.traffic.matrices[0] * scale) for scale in (1, 4, 6, 8)]
    for seed in range(2 if report.quick else 46):
        network = random_network(seed, 6, 8)
        cases.append((network, gravity(network, (0.2, 0.3, 0.45)[seed % 3], seed).matrices[0]))
    asked: dict[str, dict[str, Any]] = {
        "cap only": {},
        "protect": {"protect": True},
        "max_stretch=2": {"max_stretch": 2},
    }
    for label, settings in asked.items():
        parameters, gaps = GuardedParameters(**settings), []
        for network, demand in cases:
            topology = topology_of(network, _POWER.cards(network))
            best = Cards(topology).saved(optimum(network, _POWER, demand, parameters))
            gaps.append(1 - _plan(topology, demand, parameters).saved / best if best else 0.0)
        row: Row = {"guarantees": label, "cases": len(gaps), "optimal": sum(abs(gap) < 1e-9 for gap in gaps)}
        yield row | {"mean gap": percent(float(np.mean(gaps))), "worst gap": percent(max(gaps))}


def _large(report: Report) -> Iterator[Row]:
    for name in "Sprint's routers", "SWITCH":
        large = case(report.data, name)
        topology, demand = large.topology, large.traffic.matrices[0]
        for protect in (False,) if report.quick else (False, True):
            started = time.process_time()
            outcome = _plan(topology, demand, GuardedParameters(protect=protect), timed=True)
            yield {
                "network": f"{name} ({len(topology.routers)} routers, {len(topology.links)} links)",
                "protect": protect,
                "CPU s": round(time.process_time() - started, 1),
                "asleep": len(outcome.asleep),
                "spanning-tree limit": len(topology.links) - len(topology.routers) + 1,
                "saving": percent(outcome.saved / Cards(topology).total),
                "peak": percent(outcome.peak),
                "links not examined": sum(each.guarantee == "time_limit" for each in outcome.refusals.values()),
            }


def _whole_days(report: Report) -> Iterator[Row]:
    for name in "Abilene", "GEANT":
        day = case(report.data, name)
        traffic = day.traffic.sliced(slice(4)) if report.quick else day.traffic
        result = checked(simulate(Options(day.network, "guarded", traffic=traffic, step=2, sim=True)))
        yield {
            "network": name,
            "matrices": len(traffic),
            "saving": percent(result.summary.saving),
            "peak": percent(result.summary.max_utilization),
            "sleeps after the first matrix": sum(interval.sleeps for interval in result.intervals[1:]),
            "wakes": result.summary.wakes,
        }


def _inputs(report: Report) -> Iterator[tuple[str, Network, Traffic, list[str]]]:
    """EATe probes every path of every pair in each round, so a city map's full matrix is too much to simulate."""
    for name in ("Abilene",) if report.quick else ("Abilene", "GEANT"):
        day = case(report.data, name)
        hours = 8 if report.quick else 1
        hourly = day.traffic.sliced(slice(None, None, hours * len(day.traffic) // 24))
        yield f"{name}, hourly", day.network, hourly, list(_SCHEMES)
    for name in ("Abovenet",) if report.quick else CITY_MAPS:
        city = case(report.data, name)
        yield f"{name}, gravity", city.network, city.traffic, [scheme for scheme in _SCHEMES if scheme != "eate"]
        yield f"{name}, 50 flows", city.network, flows(city.network, 50, 0.3), ["guarded", "eate"]


def _compare(network: Network, traffic: Traffic, schemes: list[str]) -> Iterator[Row]:
    series = Traffic(np.concatenate([traffic.matrices[[0] * _WARM_UP], traffic.matrices]))
    for scheme in schemes:
        result = checked(simulate(Options(network, scheme, _SCHEMES[scheme], series, step=_STEP, sim=True)))
        measured = result.intervals[_WARM_UP:]
        yield {
            "scheme": scheme,
            "saving": percent(1 - sum(each.watts for each in measured) / sum(each.spf_watts for each in measured)),
            "peak": percent(max(each.max_utilization for each in measured)),
            "mean stretch": round(float(np.mean([each.stretch.mean for each in measured])), 2),
            "worst stretch": round(max(each.stretch.max for each in measured), 1),
            "sleeps and wakes": result.summary.sleeps + result.summary.wakes,
            "route changes": result.summary.route_changes,
        }
