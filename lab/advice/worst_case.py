"""Proof that a plan overloads no link, whichever traffic matrix gave the measured loads.

Let x be the flows, A their shares of the arcs with every link awake, B the same after some failure, and n their shares
of one arc after that failure under the plan. If the network would have borne the failure with every link awake, the
most that the plan can put on the arc is

    max n·x   such that   A x ≤ loads,   B x ≤ capacities,   x ≥ 0.

By duality, any prices y, z ≥ 0 with yA + zB ≥ n bound this by y·loads + z·capacities. Prices do not depend on the
loads, so one set bounds every period. They are taken from a cut of the network where that is enough, else from an
earlier solution where one fits, and only then from the solver.
"""

from collections import defaultdict, deque
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lab.advice.routes import TRACE, Routes
from routerd.model.budget import Budget
from routerd.planning.highs import Program
from routerd.routing.topology import Bools, Floats, Ints, LinkSet

_TOLERANCE = 1e-6
_REMEMBERED = 64
"""Solutions for each arc, and for each failure."""
_LOOK, _ENTRY, _SOLVE = 5e-4, 1.5e-6, 1.5e-3
"""Seconds charged for trying those, for each entry of a program, and for a program as such."""


class Overload(NamedTuple):
    arc: int
    mbps: float
    flows: Floats
    """Traffic under which it comes about."""


