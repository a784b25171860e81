"""Optimal routings by a plain linear program, which shares no code with the schemes' solvers."""

import warnings
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, OptimizeWarning, linprog

from lab.errors import LabFailure
from lab.model.traffic import Matrix
from routerd.routing.topology import Floats, Topology


class Routings:
    """All the ways to carry a matrix. The variables are each destination's flow on each arc, and then the MLU."""

    def __init__(self, topology: Topology, matrix: Matrix) -> None:
        size, routers = len(matrix), np.arange(len(matrix))[:, None]
        incidence = (topology.tail == routers).astype(float) - (topology.head == routers)
        self._conservation = sparse.hstack([sparse.kron(sparse.eye(size), incidence), np.zeros((size * size, 1))])
        self._supply = (matrix.T - np.diag(matrix.sum(axis=0))).ravel()
        self._capacity = sparse.hstack([*[sparse.eye(len(topology.arcs))] * size, -topology.capacity[:, None]])
        self._largest = float(topology.capacity.max())
        self._peak = np.append(np.zeros(size * len(topology.arcs)), 1.0)

    def least_peak(self) -> float:
        return self._least(self._peak)

    def least_peak_load(self, method: Literal["interior point", "simplex"]) -> Floats:
        """Mbit/s by arc. Many routings have the least MLU: simplex ends in a corner of them, and the other inside."""
        options = {"run_crossover": "off", "presolve": False} if method == "interior point" else {}
        with warnings.catch_warnings(action="ignore", category=OptimizeWarning):  # on passing an option to HiGHS
            solution = self._solve(self._peak, method="highs-ipm" if options else "highs-ds", options=options)
        return self._load(solution)

    def most_load_at_least_peak(self) -> Floats:
        """The most wasteful routing with the least MLU. It may have cycles, which nothing in the program forbids."""
        return self._load(self._solve(self._peak - 1, (self._peak, self.least_peak() * (1 + 1e-9))))

    def _load(self, solution: OptimizeResult) -> Floats:
        return np.asarray(solution.x[:-1].reshape(-1, self._capacity.shape[0]).sum(axis=0))

    def least_cost(self, theta: float) -> tuple[float, float, float]:
        """The least θ · MLU + Σ load / Cmax, and the lowest and the highest MLU of the routings that reach it."""
        cost = np.where(self._peak, theta * self._largest, 1.0)
        best = self._least(cost)
        limit = cost, best * (1 + 1e-9)
        return best / self._largest, self._least(self._peak, limit), -self._least(-self._peak, limit)

    def _least(self, objective: Floats, limit: tuple[Floats, float] | None = None) -> float:
        return float(objective @ self._solve(objective, limit).x)

    def _solve(self, objective: Floats, limit: tuple[Floats, float] | None = None, **how: object) -> OptimizeResult:
        rows, bounds = self._capacity, np.zeros(self._capacity.shape[0])
        if limit:
            rows, bounds = sparse.vstack([rows, limit[0][None]]), np.append(bounds, limit[1])
        # Utilizations are small beside loads in Mbit/s, and the solver's tolerances are absolute.
        scale = self._largest / np.abs(objective).max()
        solution = linprog(objective * scale, rows, bounds, self._conservation, self._supply, **how)
        if not solution.success:
            raise LabFailure(f"the reference program found no routing: {solution.message}")
        return solution
