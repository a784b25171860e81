"""Proof that a plan overloads no link, whichever traffic gave the measured loads.

Let x be the flows, A their shares of the arcs with every link awake, B the same after some failure, and n their shares
of one arc after that failure under the plan. If the network would have borne the failure with every link awake, the
most that the plan can put on the arc is

    max n·x   such that   A x ≤ loads,   B x ≤ capacities,   x ≥ 0.

Traffic for the nearest exit is a flow of its own beside that for each exit's router, so the loads may be any mixture.
What enters at an exit and leaves there crosses no link until that exit is lost. A has one more row for it, whose load
is the assumption of `most_staying_local`.

By duality, any prices y, z ≥ 0 with yA + zB ≥ n bound this by y·loads + z·capacities. Prices do not depend on the
loads, so one set bounds every period. They are taken from the arcs that traffic is moved off where that is enough, else
from the arc itself or a cut of the network, else from an earlier solution that fits, and only then from the solver.
"""

from collections import defaultdict, deque
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from lab.advice.routes import TRACE, Moves, Routing
from routerd.model.budget import Budget
from routerd.planning.highs import Program
from routerd.routing.topology import Bools, Floats, Ints, Topology

UNKNOWN = 1e30
"""Mbit/s that stand for what leaves at an exit, which no link's counter tells. Unlike infinity, times 0 it is 0."""

_REMEMBERED = 24
"""Solutions for each arc, and for each failure."""
_LARGEST_PROGRAM = 1_000_000
"""Entries. An arc that needs a larger one counts as not proven."""
_CUT, _LOOK, _SOLVE = 1.5e-3, 7e-4, 2.5e-3
"""Seconds charged for bounds by cuts, for trying the known prices, and for a program."""
_CUT_ENTRY, _SHARE_ENTRY, _LOOK_ENTRY, _SOLVE_ENTRY = 2e-8, 1e-7, 1e-7, 7e-7
"""And for each entry of those."""


def most_staying_local(topology: Topology, loads: Floats) -> Floats:
    """By period, given loads by [arc, period]: all that the busiest router sends and receives."""
    through = np.zeros((len(topology.routers), loads.shape[1]))
    np.add.at(through, topology.tail, loads)
    np.add.at(through, topology.head, loads)
    return np.asarray(through.max(axis=0))


def most_gained(routing: Routing, moves: Moves, carried: Floats) -> Floats:
    """The most that each [change, arc] can gain, if no arc carries more than `carried` before.

    A flow that moves has crossed a changed arc, and is charged to one such: the first on its way, or else the last.
    """
    changes, arcs = moves.weights.shape
    changed = moves.weights != routing.weight
    meter_change, meter_arc = np.nonzero(changed)
    meter_of = np.cumsum(changed).reshape(changed.shape) - 1

    row, arc, share = _entries(moves.before)
    crossed = changed[moves.change[row], arc]
    row, arc, share = row[crossed], arc[crossed], share[crossed]
    still_to_go = routing.distance(routing.topology.tail[arc], routing.ends(moves.flow[row])[1])
    order = np.lexsort((-still_to_go, row))
    starts = np.searchsorted(row, np.arange(len(moves.flow) + 1))

    gaining_row, gaining_arc, gain = _entries(moves.shift)
    gains = gain > 0
    gaining_row, gaining_arc, gain = gaining_row[gains], gaining_arc[gains], gain[gains]
    on_meters = csr_array((carried[meter_arc], (meter_change, np.arange(len(meter_arc)))), (changes, len(meter_arc)))
    bounds = []
    for chosen in (order[starts[:-1]], order[starts[1:] - 1]):
        meter = meter_of[moves.change, arc[chosen]]
        prices = np.zeros(len(meter_arc) * arcs)
        np.maximum.at(prices, meter[gaining_row] * arcs + gaining_arc, gain / share[chosen][gaining_row])
        bounds.append(on_meters @ prices.reshape(-1, arcs))
    return np.asarray(np.minimum(*bounds))


