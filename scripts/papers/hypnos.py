"""Hypnos: its share of SWITCH's links against the load, and its first run on real packets."""

import asyncio
from collections.abc import Iterator
from statistics import fmean

from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.model.generators import gravity
from lab.model.graph import spf_load
from routerd.routing.shortest_paths import shortest_paths
from routerd.schemes.hypnos.rule import HypnosParameters, choose
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._optimum.hypnos import links_to_sleep
from scripts.papers._results import Row, checked, percent


def run(report: Report) -> None:
    require(report, "Abilene", "SWITCH")
    report.table("Hypnos: links asleep on SWITCH", list(_switch(report)))
    if not report.quick:
        report.table("Hypnos: Abilene-0 on Mininet", [_real_packets(report)])


def _switch(report: Report) -> Iterator[Row]:
    """The authors' loads are not among our data, so gravity matrices stand in."""
    switch = case(report.data, "SWITCH")
    topology = switch.topology
    for peak in 0.03, 0.1, 0.3, 0.6:
        matrices = [gravity(switch.network, peak, seed).matrices[0] for seed in range(1 if report.quick else 3)]
        loads = [spf_load(topology, matrix).ravel() for matrix in matrices]
        row: Row = {
            "Peak under spf": f"{peak:.0%}",
            "Mean utilization": percent(fmean(load.sum() for load in loads) / topology.capacity.sum()),
            "The authors": "about 36%",
        }
        for label, two_connected in ("Asleep", False), ("With two_connected", True):
            chosen = [choose(topology, load, HypnosParameters(two_connected=two_connected)).asleep for load in loads]
            after = [shortest_paths(topology, frozenset(s)).load(m) for s, m in zip(chosen, matrices, strict=True)]
            busiest = max((load / topology.capacity).max() for load in after)
            row[f"{label}; peak"] = f"{percent(fmean(map(len, chosen)) / len(topology.links))}; {busiest:.0%}"
        yield row


def _real_packets(report: Report) -> Row:
    abilene = case(report.data, "Abilene")
    options = Options(abilene.network, "hypnos", traffic=abilene.traffic, matrices="0", step=30)
    result = checked(asyncio.run(run_experiment(prepare(options))))
    expected = links_to_sleep(abilene.network, spf_load(abilene.topology, abilene.traffic.matrices[0]))
    return {
        "Asleep": ", ".join(map(abilene.network.link_name, sorted(result.intervals[0].asleep))),
        "By the separate calculation": ", ".join(map(abilene.network.link_name, sorted(expected))),
        "Sleeps and wakes": result.summary.sleeps + result.summary.wakes,
        "Packets lost": f"{result.packets.lost} of {result.packets.sent:,}" if result.packets else "",
    }
