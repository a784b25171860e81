"""Advice from link loads alone, judged on the true matrices."""

from collections.abc import Iterator

import numpy as np

from lab.advice.advise import advise
from lab.advice.inputs import Question
from lab.campaigns.chaos.networks import random_network
from lab.formats import read_network, read_power, read_traffic
from lab.model.generators import scaled_to_peak
from lab.model.graph import spf_load, topology_of
from lab.model.loads import Loads
from lab.model.network import Network
from lab.model.traffic import Traffic
from routerd.schemes.resilient.planner import ResilientParameters
from scripts.benchmarks._true_risk import true_risk, worst_with_same_loads
from scripts.figures import Report

_KINDS = ("gravity", "pareto", "flows:12", "neighbors")
_PEAKS = (0.2, 0.3, 0.4)
_TARGET = 0.7
"""Of what advice from the matrices saves."""


def run(report: Report) -> None:
    rows, shortfalls = [], []
    for name, network, traffic in _cases(report):
        topology, interfaces = topology_of(network), (("", ""),) * len(network.links)
        loads = Loads(np.array([spf_load(topology, matrix).ravel() for matrix in traffic.matrices]))
        known, guessed = (
            advise(Question(network, interfaces, given, "resilient", ResilientParameters(), read_power(), ()))[0]
            for given in (traffic, loads)
        )
        risk = true_risk(network, traffic, (period.asleep for period in guessed.periods))
        rows.append(
            {
                "case": name,
                "routers": len(network.routers),
                "periods": len(traffic),
                "kWh from matrices": known.kwh_per_year,
                "kWh from loads": guessed.kwh_per_year,
                "share": guessed.kwh_per_year / known.kwh_per_year if known.kwh_per_year else "",
                "cuts that split": risk.splits,
                "true worst utilization": risk.utilization,
            }
        )
        if guessed.kwh_per_year < _TARGET * known.kwh_per_year:
            shortfalls += [
                {
                    "case": name,
                    "link": network.link_name(link),
                    "worst utilization": worst_with_same_loads(topology, loads.rates[0], frozenset({link})),
                }
                for link in known.periods[0].asleep
            ]
    report.table("Advice from loads", rows)
    if shortfalls:
        report.table("Where loads save less: each link that the matrix lets sleep, under any matrix", shortfalls)


def _cases(report: Report) -> Iterator[tuple[str, Network, Traffic]]:
    every = 12 if report.quick else 1
    for name, spec, series in (
        ("Abilene", "abilene", "abilene/AbileneTM"),
        ("GEANT 2005-01-02", report.data / "geant/topology.xml", "geant/2005-01-02"),
        ("GEANT 2005-01-28", report.data / "geant/topology.xml", "geant/2005-01-28"),
    ):
        source = read_network(spec)
        yield name, source.network, read_traffic(report.data / series, source).traffic.sliced(slice(None, None, every))
    for seed in range(4 if report.quick else 20):
        network, kind, peak = random_network(seed, 8, 24), _KINDS[seed % len(_KINDS)], _PEAKS[seed % len(_PEAKS)]
        traffic = (
            _between_neighbors(network, seed) if kind == "neighbors" else read_traffic(kind, network, seed).traffic
        )
        yield f"seed {seed}, {kind} at {peak:.0%}", network, scaled_to_peak(network, traffic.sliced(slice(3)), peak)


def _between_neighbors(network: Network, seed: int) -> Traffic:
    """As far from a gravity model as traffic can be."""
    topology, matrix = topology_of(network), np.zeros((len(network.routers),) * 2)
    matrix[topology.tail, topology.head] = np.random.default_rng(seed).random(len(topology.arcs)) * topology.capacity
    return Traffic(matrix[None])
