"""The load-balancing linear program (section III-C), over the candidate paths that avoid the sleeping links.

Every pair starts on its shortest paths, and a variable is the share that it moves to one other path. Few are ever
needed, so they are generated from the dual prices as they are.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.highs import Program, Solution, Status
from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import distances_under, on_shortest_path
from routerd.routing.topology import Floats, Ints
from routerd.schemes.greente.paths import Arcs, Candidates, Pair, descending

Steering: TypeAlias = dict[Pair, dict[Arcs, float]]
"""The shares on explicit paths. What is left of a pair's traffic stays plain IP."""

_TOLERANCE = 1e-5
"""Of the peak, relatively."""
_CRUMB = 1e-6
"""A share this small is the solver's rounding."""
_COLUMNS_PER_ROUND = 60
_ROUND, _CELL, _LOOK = 1e-3, 1e-7, 2e-5
"""Seconds charged for a round of pricing, for each pair in it, and for a look at one pair's candidates."""


class SolverFailed(RuntimeError):
    pass


class _Column(NamedTuple):
    """What moving all of a pair's traffic to a path does to the utilizations."""

    arcs: Ints
    change: Floats


class Balancer:
    """Good until `awake` moves on."""

    def __init__(self, candidates: Candidates, awake: Awake, demand: Floats, budget: Budget) -> None:
        self._candidates, self._awake, self._demand, self._budget = candidates, awake, demand, budget
        self._topology = topology = awake.topology
        self._is_next_hop = on_shortest_path(topology, awake.weight, awake.distance)
        self._hops = Hops.of(topology, self._is_next_hop)
        self._plain = awake.load()[0] / topology.capacity
        self._columns: dict[tuple[Pair, Arcs], _Column] = {}
        self._barred: set[Pair] = set()
        self._unit = float(self._plain.max(initial=0)) or 1.0  # keeps a light load clear of the solver's tolerances
        self.steering: Steering = {}
        """The best so far."""

    def longest_plain(self) -> Floats:
        """For each pair, the longest of the paths over which plain IP spreads it."""
        hops, longest = self._hops, np.zeros(self._demand.size)
        while True:
            before = longest.copy()
            np.maximum.at(longest, hops.here, self._candidates.length[hops.arc] + before[hops.there])
            if np.array_equal(before, longest):
                return longest.reshape(self._demand.shape)

    def bar(self, pair: Pair, path: Arcs) -> None:
        """Keep a pair off plain IP, and start it on `path`."""
        self._barred.add(pair)
        self._add(pair, path)
        self.steering[pair] = {path: 1.0}

    def offer(self, steering: Steering) -> Steering:
        """Take up the paths of an earlier plan that are still of use, and return its shares on those."""
        kept: Steering = {}
        for pair, split in steering.items():
            for path, share in split.items():
                length = self._candidates.length_of(path)
                usable = self._demand[pair] and np.isfinite(self._awake.weight[list(path)]).all()
                if usable and self._candidates.admits(pair, length, self._budget) and self._add(pair, path):
                    kept.setdefault(pair, {})[path] = share
        return kept

    def peak(self, steering: Steering) -> float:
        return float(self.utilization(steering).max(initial=0))

    def utilization(self, steering: Steering) -> Floats:
        utilization: Floats = self._plain.copy()
        for pair, split in steering.items():
            for path, share in split.items():
                arcs, change = self._columns[pair, path]
                utilization[arcs] += share * change
        return utilization

    def minimize(self, enough: float = 0.0, hopeless: float = np.inf) -> float:
        """Lower the peak until it is the least possible, is `enough`, or is sure to stay above `hopeless`."""
        peak = self.peak(self.steering)
        while peak > enough and self._budget.remaining:
            program, shares, arc_rows, pair_rows = self._program(None)
            solution = _checked(program.solve(self._budget))
            if solution.values is None or solution.duals is None:
                break
            self.steering = self._read(solution.values[shares])
            peak = self.peak(self.steering)
            prices = np.maximum(-solution.duals[arc_rows], 0) / self._topology.capacity
            rents = {pair: solution.duals[row] * self._unit for pair, row in pair_rows.items()}
            if peak <= enough or not self._generate(prices, rents, max(peak - hopeless, peak * _TOLERANCE)):
                break
        return peak

    def nearest(self, running: Steering, peak: float) -> Steering:
        """The least change from the running shares that keeps within `peak`, which `minimize` has reached."""
        if not self._columns:
            return {}
        program, shares, _, _ = self._program(peak)
        before = np.array([running.get(pair, {}).get(path, 0.0) for pair, path in self._columns])
        rows = np.arange(len(shares))
        up, down = program.variables(len(rows), np.where(before > 0, 1, 4)), program.variables(len(rows), 1)
        program.rows(len(rows), (rows, shares, 1), (rows, up, -1), (rows, down, 1), lower=before, upper=before)
        solution = program.solve(self._budget)
        return self.steering if solution.values is None else self._read(solution.values[shares])

    def without_needless(self, steering: Steering, level: float) -> Steering:
        """Return to plain IP each pair that would take no link above `level` there."""
        utilization, kept = self.utilization(steering), {}
        for pair, split in steering.items():
            relief = self.utilization({pair: split}) - self._plain
            if pair in self._barred or (utilization - relief)[relief < 0].max(initial=0) > level:
                kept[pair] = split
            else:
                utilization -= relief
        return kept

    def covers(self, steering: Steering) -> bool:
        """Whether it leaves nothing on plain IP that is barred from it."""
        return all(sum(steering.get(pair, {}).values()) > 1 - _TOLERANCE for pair in self._barred)

    def _program(self, peak: float | None) -> tuple[Program, Ints, Ints, dict[Pair, int]]:
        """Equations 8, 9 and 11, under a given peak or one to be minimized."""
        program = Program()
        shares = program.variables(len(self._columns))
        limit = program.variables(1, cost=1) if peak is None else program.variables(1, upper=peak / self._unit)
        columns = self._columns.values()
        arcs = np.concatenate([np.empty(0, np.intp), *(column.arcs for column in columns)])
        change = np.concatenate([np.empty(0), *(column.change for column in columns)]) / self._unit
        moved = arcs, shares.repeat([len(column.arcs) for column in columns]), change
        count = len(self._plain)
        arc_rows = program.rows(count, moved, (np.arange(count), limit, -1), upper=-self._plain / self._unit)
        pairs: dict[Pair, int] = {}
        rows = [pairs.setdefault(pair, len(pairs)) for pair, _ in self._columns]
        least = [1 if pair in self._barred else -np.inf for pair in pairs]
        pair_rows = program.rows(len(pairs), (rows, shares, 1), lower=least, upper=1)
        return program, shares, arc_rows, dict(zip(pairs, pair_rows.tolist(), strict=True))

    def _generate(self, prices: Floats, rents: dict[Pair, float], wanted: float) -> bool:
        """Add the paths that are cheaper than what their pairs pay. False if they cannot lower the peak by `wanted`."""
        paying = self._demand * self._hops.mean(prices[self._hops.arc]).reshape(self._demand.shape)
        for pair, rent in rents.items():
            paying[pair] += rent
        prices = np.where(np.isfinite(self._awake.weight), prices, np.inf)
        cheapest = np.where(self._demand > 0, distances_under(self._topology, prices), 0)
        hopes = np.maximum(paying - self._demand * cheapest, 0)
        self._budget.spend(_ROUND + _CELL * hopes.size)
        # Among paths of one price, prefer the one over emptier links. The last entry prices a table's padding.
        crowding = (self.utilization(self.steering) / self._unit) ** 4
        nudged = np.append(prices + 1e-9 * crowding / self._topology.capacity, 0)
        hope, before = float(hopes.sum()), len(self._columns)
        for pair in descending(hopes):
            if hope < wanted or len(self._columns) >= before + _COLUMNS_PER_ROUND or not self._budget.spend(_LOOK):
                break
            table = self._candidates.table(pair, self._budget)
            costs = nudged[table].sum(axis=1)
            gain = max(0.0, paying[pair] - self._demand[pair] * costs.min())
            hope -= hopes[pair] - gain
            if gain > 1e-9 * self._unit:
                self._add(pair, tuple(arc for arc in table[costs.argmin()].tolist() if arc >= 0))
        return hope >= wanted and len(self._columns) > before

    def _add(self, pair: Pair, path: Arcs) -> bool:
        """False if the path is just what plain IP takes."""
        if (pair, path) not in self._columns:
            change = -self._plain_shares(*pair)
            change[list(path)] += 1
            if not len(arcs := np.flatnonzero(np.abs(change) > 1e-12)):
                return False
            self._columns[pair, path] = _Column(arcs, change[arcs] * self._demand[pair] / self._topology.capacity[arcs])
            self._budget.spend(3 * _LOOK)
        return True

    def _plain_shares(self, source: int, destination: int) -> Floats:
        """The share of a pair's plain IP traffic on each arc."""
        entering = np.zeros(len(self._demand))
        entering[source] = 1
        return Hops.of(self._topology, self._is_next_hop[:, [destination]]).load(entering, len(self._plain))

    def _read(self, shares: Iterable[float]) -> Steering:
        steering: Steering = {}
        for (pair, path), share in zip(self._columns, shares, strict=True):
            if share > _CRUMB:
                steering.setdefault(pair, {})[path] = min(1.0, float(share))
        return steering


def _checked(solution: Solution) -> Solution:
    if solution.status in (Status.FAILED, Status.INFEASIBLE):
        raise SolverFailed(f"the balancing program failed: {solution.reason}")
    return solution