class Prover:
    """Keeps the prices that the solver has found, by arc and by failure. They often fit other plans too."""

    def __init__(self, spf: Routes, budget: Budget) -> None:
        self.spf, self.budget = spf, budget
        self.known: defaultdict[int | LinkSet, deque[Floats]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        size, flows = len(spf.topology.routers), np.arange(len(spf.pairs))
        self.sources, self.destinations = (
            sparse.csr_array((np.ones(len(flows)), (flows, end)), (len(flows), size))
            for end in np.divmod(spf.pairs, size)
        )
        """Sparse [flow, router]."""

    def cut_bounds(self, planned: Any, loads: Floats) -> Floats:
        """By [row of `planned`, period].

        All that a plan sends over an arc comes from one set of routers and goes to another. With every link awake it
        left the first set over some arcs, so it is no more than their loads. Likewise for entering the second.
        """
        topology = self.spf.topology
        used, sending, receiving = (
            (planned @ table).toarray() > TRACE for table in (self.spf.paths, self.sources, self.destinations)
        )
        apart = ~(sending & receiving).any(axis=1, keepdims=True)  # Unequal weights each way can make the sets meet.
        leaving = sending[:, topology.tail] & ~sending[:, topology.head]
        entering = receiving[:, topology.head] & ~receiving[:, topology.tail]
        bounds = (sparse.csr_array(used & (crossing | ~apart)) @ loads for crossing in (leaving, entering))
        return np.asarray(np.minimum(*bounds))


class WorstCase:
    """For one plan after one failure. `limit` is the Mbit/s that each arc may carry.

    `doubtful` tells the arcs that no cut clears before the failure. Of the others, only those that it adds to matter.
    """

    def __init__(self, prover: Prover, plan: Routes, failed: LinkSet, limit: Floats, doubtful: Bools) -> None:
        self._prover, self._failed, self.limit = prover, failed, limit * (1 + _TOLERANCE)
        self._capacity = plan.topology.capacity
        arcs = np.flatnonzero(doubtful | (np.diff(plan.change(failed).gains.indptr) > 0))
        planned = plan.shares_after(failed, arcs)
        gains = (planned - prover.spf.shares_after(failed, arcs)).tocoo()
        worse = np.unique(gains.row[gains.data > TRACE])  # Any other carries no more than with every link awake.
        self._arcs, self._planned = arcs[worse], planned[worse]

    def overload(self, loads: Floats) -> Overload | None:
        """For one period's loads, by arc."""
        for arc in self._doubtful(loads[:, None]):
            flows, program = self._program(arc)
            if self._recalled(arc, program, loads[:, None])[0] > self.limit[arc]:
                rates = self._solve(arc, program, loads)
                if (most := self._recalled(arc, program, loads[:, None])[0]) > self.limit[arc]:
                    return Overload(arc, most, np.bincount(flows, rates, self._planned.shape[1]).astype(float))
        return None

    def proven(self, loads: Floats) -> Bools:
        """For each period, given loads by [arc, period]. One that is not proven may yet be safe."""
        proven = np.ones(loads.shape[1], dtype=bool)
        for arc, bound in self._doubtful(loads).items():
            if not len(doubtful := np.flatnonzero(proven & (bound > self.limit[arc]))):
                continue
            program, their_loads = self._program(arc)[1], loads[:, doubtful]
            bound = self._recalled(arc, program, their_loads)
            if len(over := np.flatnonzero(bound > self.limit[arc])):
                self._solve(arc, program, their_loads[:, over[bound[over].argmin()]])
                bound = self._recalled(arc, program, their_loads)
            proven[doubtful] = bound <= self.limit[arc]
        return proven

    def _doubtful(self, loads: Floats) -> dict[int, Floats]:
        """The arcs that no cut clears, worst first, each with its bound by period."""
        bounds = self._prover.cut_bounds(self._planned, loads)
        excess = bounds.max(axis=1) / self.limit[self._arcs]
        return {int(self._arcs[row]): bounds[row] for row in np.argsort(-excess, kind="stable") if excess[row] > 1}

    @cached_property
    def _meters(self) -> Any:
        """A beside B, with a row for each flow."""
        spf = self._prover.spf
        return sparse.hstack([spf.paths, spf.paths + spf.change(self._failed).shares.T], format="csr")

    def _program(self, arc: int) -> tuple[Ints, Any]:
        """The flows over the arc, and for each of them its shares in A and B over its share in n."""
        place = int(np.searchsorted(self._arcs, arc))
        row = slice(*self._planned.indptr[place : place + 2])
        real = self._planned.data[row] > TRACE
        flows, shares = self._planned.indices[row][real], self._planned.data[row][real]
        program = self._meters[flows]
        program.data /= np.repeat(shares, np.diff(program.indptr))
        self._prover.budget.spend(_LOOK)
        return flows, program

    def _recalled(self, arc: int, program: Any, loads: Floats) -> Floats:
        """The least bound for each period, by known prices that are raised until they cover every flow.

        A bound thus rests on this product alone, and not on the solver's accuracy.
        """
        known = np.array([*self._prover.known[arc], *self._prover.known[self._failed]]).reshape(-1, 2 * len(loads))
        covered = (program @ known.T).min(axis=0, initial=inf)
        prices = known[covered > TRACE] / covered[covered > TRACE, None]
        bounds = prices[:, : len(loads)] @ loads + (prices[:, len(loads) :] @ self._capacity)[:, None]
        return np.asarray(bounds.min(axis=0, initial=inf))

    def _solve(self, arc: int, program: Any, loads: Floats) -> Floats:
        """Adds to the known prices, and gives what each flow puts on the arc in the worst case."""
        entries, linear = program.tocoo(), Program()
        used, rows = np.unique(entries.col, return_inverse=True)
        linear.variables(program.shape[0], cost=-1)
        room = np.concatenate([loads, self._capacity])[used] / self._capacity[arc]
        linear.rows(len(used), (rows, entries.row, entries.data), upper=room)
        self._prover.budget.spend(_SOLVE + _ENTRY * program.nnz)
        solution = linear.solve(Budget(inf))
        if solution.duals is None or solution.values is None:
            return np.ones(program.shape[0])
        prices = np.bincount(used, np.maximum(-solution.duals, 0), program.shape[1]).astype(float)
        for key in (arc, self._failed):
            self._prover.known[key].append(prices)
        return solution.values * float(self._capacity[arc])
