"""Gallager: convergence, the energy-delay curve (the paper's figure 2) and epochs (its figure 3)."""

import asyncio
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.experiment.runner import simulate
from lab.formats import read_network, read_traffic
from lab.logs.files import Record
from lab.model.generators import pareto
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from lab.model.traffic import Matrix, Traffic
from lab.simulator import Simulator
from routerd.router.inspection import show
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import distances_under, on_shortest_path
from routerd.routing.topology import Floats, Topology
from routerd.schemes.gallager.dag import first_splits, height_dag
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._optimum.gallager import link_cost, optimum
from scripts.papers._results import Row, checked, percent, require_sound

_DAGS = ("height", "adaptive")
_SETTLING = 8.0
_MATRIX_SECONDS = 4.0
_WARM_UP = 5
"""Matrices left out of the means: the longest epoch has not begun before they end."""
_CAPACITIES = {"equal": (10_000,), "2.5 or 10 Gbit/s": (2500, 10_000)}
_DEMANDS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Matrix]] = {
    "equal": lambda _, shape: np.ones(shape),
    "Pareto, shape 1.4": lambda chance, shape: 1 + chance.pareto(1.4, shape),
    "Pareto, shape 1.1": lambda chance, shape: 1 + chance.pareto(1.1, shape),
}


def run(report: Report) -> None:
    require(report, "Abilene", "GEANT", "Exodus's routers")
    _convergence(report)
    network = _exodus(report.data)
    _energy_delay(report, network)
    report.table("Gallager: energy saved on Exodus, by inputs", list(_by_inputs(report, network)))
    _epochs(report, network)
    if not report.quick:
        _real_packets(report)


def _convergence(report: Report) -> None:
    cases = {
        f"{name}-0": (case(report.data, name).network, case(report.data, name).traffic) for name in ("Abilene", "GEANT")
    }
    if not report.quick:
        source = read_network("sndlib:germany50")
        cases["germany50"] = source.network, read_traffic(None, source).traffic
    rows, curves = [], {}
    for name, (network, traffic) in cases.items():
        topology, matrix = topology_of(network), traffic.matrices[0]
        for dag in _DAGS:
            best = _energy(
                topology, optimum(topology, matrix, 1, height_dag(topology) if dag == "height" else None).load
            )
            loads, installed, seconds = asyncio.run(_watch_rounds(network, matrix, dag))
            energy = _energy(topology, installed)
            excess = [_energy(topology, load) / best - 1 for load in loads]
            curves[f"{name}, {dag}"] = range(len(excess)), [100 * each for each in excess]
            rows.append(
                {
                    "Network": name,
                    "DAG": dag,
                    "Energy": f"{energy:,.2f}",
                    "Optimum on that DAG": f"{best:,.2f}",
                    "Rounds to 1%": max((index + 1 for index, each in enumerate(excess) if each > 0.01), default=0),
                    "Rounds to quiescence": len(excess) - 1,
                    "Lab seconds": round(seconds, 1),
                    "Less than min-hop": percent(1 - energy / _energy(topology, _min_hop(topology).load(matrix))),
                }
            )
    report.table("Gallager: convergence at energy_weight=1", rows)
    report.plot("Gallager: energy above the optimum, round by round", "round", "%", curves)


async def _watch_rounds(network: Network, matrix: Matrix, dag: str) -> tuple[list[Floats], Floats, float]:
    """The loads that each round's splits would give, those that the kernels end with, and how long the rounds took."""
    # The first epoch comes late enough to see the whole of the traffic, so that there is one descent to watch.
    options = Options(
        network, "gallager", {"energy_weight": 1, "dag": dag, "epoch": 3}, Traffic(matrix[None]), sim=True
    )
    simulator, topology = Simulator(prepare(options).deployment()), topology_of(network)
    splits, times = {0: first_splits(topology).weights}, []

    def on_record(record: Record) -> None:
        if record["event"] in ("gallager.epoch", "gallager.round"):
            times.append(record["time"])
        if record["event"] == "gallager.round" and (router := simulator.routers[network.router_id(record["router"])]):
            weights = splits.setdefault(record["round"], np.zeros_like(splits[0]))
            for row in show(router, "scheme")["splits"]:
                arc = topology.arc_at[router.config.id, row["port"]]
                weights[arc, network.router_id(row["destination"])] = row["split"]

    simulator.listen(on_record)
    injector = FaultInjector(simulator)
    await simulator.start()
    await injector.converge()
    await injector.offer(matrix)
    await injector.wait(_SETTLING)
    before = await simulator.counters()
    await injector.wait(1)
    after = await simulator.counters()
    require_sound(f"gallager on {network.name}", injector)
    loads = [Forwarding(topology, weights).load(matrix) for weights in splits.values()]
    return loads, (after.carried - before.carried).ravel() / (after.time - before.time), times[-1] - times[0]


