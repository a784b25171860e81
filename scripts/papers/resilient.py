"""resilient: against one greedy pass and exhaustive search, with every plan checked by brute force."""

import math
import random
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lab.campaigns.chaos.networks import random_network
from lab.errors import LabFailure
from lab.formats import read_network
from lab.model.generators import gravity
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.planning.link_removal.search import Search
from routerd.routing.topology import Group, LinkSet, Topology
from routerd.schemes.resilient.planner import Planner, ResilientParameters
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._optimum.resilient import broken_guarantee, optimum
from scripts.papers._results import Row, percent

_NAMED = "germany50", "pioro40", "nobel-germany", "cost266", "india35", "janos-us", "zib54"
_DEFAULTS = ResilientParameters()


def run(report: Report) -> None:
    require(report, "Sprint's routers", "SWITCH")
    report.table("resilient: links asleep", list(_links_asleep(report)))
    report.table("resilient: against exhaustive search", list(_against_exhaustive(report)))


def _plan(topology: Topology, demand: Matrix, asked: ResilientParameters) -> tuple[LinkSet, float]:
    """As the coordinator would make it in the simulator, and the processor seconds that it took."""
    planner, started = Planner(topology, asked), time.process_time()
    asleep = planner.plan(demand[None], frozenset(), Budget(asked.time_limit)).asleep
    while planner.effort.owed:
        asleep = planner.plan(demand[None], asleep, Budget(asked.time_limit)).asleep
    seconds = time.process_time() - started
    if broken := broken_guarantee(topology, demand, asked, asleep):
        raise LabFailure(f"a plan for {len(topology.routers)} routers breaks the guarantee {broken}")
    return asleep, seconds


def _greedy(topology: Topology, demand: Matrix) -> LinkSet:
    """One pass, lightest link first."""
    budget = Budget(math.inf)
    planner = Planner(topology, _DEFAULTS)
    rules = planner.guarantees(demand[None], budget)
    order = np.argsort(rules.spf_load[0].reshape(-1, 2).sum(axis=1), kind="stable").tolist()
    search = Search(topology, rules.check, rules.spf_load[0], budget, planner.failures, confirm=rules.confirm)
    return search.thin(frozenset(), order)


def _with_cards(network: Network) -> Topology:
    return topology_of(network, MODELS["linecard"].cards(network))


def _links_asleep(report: Report) -> Iterator[Row]:
    networks = {name: read_network(f"sndlib:{name}").network for name in (_NAMED[2:3] if report.quick else _NAMED)}
    if not report.quick:
        networks |= {name: case(report.data, name).network for name in ("SWITCH", "Sprint's routers")}
    for name, network in networks.items():
        topology, demand = _with_cards(network), gravity(network, 0.3, 0).matrices[0]
        asleep, seconds = _plan(topology, demand, _DEFAULTS)
        cards, greedy = Cards(topology), _greedy(topology, demand)
        yield {
            "Network": name,
            "Routers": len(topology.routers),
            "Links": len(topology.links),
            "Asleep": len(asleep),
            "Saving": percent(cards.saved(asleep) / cards.total),
            "One greedy pass": f"{len(greedy)}, {percent(cards.saved(greedy) / cards.total)}",
            "CPU s": round(seconds, 1),
        }


def _against_exhaustive(report: Report) -> Iterator[Row]:
    variants: dict[str, dict[str, Any]] = {"defaults": {}, "survive=router": {"survive": "router"}, "two groups": {}}
    for label, settings in variants.items():
        asked, gaps = ResilientParameters(**settings), []
        for seed in range(2 if report.quick else 40):
            network = random_network(seed, 6, 8)
            topology, demand = _with_cards(network), gravity(network, (0.2, 0.35, 0.5)[seed % 3], seed).matrices[0]
            if label == "two groups":
                draw, links = random.Random(seed), range(len(topology.links))
                topology = replace(topology, groups=tuple(Group(g, frozenset(draw.sample(links, 2))) for g in "ab"))
            saved = Cards(topology).saved
            if best := saved(optimum(topology, demand, asked, saved)):
                gaps.append(1 - saved(_plan(topology, demand, asked)[0]) / best)
        row: Row = {"Guarantees": label, "Optimal": f"{sum(abs(gap) < 1e-9 for gap in gaps)} of {len(gaps)}"}
        yield row | {"Mean gap": percent(float(np.mean(gaps or [0]))), "Worst gap": percent(max(gaps, default=0))}
