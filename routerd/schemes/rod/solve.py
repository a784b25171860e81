"""From a problem to a routing, whichever solver is asked for and however it fares."""

from dataclasses import dataclass, replace
from math import inf

from routerd.model.budget import Budget
from routerd.planning.highs import Status
from routerd.schemes.rod.dual import Ascent
from routerd.schemes.rod.lp import Unsolved, solve_lp, sparsify
from routerd.schemes.rod.problem import Problem, Routing

_RESERVE = 10
"""Iterations of Algorithm 1 before the LP, which has nothing to show if it is cut short."""
_STAGES = (100, 200, 400, 800)
_CLOSE_ENOUGH = 0.002
"""Algorithm 1's ε, as a share of the cost."""
_PEAK_FIRST = 1000.0
"""A θ at which little but the peak counts."""


@dataclass(frozen=True)
class Answer:
    routing: Routing
    gap: float | None
    """How much lower the least cost may be, as a share of this routing's. None if the routing is over the cap."""
    out_of_time: bool = False


def solve(problem: Problem, budget: Budget, *, dual: bool = False, sparse: bool = False) -> Answer:
    """Where the cap cannot be kept, the answer has the lowest peak that was found. A solver's failure is raised."""
    ascent = Ascent(problem)
    try:
        answer = _by_ascent(ascent, budget) if dual else _by_simplex(problem, ascent, budget)
        if answer is None or not (answer.out_of_time or problem.fits(answer.routing.load)):
            balanced = solve_lp(replace(problem, theta=max(problem.theta, _PEAK_FIRST), cap=inf), budget)
            answer = Answer(balanced, ascent.gap_of(balanced))
    except Unsolved as error:
        if error.status is not Status.STOPPED:
            raise
        answer = Answer(ascent.best, ascent.gap_of(ascent.best), out_of_time=True)
    if not problem.fits(answer.routing.load):
        return replace(answer, gap=None)
    return replace(answer, routing=sparsify(problem, answer.routing, budget)) if sparse else answer


def _by_simplex(problem: Problem, ascent: Ascent, budget: Budget) -> Answer | None:
    ascent.climb(_RESERVE, budget)
    try:
        return Answer(solve_lp(problem, budget), 0.0)
    except Unsolved as error:
        if error.status is Status.INFEASIBLE:
            return None
        raise


def _by_ascent(ascent: Ascent, budget: Budget) -> Answer:
    for iterations in _STAGES:
        ascent.climb(iterations, budget)
        ascent.settle(budget)
        if ascent.gap_of(ascent.best) <= _CLOSE_ENOUGH or not budget.remaining:
            break
    return Answer(ascent.best, ascent.gap_of(ascent.best), out_of_time=not budget.remaining)
