"""resilient: against one greedy pass and exhaustive search, with every plan checked by brute force."""

import math
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from lab.campaigns.chaos.networks import random_network
from lab.errors import LabFailure
from lab.formats import read_network
from lab.model.generators import gravity
from lab.model.graph import by_target, topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.model.config import Card
from routerd.planning.cards import Cards
from routerd.planning.link_removal.search import Search
from routerd.routing.topology import Group, LinkSet, Topology
from routerd.schemes.resilient.planner import Planner, ResilientParameters
from scripts.checks._operators import operator_case
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._optimum.resilient import BruteForce, optimum
from scripts.papers._results import Row, percent

_NAMED = "germany50", "pioro40", "nobel-germany", "cost266", "india35", "janos-us", "zib54"
_DEFAULTS = ResilientParameters()
_LARGE = 200
"""Routers. Beyond this, brute force takes a second for the loads after each failure."""


def run(report: Report) -> None:
    require(report, "Sprint's routers", "SWITCH", "Abilene", "GEANT")
    report.table("resilient: links asleep", list(_links_asleep(report)))
    report.table("resilient: germany50 with line cards", list(_on_line_cards(report)))
    report.table("resilient: what the guarantees cost", list(_cost_of_guarantees(report)))
    report.table("resilient: against exhaustive search", list(_against_exhaustive(report)))


def _plan(topology: Topology, demand: Matrix, asked: ResilientParameters) -> tuple[LinkSet, float]:
    """As the coordinator would make it in the simulator, and the processor seconds that it took."""
    planner, started = Planner(topology, asked), time.process_time()
    asleep = planner.plan(demand[None], frozenset(), Budget(asked.time_limit)).asleep
    while planner.effort.owed:
        asleep = planner.plan(demand[None], asleep, Budget(asked.time_limit)).asleep
    seconds = time.process_time() - started
    one_in = 20 if len(topology.routers) > _LARGE else 1
    if broken := BruteForce(topology, demand).broken_guarantee(asked, asleep, one_in):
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
    return topology_of(network, MODELS["linecard"].cards(network.cables))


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


def _on_cards(network: Network, count: int, chance: random.Random | None = None) -> Network:
    """Each router's links take turns on its cards, or are put on them by chance."""
    cards = {f"slot{slot}": Card(f"slot{slot}", base_watts=300, port_watts=12) for slot in range(count)}
    slot_of = {
        at: f"slot{chance.randrange(count) if chance else port % count}"
        for ports in network.ports
        for port, at in enumerate(ports)
    }
    links = (replace(link, cards=(slot_of[at, 0], slot_of[at, 1])) for at, link in enumerate(network.links))
    return replace(network, routers=tuple(replace(each, cards=cards) for each in network.routers), links=tuple(links))


def _on_line_cards(report: Report) -> Iterator[Row]:
    """Means over five seeds, which draw the traffic and any cabling."""
    network = read_network("sndlib:germany50").network
    for count, by_chance in product((2, 3), (False, True)):
        watts = []
        for seed in range(1 if report.quick else 5):
            topology = _with_cards(_on_cards(network, count, random.Random(seed) if by_chance else None))
            saved, demand = Cards(topology).saved, gravity(network, 0.3, seed).matrices[0]
            watts.append((saved(_plan(topology, demand, _DEFAULTS)[0]), saved(_greedy(topology, demand))))
        own, greedy = np.array(watts).T
        gains = own / greedy - 1
        yield {
            "Cards a router": count,
            "Links on them": "by chance" if by_chance else "in turn",
            "Watts saved": round(own.mean()),
            "One greedy pass": round(greedy.mean()),
            "More": f"{percent(gains.mean())} ({percent(gains.min())} to {percent(gains.max())})",
        }


def _cost_of_guarantees(report: Report) -> Iterator[Row]:
    """The mean saving over a day's matrices, one in every two hours."""
    variants: dict[str, dict[str, Any]] = {
        "Links, after convergence": {"survive": "link", "backups": False},
        "And on backups": {"survive": "link"},
        "And routers: the defaults": {},
    }
    for name in ("Abilene", "GEANT"):
        day, row = case(report.data, name), dict[str, object](Network=name)
        cards = Cards(day.topology)
        matrices = day.traffic.matrices[:: len(day.traffic) // (1 if report.quick else 12)]
        for label, settings in variants.items():
            plans = [_plan(day.topology, demand, ResilientParameters(**settings))[0] for demand in matrices]
            saving = float(np.mean([cards.saved(asleep) for asleep in plans])) / cards.total
            row[label] = f"{np.mean([len(asleep) for asleep in plans]):.1f}, {percent(saving)}"
        yield row


def _plain_case(seed: int) -> tuple[Topology, Matrix]:
    network = random_network(seed, 6, 8)
    return _with_cards(network), gravity(network, (0.2, 0.35, 0.5)[seed % 3], seed).matrices[0]


def _case_with_groups(seed: int) -> tuple[Topology, Matrix]:
    topology, demand = _plain_case(seed)
    draw, links = random.Random(seed), range(len(topology.links))
    return replace(topology, groups=tuple(Group(name, frozenset(draw.sample(links, 2))) for name in "ab")), demand


def _operator_case(seed: int, most: int, bundles: bool) -> tuple[Topology, Matrix]:
    network, traffic = operator_case(seed, 4, most, bundles)
    topology = _with_cards(network)
    return topology, by_target(topology, traffic.matrix(0))


def _against_exhaustive(report: Report) -> Iterator[Row]:
    variants: dict[str, Callable[[int], tuple[Topology, Matrix]]] = {
        "Plain": _plain_case,
        "Two groups": _case_with_groups,
        "Exits and cards": partial(_operator_case, most=8, bundles=False),
        "Exits, cards and bundles": partial(_operator_case, most=4, bundles=True),
    }
    for label, draw in variants.items():
        gaps = []
        for topology, demand in map(draw, range(2 if report.quick else 40)):
            saved = Cards(topology).saved
            if best := saved(optimum(topology, demand, _DEFAULTS, saved)):
                gaps.append(1 - saved(_plan(topology, demand, _DEFAULTS)[0]) / best)
        row: Row = {"Networks": label, "Optimal": f"{sum(abs(gap) < 1e-9 for gap in gaps)} of {len(gaps)}"}
        yield row | {"Mean gap": percent(float(np.mean(gaps or [0]))), "Worst gap": percent(max(gaps, default=0))}
