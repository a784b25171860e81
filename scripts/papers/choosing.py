"""The table to choose a scheme from: all of them on the same four networks."""

from collections.abc import Iterator

import numpy as np

from lab.formats import read_network
from lab.model.generators import flows
from lab.model.network import Network
from lab.model.traffic import Traffic
from scripts.figures import Report
from scripts.papers._data import case, require
from scripts.papers._side_by_side import compare

_HOURS = (2, 8, 14, 20)
_FLOWS, _PEAK = 60, 0.3
_SHARES_OF_PEAK = {"germany50": (0.25, 0.5, 1, 0.75), "SWITCH": (0.5, 1)}
"""The traffic doubles, so that links have to wake."""


def run(report: Report) -> None:
    require(report, "Abilene", "GEANT", "SWITCH")
    report.table("Choosing a scheme", [row for each in _inputs(report) for row in compare(*each)])


def _inputs(report: Report) -> Iterator[tuple[str, Network, Traffic]]:
    for name in ("Abilene",) if report.quick else ("Abilene", "GEANT"):
        day = case(report.data, name)
        yield name, day.network, Traffic(day.traffic.matrices[[hour * len(day.traffic) // 24 for hour in _HOURS]])
    if not report.quick:
        # EATe probes every path of every pair in each round, so a full matrix on these is too much to simulate.
        large = {"germany50": read_network("sndlib:germany50").network, "SWITCH": case(report.data, "SWITCH").network}
        for name, network in large.items():
            shares = np.array(_SHARES_OF_PEAK[name])[:, None, None]
            yield name, network, Traffic(shares * flows(network, _FLOWS, _PEAK).matrices)
