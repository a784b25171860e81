"""Sparse linear and mixed-integer programs, solved by HiGHS within a budget."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from routerd.model.budget import Budget
from routerd.routing.topology import Floats, Ints

Term: TypeAlias = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, variables and coefficients, broadcast against each other. Entries that meet in one cell add up."""

# Without a clock, work is charged at these rates, in seconds.
_SETUP, _SETUP_PER_ENTRY = 1e-3, 2e-6
_ITERATION, _ITERATION_PER_ENTRY = 2e-5, 2e-9
_ITERATIONS_PER_CHECK = 200


class Status(StrEnum):
    OPTIMAL = "optimal"
    STOPPED = "stopped"
    """The budget ran out, with or without a feasible point."""
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    reason: str
    """The status in the solver's own words."""
    values: Floats | None = None
    """The best feasible point, if one was found."""
    objective: float = np.inf
    bound: float = -np.inf
    """No feasible point has a lower objective."""
    duals: Floats | None = None
    """Of a linear program solved to the end: the objective's slope in each row's bound, so at most 0 for an upper."""

    @property
    def gap(self) -> float:
        """How much lower the optimum may be, as a share of the objective."""
        if self.values is None:
            return np.inf
        return max(0.0, self.objective - self.bound) / max(abs(self.objective), 1e-12)


class Program:
    """A minimization, built from blocks of variables and blocks of rows."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._columns = [np.empty((4, 0))]
        self._limits = [np.empty((2, 0))]
        self._entries = [np.empty((3, 0))]

    def variables(
        self, count: int, cost: ArrayLike = 0, lower: ArrayLike = 0, upper: ArrayLike = np.inf, integer: bool = False
    ) -> Ints:
        """Add variables, and return their places in `Solution.values`."""
        self._columns.append(_table(count, cost, lower, upper, integer))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, count: int, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """Add rows, which the terms number from 0, and return their places in `Solution.duals`."""
        for term in terms:
            entries = np.array([part.ravel() for part in np.broadcast_arrays(*term)], dtype=float)
            entries[0] += self.height
            self._entries.append(entries)
        self._limits.append(_table(count, lower, upper))
        self.height += count
        return np.arange(self.height - count, self.height)

    def solve(
        self,
        budget: Budget,
        *,
        start: Floats | None = None,
        cost: Floats | None = None,
        gap: float = 1e-6,
        reserve: float = 0.0,
    ) -> Solution:
        """Solve from the feasible point `start`, to a relative `gap`, with `cost` in place of the variables' own.

        The solver fills in what `start` leaves NaN, and leaves `reserve` seconds of the budget.
        """
        import highspy

        if not self.width:
            return self._without_variables()
        solver = highspy.Highs()
        for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": gap}.items():
            solver.setOptionValue(option, value)
        own_cost, lower, upper, integer = np.hstack(self._columns)
        starts, rows, values = self._by_column()
        status = solver.passModel(
            *(self.width, self.height, len(values), highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
            *(own_cost if cost is None else cost, lower, upper, *np.hstack(self._limits)),
            *(starts, rows, values, integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            return Solution(Status.FAILED, "the solver refused the program's numbers")
        if start is not None:
            given = np.flatnonzero(~np.isnan(start))
            solver.setSolution(len(given), given.astype(np.int32), start[given])
        # HiGHS keeps one pool of threads, and refuses to run if the pool's last user asked for another size.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            _run(solver, budget, reserve, len(values) + self.height + self.width, bool(integer.any()))
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        return _read(solver, bool(integer.any()))

    def _by_column(self) -> tuple[Any, Any, Floats]:
        rows, columns, values = np.hstack(self._entries)
        height = max(self.height, 1)
        cells, place = np.unique(columns.astype(np.int64) * height + rows.astype(np.int64), return_inverse=True)
        starts = np.searchsorted(cells, np.arange(self.width) * height)
        return starts.astype(np.int32), (cells % height).astype(np.int32), np.bincount(place, values).astype(float)

    def _without_variables(self) -> Solution:
        lower, upper = np.hstack(self._limits)
        if (lower > 0).any() or (upper < 0).any():
            return Solution(Status.INFEASIBLE, "infeasible")
        return Solution(Status.OPTIMAL, "optimal", np.empty(0), 0.0, 0.0, np.zeros(self.height))


def _table(count: int, *fields: ArrayLike) -> Floats:
    return np.array([np.broadcast_to(field, count) for field in fields], dtype=float)


def _run(solver: Any, budget: Budget, reserve: float, size: int, integer: bool) -> None:
    if budget.timed:
        solver.setOptionValue("time_limit", max(0.0, budget.remaining - reserve))
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(budget.remaining <= reserve))  # if taken away
        solver.run()
        return
    budget.spend(_SETUP + _SETUP_PER_ENTRY * size)
    price = _ITERATION + _ITERATION_PER_ENTRY * size
    allowed = int(min(max(0.0, budget.remaining - reserve) / price, 2**31 - 1))
    if integer:
        budget.spend(price * _branch(solver, allowed))
    else:
        solver.setOptionValue("simplex_iteration_limit", allowed)
        solver.run()
        budget.spend(price * max(0, solver.getInfo().simplex_iteration_count))


def _branch(solver: Any, allowed: int) -> int:
    """Branch and bound for about `allowed` simplex iterations' worth of work, and return the work done.

    A limit on nodes would not do, since most of the work is at the root. So count the solver's looks at its limits,
    and do without the heuristics that take none. The first relaxation cannot be cut short.
    """
    work = 0

    def check(event: Any) -> None:
        nonlocal work
        work += _ITERATIONS_PER_CHECK
        if work > allowed:
            event.interrupt()

    for heuristic in ("rins", "rens", "root_reduced_cost"):
        solver.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
    solver.cbMipInterrupt.subscribe(check)
    solver.run()
    return max(work, int(solver.getInfo().simplex_iteration_count))


def _read(solver: Any, integer: bool) -> Solution:
    code, info, point = solver.getModelStatus(), solver.getInfo(), solver.getSolution()
    reason = solver.modelStatusToString(code).lower()
    if code.name == "kInfeasible":
        return Solution(Status.INFEASIBLE, reason)
    if code.name not in ("kOptimal", "kTimeLimit", "kIterationLimit", "kInterrupt"):
        return Solution(Status.FAILED, reason)
    done = code.name == "kOptimal"
    status = Status.OPTIMAL if done else Status.STOPPED
    bound = info.mip_dual_bound if integer else info.objective_function_value if done else -np.inf
    if not done and info.primal_solution_status != 2:  # kSolutionStatusFeasible
        return Solution(status, reason, bound=bound)
    duals = np.array(point.row_dual) if done and not integer else None
    return Solution(status, reason, np.array(point.col_value), info.objective_function_value, bound, duals)
