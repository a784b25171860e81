"""What advice would have done to the true traffic, by routing it again after each cut."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.traffic import Traffic
from routerd.routing.shortest_paths import distances, shortest_paths


class Risk(NamedTuple):
    splits: int
    """Cuts that part routers which they would not part with every link awake."""
    utilization: float
    """The highest, with no cut or after any that overloads nothing with every link awake."""


def true_risk(network: Network, traffic: Traffic, plans: Iterable[Iterable[int]]) -> Risk:
    topology, splits, worst = topology_of(network), 0, 0.0
    periods: dict[frozenset[int], list[int]] = {}
    for period, asleep in enumerate(plans):
        periods.setdefault(frozenset(asleep), []).append(period)
    for cut in (frozenset(), *(frozenset({link}) for link in range(len(network.links)))):
        spf, apart = shortest_paths(topology, cut), np.isinf(distances(topology, cut)).sum()
        for asleep, its_periods in periods.items():
            splits += np.isinf(distances(topology, asleep | cut)).sum() > apart
            planned = shortest_paths(topology, asleep | cut)
            for matrix in traffic.matrices[its_periods]:
                peak = float((planned.load(matrix) / topology.capacity).max())
                if peak > worst and (spf.load(matrix) <= topology.capacity).all():
                    worst = peak
    return Risk(int(splits), worst)
