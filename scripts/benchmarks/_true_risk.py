"""What advice would have done to the true traffic, or to any with the same loads, after each cut."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from lab.advice.routes import TRACE, Routes
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.traffic import Traffic
from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology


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


def worst_with_same_loads(topology: Topology, loads: Floats, asleep: LinkSet) -> float:
    """The most that a plan raises a utilization to, under any matrix with exactly these loads and any cut that the
    matrix survives with every link awake. Above 1, no advice from these loads alone may give the plan."""
    spf, plan = Routes(topology), Routes(topology, asleep)
    arcs, pairs, worst = np.arange(len(loads)), len(topology.routers) ** 2, 0.0
    for cut in (frozenset({link}) for link in plan.cuts):
        all_awake, planned = (routes.shares_after(cut, arcs)[:, :pairs].toarray() for routes in (spf, plan))
        for arc in np.flatnonzero((planned > all_awake + TRACE).any(axis=1)):
            most = linprog(-planned[arc], all_awake, topology.capacity, spf.shares[:, :pairs], loads)
            if not most.success:  # no such matrix survives this cut
                break
            worst = max(worst, float(-most.fun / topology.capacity[arc]))
    return worst