def _energy_delay(report: Report, network: Network) -> None:
    topology, traffic = topology_of(network), pareto(network, 0.9).sliced(slice(1))
    matrix, cost = traffic.matrices[0], link_cost(topology, 1)

    def point(load: Floats) -> tuple[float, float]:
        return _energy(topology, load), float(cost.delay(load).sum())

    weights = (0, 1) if report.quick else (0, 0.25, 0.5, 0.75, 0.9, 1)
    curves = {"optimum": [point(optimum(topology, matrix, weight).load) for weight in weights]}
    for dag in _DAGS:
        runs = (
            Options(network, "gallager", {"energy_weight": w, "dag": dag}, traffic, step=_SETTLING) for w in weights
        )
        curves[dag] = [point(np.ravel(checked(simulate(options)).intervals[0].load)) for options in runs]
    rows: list[Row] = [
        {"energy_weight": weight} | {name: "{:,.0f}; {:.2f}".format(*curve[index]) for name, curve in curves.items()}
        for index, weight in enumerate(weights)
    ]
    report.table(
        f"Gallager: energy and delay on Exodus, {len(network.routers)} cities, {len(network.links)} links", rows
    )
    rows = []
    for name, forwarding in ("min-hop", _min_hop(topology)), ("min-hop on one path", _single(_min_hop(topology))):
        energy, delay = point(forwarding.load(matrix))
        saved = {f"Saved by {routing}": percent(1 - curves[routing][-1][0] / energy) for routing in ("optimum", *_DAGS)}
        rows.append({"Baseline": name, "Energy": f"{energy:,.0f}", "Delay": f"{delay:.2f}", **saved})
        curves[name] = [(energy, delay)]
    report.table("Gallager: energy saved on Exodus at energy_weight=1", rows)
    series = {name: ([energy for energy, _ in curve], [delay for _, delay in curve]) for name, curve in curves.items()}
    report.plot("Gallager: the energy-delay curve", "energy, Mbit/s", "delay, packets queued", series)


def _by_inputs(report: Report, network: Network) -> Iterator[Row]:
    """The paper gives neither capacities nor demands. Energy is quadratic, so their scale plays no part."""
    size = len(network.routers)
    for speeds, demands in product(_CAPACITIES, _DEMANDS):
        saved, draws = [], []
        for seed in range(2 if report.quick else 10):
            chance = np.random.default_rng(seed)
            links = tuple(replace(link, capacity=float(chance.choice(_CAPACITIES[speeds]))) for link in network.links)
            drawn = replace(network, links=links)
            matrix = _DEMANDS[demands](chance, (size, size)) * (1 - np.eye(size))
            topology = topology_of(drawn)
            min_hop = _min_hop(topology).load(matrix)
            matrix *= (scale := 0.3 / (min_hop / topology.capacity).max())
            baseline = _energy(topology, scale * min_hop)
            best = optimum(topology, matrix, 1, height_dag(topology), gap=1e-3)
            saved.append(1 - _energy(topology, best.load) / baseline)
            draws.append((drawn, matrix, baseline))
        drawn, matrix, baseline = draws[0]
        options = Options(drawn, "gallager", {"energy_weight": 1}, Traffic(matrix[None]), step=_SETTLING)
        routed = _energy(topology_of(drawn), np.ravel(checked(simulate(options)).intervals[0].load))
        yield {
            "Capacities": speeds,
            "Demands": demands,
            "Saving on the paper's DAG": f"{percent(float(np.mean(saved)))}; from {min(saved):.0%} to {max(saved):.0%}",
            "The paper": "almost 30%",
            "First seed: optimum; routers": f"{percent(saved[0])}; {percent(1 - routed / baseline)}",
        }


