"""The mixed-integer program of equations 7 to 14, for some of the pairs. With fewer pairs it is a relaxation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.planning.highs import Program, Status
from routerd.routing.topology import Floats, Ints, LinkSet, Topology
from routerd.schemes.greente.balance import SolverFailed
from routerd.schemes.greente.paths import Pair


class Answer(NamedTuple):
    asleep: LinkSet
    ceiling: float
    """No plan over these paths saves more watts."""
    finished: bool


class Mip:
    def __init__(self, topology: Topology, tables: Mapping[Pair, Ints], demand: Floats, cap: float) -> None:
        """`tables` holds the paths of each pair, as `Candidates.table` gives them."""
        self._topology, self._cards, self._program = topology, Cards(topology), Program()
        cards, program = self._cards, self._program
        self._link_of = np.arange(len(topology.arcs)) // 2
        # Equation 7. One variable serves both directions of a link, which is equation 12.
        port_watts = np.bincount(self._link_of, cards.port_watts)
        may_sleep = topology.arcs_without(topology.held)[::2].astype(float)
        self._x = program.variables(len(topology.links), -port_watts, upper=may_sleep, integer=True)
        self._y = program.variables(len(cards.ports), -cards.base_watts, upper=1, integer=True)
        # Equation 10, port by port, which is tighter than the sum.
        ports = np.arange(len(topology.arcs))
        program.rows(len(ports), (ports, self._y[cards.card], 1), (ports, self._x[self._link_of], -1), upper=0)
        self._carry(tables, demand, cap)
        self._connect()

    def solve(self, start: LinkSet, budget: Budget, reserve: float) -> Answer:
        point = np.full(self._program.width, np.nan)
        point[self._x] = ~self._topology.arcs_without(start)[::2]
        point[self._y] = np.bincount(self._cards.card, point[self._x][self._link_of]) == self._cards.ports
        solution = self._program.solve(budget, start=point, reserve=reserve)
        if solution.status is Status.INFEASIBLE:
            return Answer(start, np.inf, False)  # the start may spread traffic over more tied paths than the k here
        if solution.status is Status.FAILED:
            raise SolverFailed(f"the mixed-integer program failed: {solution.reason}")
        values = point if solution.values is None else solution.values
        asleep = frozenset(np.flatnonzero(values[self._x] > 0.5).tolist())
        finished = solution.status is Status.OPTIMAL
        return Answer(asleep, self._cards.saved(asleep) if finished else -solution.bound, finished)

    def _carry(self, tables: Mapping[Pair, Ints], demand: Floats, cap: float) -> None:
        program, capacity = self._program, self._topology.capacity
        loads = []
        for pair, table in tables.items():
            shares = program.variables(len(table), upper=1)
            program.rows(1, (0, shares, 1), lower=1, upper=1)  # equation 9
            paths, places = np.nonzero(table >= 0)
            arcs = table[paths, places]
            loads.append((arcs, shares[paths], demand[pair] / capacity[arcs] / cap))  # equations 8 and 11
            # Equation 13 for this pair alone. Summed over pairs, it lets a lightly loaded link be 99% asleep.
            links, rows = np.unique(arcs // 2, return_inverse=True)
            program.rows(len(links), (rows, shares[paths], 1), (np.arange(len(links)), self._x[links], 1), upper=1)
        arcs = np.arange(len(capacity))
        program.rows(len(arcs), *loads, (arcs, self._x[self._link_of], 1), upper=1)  # equations 13 and 14

    def _connect(self) -> None:
        """The awake links hold a tree that reaches every router from the first of its part, demand or no demand."""
        program, topology = self._program, self._topology
        size, links, arcs = len(topology.routers), np.arange(len(topology.links)), np.arange(len(topology.arcs))
        wanted = 1 - np.bincount(topology.parts(), minlength=size)  # the first of a part sends one to each other router
        tree, flow = program.variables(len(arcs), upper=1), program.variables(len(arcs))
        program.rows(len(links), (self._link_of, tree, 1), (links, self._x, 1), upper=1)
        program.rows(size, (topology.head, tree, 1), lower=wanted == 1, upper=wanted == 1)
        program.rows(len(arcs), (arcs, flow, 1), (arcs, tree, 1 - size), upper=0)
        program.rows(size, (topology.head, flow, 1), (topology.tail, flow, -1), lower=wanted, upper=wanted)
