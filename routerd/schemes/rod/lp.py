"""The problem as a linear program, whose dual prices are the link weights (section 3.2)."""

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.highs import Program, Solution, Status
from routerd.routing.topology import Bools, Floats
from routerd.schemes.rod.flows import Flows
from routerd.schemes.rod.problem import TIE_BREAK, Problem, Routing

_TRACE = 1e-9
"""Flows below this share of the mean load are the solver's rounding."""
_REWEIGHTINGS = 12
_FLOOR = 0.01
"""Of the mean load: the ε that keeps an idle link's weight finite."""


class Unsolved(Exception):
    def __init__(self, solution: Solution) -> None:
        super().__init__(solution.reason)
        self.status = solution.status


def solve_lp(problem: Problem, budget: Budget, allowed: Bools | None = None, cost: Floats | None = None) -> Routing:
    """Within `allowed[arc, destination]`, and with `cost` for each arc's load in place of 1.

    An arc's weight is its cost plus what it is worth to relieve it, which is nothing unless it is at the peak.
    """
    topology = problem.topology
    arcs = np.arange(len(topology.arcs))
    allowed = np.ones((len(arcs), len(topology.routers)), dtype=bool) if allowed is None else allowed
    cost = np.ones(len(arcs)) if cost is None else cost
    # The solver's tolerances are absolute, so rates go in units near 1, and the peak as the load of the largest link.
    unit = float(problem.demand.sum()) / max(len(arcs), 1) or 1.0
    program = Program()
    flows = Flows(program, topology, problem.demand / unit, allowed, cost)
    peak = program.variables(1, cost=problem.theta + TIE_BREAK, upper=problem.cap * problem.largest / unit)
    under_peak = program.rows(
        len(arcs), (arcs, flows.load, 1), (arcs, peak, -topology.capacity / problem.largest), upper=0
    )
    solution = program.solve(budget)
    if solution.values is None or solution.duals is None:
        raise Unsolved(solution)
    flow = flows.read(solution.values)
    weight = cost + np.maximum(-solution.duals[under_peak], 0.0)
    return Routing(np.where(allowed.any(axis=1), weight, np.inf), np.where(flow > _TRACE, flow * unit, 0.0))


def sparsify(problem: Problem, routing: Routing, budget: Budget) -> Routing:
    """Reweighted ℓ1 (Candès, Wakin and Boyd, 2008): charge each link in inverse proportion to its load, and repeat.

    Light links grow dear and empty. The last step solves the plain problem over the links that are left.
    """
    plain, sparsest, total = routing, routing, float(routing.load.sum())
    if not total:
        return routing
    try:
        for _ in range(_REWEIGHTINGS):
            both_ways = _by_link(routing.load)
            cost = 1 / (both_ways + _FLOOR * both_ways.mean())
            before, routing = routing, solve_lp(problem, budget, cost=cost * total / float(cost @ routing.load))
            if np.count_nonzero(_by_link(routing.load)) < np.count_nonzero(_by_link(sparsest.load)):
                sparsest = routing
            if np.allclose(routing.load, before.load):
                break
        used = _by_link(sparsest.load) > 0
        return solve_lp(problem, budget, np.broadcast_to(used[:, None], routing.flow.shape))
    except Unsolved as error:
        if error.status is Status.FAILED and sparsest is plain:
            raise  # or it would pass for a network in which no link can be emptied
        return sparsest


def _by_link(load: Floats) -> Floats:
    """For each arc, its own load and its reverse's."""
    return np.asarray(load.reshape(-1, 2).sum(axis=1).repeat(2))