def _epochs(report: Report, network: Network) -> None:
    topology, traffic = topology_of(network), pareto(network, 0.6, length=7 if report.quick else 25)
    cost = link_cost(topology, 0.5)
    best = [optimum(topology, matrix, 0.5, gap=1e-4).cost for matrix in traffic.matrices]
    loads = {"min-hop": [_min_hop(topology).load(matrix) for matrix in traffic.matrices]}
    changes = {"min-hop": 0}
    for dag in _DAGS:
        for label, matrices in {"default": None, "1 matrix": 1, "5 matrices": 5}.items():
            parameters = {"dag": dag, "epoch": matrices and matrices * _MATRIX_SECONDS}
            result = checked(simulate(Options(network, "gallager", parameters, traffic, step=_MATRIX_SECONDS)))
            loads[f"{dag}, epoch {label}"] = [np.ravel(interval.load) for interval in result.intervals]
            changes[f"{dag}, epoch {label}"] = result.summary.route_changes
    gaps = {name: np.array([cost.value(load).sum() for load in series]) / best - 1 for name, series in loads.items()}
    report.table(
        "Gallager: cost above the optimum, by epoch",
        [
            {
                "Routing": name,
                "Mean": percent(gap[_WARM_UP:].mean()),
                "Worst": percent(gap[_WARM_UP:].max()),
                "Route changes": changes[name],
            }
            for name, gap in gaps.items()
        ],
    )
    curves = {name: (range(len(gap)), 100 * gap) for name, gap in gaps.items()}
    report.plot("Gallager: cost above the optimum under self-similar traffic", "matrix", "%", curves)


def _real_packets(report: Report) -> None:
    abilene = case(report.data, "Abilene")
    options = Options(abilene.network, "gallager", traffic=abilene.traffic, matrices="0", step=16, power="quadratic")
    rows = []
    for dag in _DAGS:
        options = replace(options, parameters={"energy_weight": 1, "dag": dag})
        real = checked(asyncio.run(run_experiment(prepare(options))))
        rows.append(
            {
                "DAG": dag,
                "Energy": f"{real.intervals[0].watts:.2f}",
                "Packets lost": f"{real.packets.lost} of {real.packets.sent:,}" if real.packets else "",
            }
        )
    report.table("Gallager: Abilene-0 on Mininet", rows)


def _exodus(data: Path) -> Network:
    """The paper's AS 3967, with each city's routers as one. It gives no capacities, so all links are alike."""
    routers = case(data, "Exodus's routers").network
    city_of = [re.sub(r"\s*\d+$", "", name) for name in routers.names]
    cities = sorted(set(city_of))
    pairs = {tuple(sorted(cities.index(city_of[end]) for end in link.ends)) for link in routers.links}
    return Network("Exodus", tuple(map(Router, cities)), tuple(Link((a, b)) for a, b in sorted(pairs) if a != b))


def _min_hop(topology: Topology) -> Forwarding:
    ones = np.ones(len(topology.arcs))
    return Forwarding(topology, on_shortest_path(topology, ones, distances_under(topology, ones)))


def _single(forwarding: Forwarding) -> Forwarding:
    """Without equal-cost splitting: each router keeps only its first next hop."""
    weights = np.zeros(forwarding.weights.shape, dtype=bool)
    for router in range(len(forwarding.topology.routers)):
        arcs = np.flatnonzero(forwarding.topology.tail == router)
        hops = forwarding.weights[arcs] > 0
        weights[arcs] = hops & (hops.cumsum(axis=0) == 1)
    return Forwarding(forwarding.topology, weights)


def _energy(topology: Topology, load: Floats) -> float:
    return float((load**2 / topology.capacity).sum())
