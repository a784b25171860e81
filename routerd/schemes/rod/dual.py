"""Algorithm 1: link weights by subgradient ascent on the dual. An arc's weight is 1 plus its price."""

import numpy as np

from routerd.model.budget import Budget
from routerd.routing.topology import Floats
from routerd.schemes.rod.lp import Unsolved, solve_lp
from routerd.schemes.rod.problem import Problem, Routing, even_routing, shortest_arcs

_FIRST_STEP = 1.0
_DEAREST = 1e9
"""Where the cap cannot be kept, prices rise without end."""
_ITERATION, _ITERATION_PER_CELL = 2e-4, 1e-7
"""Seconds charged for an iteration where only work counts; a cell is an arc and a destination."""
_NEAR_TIES = (0.02, 0.1)


class Ascent:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.best = even_routing(problem, problem.topology.weight)
        """The best routing so far, at first the operator's own."""
        self.bound = 0.0
        """No routing within the cap costs less."""
        self._capacity = problem.topology.capacity
        self._purse = problem.theta * problem.largest
        self._prices = self._best_prices = np.full(len(self._capacity), self._purse / (self._capacity.sum() or 1.0))
        self._iterations = 0

    def gap_of(self, routing: Routing) -> float:
        cost = self._problem.cost(routing.load)
        return max(0.0, 1 - self.bound / cost) if cost else 0.0

    def climb(self, iterations: int, budget: Budget) -> None:
        problem = self._problem
        for _ in range(iterations):
            if not budget.spend(_ITERATION + _ITERATION_PER_CELL * self.best.flow.size) or not self.best.load.any():
                return
            routing = even_routing(problem, 1 + self._prices)
            self._consider(routing)
            overdrawn = max(0.0, float(self._prices @ self._capacity) - self._purse)
            bound = (float(routing.weight @ routing.load) - problem.cap * overdrawn) / problem.largest
            if bound > self.bound:
                self.bound, self._best_prices = bound, self._prices
            self._iterations += 1
            self._update(routing.load / self._capacity)

    def settle(self, budget: Budget) -> None:
        """The optimum splits traffic between paths of equal length, but the ascent only ever nears a tie.

        So find the best flow over the paths that nearly tie. Its prices close the ties, as weights must.
        """
        problem = self._problem
        for slack in _NEAR_TIES if budget.remaining else ():
            try:
                near = shortest_arcs(problem.topology, 1 + self._best_prices, slack)
                weight = solve_lp(problem, budget, near).weight
                self._consider(Routing(weight, solve_lp(problem, budget, shortest_arcs(problem.topology, weight)).flow))
            except Unsolved:
                continue

    def _consider(self, routing: Routing) -> None:
        if self._problem.merit(routing.load) < self._problem.merit(self.best.load):
            self.best = routing

    def _update(self, utilization: Floats) -> None:
        """A weight rises where the flow exceeds the planned load, and falls elsewhere.

        The operator's problem (7) plans one utilization for every priced arc. Any is optimal while the prices of all
        capacity add up to θ, so take the one that keeps them so, or the cap if that is lower.
        """
        step = _FIRST_STEP / np.sqrt(self._iterations) * (1 + self._prices) / utilization.max()
        free_at = utilization + self._prices / step
        order = np.argsort(-free_at)
        slopes = np.cumsum((step * self._capacity)[order])
        levels = (np.cumsum((step * self._capacity * free_at)[order]) - self._purse) / slopes
        planned = min(float(levels.max()), self._problem.cap)
        self._prices = np.clip(self._prices + step * (utilization - planned), 0.0, _DEAREST)
