"""EATe's problem (equation 1) solved exactly over the paths that its ingresses hold, and the split it starts from."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

import numpy as np
from scipy.optimize import Bounds, minimize

from lab.errors import LabFailure
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.highs import Program
from routerd.routing.topology import Floats, Ints, Topology
from routerd.schemes.eate.flows import WHOLE
from routerd.schemes.eate.paths import Arcs, disjoint_paths

Paths: TypeAlias = Mapping[tuple[int, int], Sequence[Arcs]]
"""By source and target."""
Rates: TypeAlias = Mapping[tuple[int, int], Mapping[Arcs, float]]
"""Mbit/s by source and target, and then by path."""

_FULLEST, _PENALTY = 0.9, 1e3
"""TRUMP may fill a link, but our routers wake every link past 95%. A steep penalty holds it at 90%."""


@dataclass(frozen=True, eq=False)
class Optimum:
    value: float
    bound: float
    """No split does better. It equals `value` unless the time ran out."""
    load: Floats
    """Mbit/s by arc."""


def held_paths(topology: Topology, matrix: Matrix, count: int = 4) -> Paths:
    """The paths of each pair that has demand and is connected."""
    # Ties between paths fall by the numbers of links, so number them as routers do.
    agreed = Topology(topology.routers, tuple(sorted((min(link), max(link)) for link in topology.links)))
    ours = [topology.arc_at[end.router, end.port] for end in agreed.arcs]
    pairs = [(int(source), int(target)) for source, target in np.argwhere(matrix > 0)]
    found = {pair: disjoint_paths(agreed, *pair, count) for pair in pairs}
    return {pair: [tuple(ours[arc] for arc in arcs) for arcs in paths] for pair, paths in found.items() if paths}


def trump(topology: Topology, paths: Paths, weight: float) -> Rates:
    """The rates that TRUMP converges to (He and others, 2007): the most Σ log rate − weight · Σ exp(utilization)."""
    listed = [(flow, pair, arcs) for flow, pair in enumerate(paths) for arcs in paths[pair]]
    flows = np.array([flow for flow, _, _ in listed])
    unit, crosses = topology.capacity.max(), np.zeros((len(topology.arcs), len(listed)))
    for column, (_, _, arcs) in enumerate(listed):
        crosses[list(arcs), column] = unit / topology.capacity[list(arcs)]

    def cost(rates: Floats) -> tuple[float, Floats]:
        sent, utilization = np.bincount(flows, rates) + 1e-12, crosses @ rates
        congestion, excess = weight * np.exp(utilization), np.maximum(utilization - _FULLEST, 0)
        value = congestion.sum() + _PENALTY * excess @ excess - np.log(sent).sum()
        return value, (congestion + 2 * _PENALTY * excess) @ crosses - 1 / sent[flows]

    options = {"ftol": 1e-14, "gtol": 1e-8}
    found = minimize(cost, np.full(len(listed), 1e-3), jac=True, bounds=Bounds(0), method="L-BFGS-B", options=options)
    if not found.success:
        raise LabFailure(f"TRUMP's optimum was not found: {found.message}")
    rates: dict[tuple[int, int], dict[Arcs, float]] = {pair: {} for pair in paths}
    for (_, pair, arcs), rate, sent in zip(listed, found.x, np.bincount(flows, found.x)[flows], strict=True):
        if rate * WHOLE >= sent:  # The kernel has no weight for less.
            rates[pair][arcs] = float(rate * unit)
    return rates


def load_of(topology: Topology, rates: Rates) -> Floats:
    """Mbit/s by arc."""
    load = np.zeros(len(topology.arcs))
    for split in rates.values():
        for arcs, rate in split.items():
            load[list(arcs)] += rate
    return load


class Problem:
    """All the splits of a matrix over its paths that keep every arc within `cap`."""

    def __init__(self, topology: Topology, matrix: Matrix, paths: Paths, cap: float) -> None:
        self._topology, self._cap, self._flows = topology, cap, len(paths)
        listed = [(flow, matrix[pair], arcs) for flow, pair in enumerate(paths) for arcs in paths[pair]]
        self._flow = np.array([flow for flow, _, _ in listed], dtype=np.intp)
        # From here on, one entry for each hop of each path.
        self._path = np.array([path for path, (_, _, arcs) in enumerate(listed) for _ in arcs], dtype=np.intp)
        self._arc = np.array([arc for _, _, arcs in listed for arc in arcs], dtype=np.intp)
        self._rate = np.array([rate for _, rate, _ in listed], dtype=float)[self._path]

    def fewest_links(self) -> Optimum:
        program, shares = self._splits()
        self._pay_once(program, shares, self._path, self._arc // 2, len(self._topology.links))
        return self._solve(program, shares)

    def fewest_routers(self) -> Optimum:
        program, shares = self._splits()
        ends = np.concatenate([self._topology.tail[self._arc], self._topology.head[self._arc]])
        paths, routers = np.unique([np.tile(self._path, 2), ends], axis=1)
        self._pay_once(program, shares, paths, routers, len(self._topology.routers))
        return self._solve(program, shares)

    def least_power(self, watts: Floats, seconds: float = inf) -> Optimum:
        """Given `watts[arc, level]` for evenly spaced operating rates. On a real map the proof takes too long."""
        program, shares = self._splits()
        count, levels = watts.shape
        arcs = np.arange(count)[:, None]
        running = program.variables(watts.size, cost=watts.ravel(), upper=1, integer=True).reshape(count, levels)
        program.rows(count, (arcs, running, 1), lower=1, upper=1)
        program.rows(count, self._utilization(shares), (arcs, running, -np.arange(1, levels + 1) / levels), upper=0)
        return self._solve(program, shares, seconds)

    def _splits(self) -> tuple[Program, Ints]:
        program = Program()
        shares = program.variables(len(self._flow), upper=1)
        program.rows(self._flows, (self._flow, shares, 1), lower=1, upper=1)
        program.rows(len(self._topology.arcs), self._utilization(shares), upper=self._cap)
        return program, shares

    def _utilization(self, shares: Ints) -> tuple[Ints, Ints, Floats]:
        return self._arc, shares[self._path], self._rate / self._topology.capacity[self._arc]

    def _pay_once(self, program: Program, shares: Ints, paths: Ints, elements: Ints, count: int) -> None:
        """An element costs 1 if any path over it has a share. One row for each flow gives a tighter relaxation."""
        active = program.variables(count, cost=1, upper=1, integer=True)
        cells, rows = np.unique(self._flow[paths] * count + elements, return_inverse=True)
        program.rows(len(cells), (rows, shares[paths], 1), (np.arange(len(cells)), active[cells % count], -1), upper=0)

    def _solve(self, program: Program, shares: Ints, seconds: float = inf) -> Optimum:
        solution = program.solve(Budget(seconds, time.process_time))
        if solution.values is None:
            raise LabFailure(f"found no split that keeps every link within {self._cap:.0%}: {solution.reason}")
        load = np.bincount(self._arc, solution.values[shares[self._path]] * self._rate, len(self._topology.arcs))
        return Optimum(solution.objective, solution.bound, load.astype(float))