def _entries(table: csr_array) -> tuple[Ints, Ints, Floats]:
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr)), table.indices, table.data


class Bound(NamedTuple):
    mbps: float
    period: int
    """In which it is highest."""


class Prover:
    """Keeps the prices that the solver has found, by arc and by failure. They often fit other plans too."""

    def __init__(self, spf: Routing, room: Floats, budget: Budget) -> None:
        """`room` is the Mbit/s within which each of the network's own arcs bears a failure."""
        self.spf, self.room, self.budget = spf, room, budget
        self.by_arc: defaultdict[int, deque[Floats]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self.by_failure: defaultdict[int, deque[Floats]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def metered(self, flows: Ints) -> csr_array:
        """The columns of A, by [one of `flows`, row of A]."""
        on_links = self.spf.paths[flows][:, : len(self.room)]
        stays_local = csr_array((np.diff(on_links.indptr) == 0)[:, None], dtype=float)
        return hstack([on_links, stays_local], "csr")

    def share_bounds(self, arcs: Ints, planned: csr_array, readings: Floats) -> Floats:
        """By [one of `arcs`, period]. Where traffic is spread over many paths, this is near the best bound.

        A flow that crosses the arc today is charged to it, and any other to the arc that carries most of it today.
        """
        row, flow, share = _entries(planned)
        self.budget.spend(_CUT + _SHARE_ENTRY * planned.nnz)
        meter, today = arcs[row], self.spf.users[arcs][row, flow]
        if (is_new := today == 0).any():
            flows, place = np.unique(flow[is_new], return_inverse=True)
            metered = self.metered(flows)
            self.budget.spend(_SHARE_ENTRY * metered.nnz)
            owner, column, carried = _entries(metered)
            most = np.lexsort((-carried, owner))[metered.indptr[:-1]][place]
            meter[is_new], today[is_new] = column[most], carried[most]
        prices = np.zeros((len(arcs), len(readings)))
        np.maximum.at(prices, (row, meter), share / today)
        return np.asarray(csr_array(prices) @ readings)

    def cut_bounds(self, planned: csr_array, loads: Floats) -> Floats:
        """By [row of `planned`, period], given loads by [arc, period].

        All that a plan sends over an arc comes from one set of routers and goes to another. With every link awake it
        left the first set over some arcs, so it is no more than their loads. Likewise for entering the second.
        """
        topology, paths = self.spf.topology, self.spf.paths
        self.budget.spend(_CUT + _CUT_ENTRY * planned.nnz * paths.nnz / self.spf.flows)
        row, flow, _ = _entries(planned)
        sending, receiving = np.zeros((2, planned.shape[0], len(topology.routers)), dtype=bool)
        source, destination = self.spf.ends(flow)
        sending[row, source] = receiving[row, destination] = True
        used = (planned @ paths).toarray() > 0
        apart = ~(sending & receiving).any(axis=1, keepdims=True)  # Unequal weights each way can make the sets meet.
        leaving = sending[:, topology.tail] & ~sending[:, topology.head]
        entering = receiving[:, topology.head] & ~receiving[:, topology.tail]

        def total(cut: Bools) -> Floats:
            measured, to_exits = np.hsplit(cut, [len(loads)])
            return np.asarray(csr_array(measured) @ loads + UNKNOWN * to_exits.any(axis=1, keepdims=True))

        return np.minimum(*(total(used & (crossing | ~apart)) for crossing in (leaving, entering)))


class WorstCase:
    """For some arcs under one plan, after one failure."""

    def __init__(
        self, prover: Prover, failure: int, spf_shift: csr_array, arcs: Ints, planned: csr_array, readings: Floats
    ) -> None:
        """`spf_shift` is what the failure does with every link awake, and `planned` is by [one of `arcs`, flow].

        `readings` is by [row of A, period].
        """
        self._prover, self._failure, self._spf_shift = prover, failure, spf_shift
        self._arcs, self._planned, self._readings = arcs, planned, readings
        planned.data[planned.data < TRACE] = 0
        planned.eliminate_zeros()
        row, _, gain = _entries(planned - prover.spf.users[arcs] - spf_shift[arcs])
        self.is_worse: Bools = np.isin(np.arange(len(arcs)), row[gain > TRACE])
        """Any other carries no more than with every link awake."""

    def bound(self, row: int, limit: float) -> Bound:
        """One that is within the limit, if there is such; and else, for some period, what the arc may really carry."""
        bounds = self._plain_bounds[row]
        if bounds.max() > limit:
            arc, program = int(self._arcs[row]), self._program(row)
            known = [*self._prover.by_arc[arc], *self._prover.by_failure[self._failure]]
            bounds = np.minimum(bounds, self._priced(known, program))
            while bounds[period := int(bounds.argmax())] > limit:
                bounds = np.minimum(bounds, self._priced(self._solve(arc, program, period), program))
                if bounds[period] > limit:
                    return Bound(float(bounds[period]), period)
        return Bound(float(bounds.max()), int(bounds.argmax()))

    @cached_property
    def _plain_bounds(self) -> Floats:
        by_cuts = self._prover.cut_bounds(self._planned, self._readings[:-1])
        return np.minimum(by_cuts, self._prover.share_bounds(self._arcs, self._planned, self._readings))

    @cached_property
    def _shift_by_flow(self) -> csr_array:
        return self._spf_shift.T.tocsr()

    def _program(self, row: int) -> csr_array:
        """For each flow over the arc, its shares in A and B over its share in n."""
        entries = slice(*self._planned.indptr[row : row + 2])
        flows, shares = self._planned.indices[entries], self._planned.data[entries]
        metered, arcs = self._prover.metered(flows), len(self._prover.room)
        program = hstack([metered, metered[:, :arcs] + self._shift_by_flow[flows][:, :arcs]], "csr")
        program.data[program.data < TRACE] = 0
        program.data /= np.repeat(shares, np.diff(program.indptr))
        self._prover.budget.spend(_LOOK + _LOOK_ENTRY * program.nnz)
        return program

    def _priced(self, known: list[Floats], program: csr_array) -> Floats:
        """The least bound for each period, by prices that are raised until they cover every flow.

        A bound thus rests on this product alone, and not on the solver's accuracy.
        """
        prices = np.array(known).reshape(-1, program.shape[1])
        covered = (program @ prices.T).min(axis=0, initial=inf)
        of_loads, of_room = np.hsplit(prices[covered > TRACE] / covered[covered > TRACE, None], [len(self._readings)])
        priced = np.flatnonzero(of_loads.any(axis=0))
        bounds = of_loads[:, priced] @ self._readings[priced] + (of_room @ self._prover.room)[:, None]
        return np.asarray(bounds.min(axis=0, initial=inf))

    def _solve(self, arc: int, program: csr_array, period: int) -> list[Floats]:
        """The best prices for a period, if they can be had."""
        if program.nnz > _LARGEST_PROGRAM:
            return []
        flow, column, share = _entries(program)
        used, rows = np.unique(column, return_inverse=True)
        room = np.concatenate([self._readings[:, period], self._prover.room])
        linear = Program()
        linear.variables(program.shape[0], cost=-1)
        linear.rows(len(used), (rows, flow, share), upper=room[used] / self._prover.room[arc])
        self._prover.budget.spend(_SOLVE + _SOLVE_ENTRY * program.nnz)
        solution = linear.solve(Budget(inf))
        if solution.duals is None:
            return []
        prices = np.zeros(program.shape[1])
        prices[used] = np.maximum(-solution.duals, 0)
        self._prover.by_arc[arc].append(prices)
        self._prover.by_failure[self._failure].append(prices)
        return [prices]
