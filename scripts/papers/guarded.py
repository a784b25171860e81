"""guarded: against a greedy pass and exhaustive search; large networks; present-day hardware."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lab.campaigns.chaos.networks import random_network
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.generators import gravity
from lab.model.graph import topology_of
from lab.model.power import MODELS
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.planning.link_removal.planner import Outcome
from routerd.planning.link_removal.search import Search
from routerd.routing.topology import LinkSet, Topology
from routerd.schemes.guarded.planner import GuardedParameters, Planner
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._optimum.guarded import optimum
from scripts.papers._planning import settle
from scripts.papers._results import Row, checked, percent

_POWER = MODELS["linecard"]


def run(report: Report) -> None:
    require(report, "Abilene", "GEANT", "Sprint's routers", "SWITCH")
    report.table("guarded: links asleep", list(_links_asleep(report)))
    report.table("guarded: against exhaustive search", list(_against_exhaustive(report)))
    report.table("guarded: large networks", list(_large(report)))
    report.table("guarded: every matrix of a day", list(_whole_days(report)))
    report.table("guarded: saving under present-day hardware", list(_hardware(report)))


def _plan(topology: Topology, demand: Matrix, parameters: GuardedParameters, timed: bool = False) -> Outcome:
    planner = Planner(topology, parameters)
    plan = partial(planner.plan, demand[None])
    start = Outcome(frozenset(), {}, 0, 0, 0)
    return settle(planner.effort, lambda last, budget: plan(last.asleep, budget), start, parameters.time_limit, timed)


def _greedy(topology: Topology, demand: Matrix, protect: bool) -> LinkSet:
    """One pass, lightest link first."""
    budget = Budget(math.inf)
    planner = Planner(topology, GuardedParameters(protect=protect))
    guarantees = planner.guarantees(demand[None], budget)
    load = guarantees.spf_load[0]
    order = np.argsort(load.reshape(-1, 2).sum(axis=1), kind="stable").tolist()
    return Search(topology, guarantees.check, load, budget, planner.failures).thin(frozenset(), order)


def _links_asleep(report: Report) -> Iterator[Row]:
    for name, hour in ("Abilene", 0), ("GEANT", 0), ("GEANT", 12):
        day = case(report.data, name)
        index = hour * len(day.traffic) // 24
        traffic = day.traffic.sliced(slice(index, index + 1))
        row: Row = {"Matrix": f"{name}, {hour:02}:00"}
        for label, protect in ("", False), (" with protect", True):
            result = checked(simulate(Options(day.network, "guarded", {"protect": protect}, traffic, step=5, sim=True)))
            row[f"guarded{label}"] = len(result.intervals[0].asleep)
            row[f"One greedy pass{label}"] = len(_greedy(day.topology, traffic.matrices[0], protect))
        yield row | {"Spanning-tree limit": result.summary.sleep_bound}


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
        row: Row = {"Guarantees": label, "Optimal": f"{sum(abs(gap) < 1e-9 for gap in gaps)} of {len(gaps)}"}
        yield row | {"Mean gap": percent(float(np.mean(gaps))), "Worst gap": percent(max(gaps))}


def _large(report: Report) -> Iterator[Row]:
    for name in "Sprint's routers", "SWITCH":
        large = case(report.data, name)
        topology, demand = large.topology, large.traffic.matrices[0]
        for protect in (False,) if report.quick else (False, True):
            started = time.process_time()
            outcome = _plan(topology, demand, GuardedParameters(protect=protect), timed=True)
            yield {
                "Network": name,
                "Routers": len(topology.routers),
                "protect": str(protect).lower(),
                "CPU s": round(time.process_time() - started, 1),
                "Asleep": len(outcome.asleep),
                "Spanning-tree limit": len(topology.links) - len(topology.routers) + 1,
                "Saving": percent(outcome.saved / Cards(topology).total),
                "Links not examined": sum(each.guarantee == "time_limit" for each in outcome.refusals.values()),
            }


def _whole_days(report: Report) -> Iterator[Row]:
    for name in "Abilene", "GEANT":
        day = case(report.data, name)
        traffic = day.traffic.sliced(slice(4)) if report.quick else day.traffic
        result = checked(simulate(Options(day.network, "guarded", traffic=traffic, step=2, sim=True)))
        yield {
            "Network": name,
            "Matrices": len(traffic),
            "Saving": percent(result.summary.saving),
            "Peak": percent(result.summary.max_utilization),
            "Later sleeps": sum(interval.sleeps for interval in result.intervals[1:]),
            "Wakes": result.summary.wakes,
        }


def _hardware(report: Report) -> Iterator[Row]:
    for name in "Abilene", "GEANT":
        day = case(report.data, name)
        for power in "linecard", "modern":
            options = Options(day.network, "guarded", traffic=day.traffic, matrices="0", step=5, power=power)
            summary = checked(simulate(options)).summary
            modules_off = summary.saving_of_total_modules_off
            yield {
                "Network": f"{name}-0",
                "Model": power,
                "Asleep": round(summary.links_asleep),
                "Of the cards": percent(summary.saving),
                "Of the routers": percent(summary.saving_of_total),
                "Of the routers, modules off": "" if modules_off is None else percent(modules_off),
                "Peak": percent(summary.max_utilization),
                "Mean stretch": round(summary.stretch.mean, 2),
                "Exposed links": len(summary.exposure.cuts_needing_wake) if summary.exposure else "",
            }
