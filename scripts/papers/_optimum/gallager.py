"""The least cost that any routing reaches in Gallager's problem, as a yardstick."""

import math
from dataclasses import dataclass

import numpy as np

from lab.errors import LabFailure
from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.highs import Program
from routerd.routing.shortest_paths import distances
from routerd.routing.topology import Bools, Floats, Topology
from routerd.schemes.gallager.cost import LinkCost
from routerd.schemes.rod.flows import Flows

_MOST_CUTS = 60


@dataclass(frozen=True, eq=False)
class Optimum:
    load: Floats
    """Mbit/s by arc."""
    cost: float
    bound: float
    """No routing costs less."""


def link_cost(topology: Topology, energy_weight: float) -> LinkCost:
    return LinkCost(topology.capacity, float(topology.capacity.max(initial=1.0)), energy_weight)


def optimum(
    topology: Topology, matrix: Matrix, energy_weight: float, dag: Bools | None = None, gap: float = 2e-5
) -> Optimum:
    """Over all routings, or those within `dag[arc, destination]`. Demand between unconnected routers is left out.

    Kelley's cutting planes: each arc's convex cost is replaced by its tangents, and a tangent is added at each answer.
    """
    cost, arcs = link_cost(topology, energy_weight), np.arange(len(topology.arcs))
    demand = np.where(np.isfinite(distances(topology)), matrix, 0.0)
    if not demand.any():
        return Optimum(np.zeros(len(arcs)), 0.0, 0.0)
    # The solver's tolerances are absolute, so both rates and costs are given to it in units near 1.
    rate = demand.sum() / len(arcs)
    unit = float(cost.value(np.full(len(arcs), rate)).min())
    program = Program()
    flows = Flows(program, topology, demand / rate, np.ones((len(arcs), len(demand)), bool) if dag is None else dag)
    spent = program.variables(len(arcs), cost=1)

    def add_tangents(load: Floats) -> None:
        slope = cost.slope(load)
        floor = (cost.value(load) - slope * load) / unit
        program.rows(len(arcs), (arcs, spent, 1), (arcs, flows.load, -slope * rate / unit), lower=floor)

    for multiple in np.geomspace(1 / 16, 16, 9):
        add_tangents(np.minimum(multiple * rate, topology.capacity))
    for _ in range(_MOST_CUTS):
        solution = program.solve(Budget(math.inf))
        if solution.values is None:
            raise LabFailure(f"no optimum was found for Gallager's problem: {solution.reason}")
        load = np.maximum(solution.values[flows.load], 0.0) * rate
        found = Optimum(load, float(cost.value(load).sum()), solution.objective * unit)
        if found.cost - found.bound <= gap * found.cost:
            break
        add_tangents(load)
    return found
