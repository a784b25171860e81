"""GreenTE's optimum by implicit hitting sets: a yardstick that shares neither the scheme's search nor its program.

A conflict is a least set of links that cannot all sleep. The best choice that avoids every known conflict bounds the
optimum; if the demand cannot be carried under it, it holds a new conflict. Only that test is the scheme's own.
"""

import random
from dataclasses import dataclass

import numpy as np

from lab.model.traffic import Matrix
from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.planning.highs import Program, Status
from routerd.routing.topology import LinkSet, Topology
from routerd.schemes.greente.planner import Constraints, GreenTeParameters, Planner

_REPAIRS_PER_CHOICE = 3


@dataclass(frozen=True)
class Optimum:
    asleep: LinkSet
    saved: float
    """Watts, by the best plan found."""
    bound: float
    """No plan saves more."""

    @property
    def proved(self) -> bool:
        return self.saved >= self.bound - 1e-3


def optimum(topology: Topology, demand: Matrix, parameters: GreenTeParameters, budget: Budget) -> Optimum:
    """For a connected network."""
    hunt, master = _Hunt(topology, demand, parameters), _Master(topology)
    cards = Cards(topology)
    best = Optimum(frozenset(), 0.0, cards.total if hunt.allows(frozenset()) else 0.0)
    while budget.remaining and not best.proved:
        choice, bound = master.choose(budget)
        plans = [best.asleep, *(hunt.repair(choice) for _ in range(_REPAIRS_PER_CHOICE))]
        asleep = max(plans, key=cards.saved)
        best = Optimum(asleep, cards.saved(asleep), min(best.bound, bound))
        while hunt.conflicts:
            master.forbid(hunt.conflicts.pop())
    return best


class _Master:
    """Chooses the links that sleep, knowing only the conflicts and that a tree must stay awake."""

    def __init__(self, topology: Topology) -> None:
        cards, program = Cards(topology), Program()
        arcs, links = np.arange(len(topology.arcs)), np.arange(len(topology.links))
        asleep = program.variables(len(links), -np.bincount(arcs // 2, cards.port_watts), upper=1, integer=True)
        dark = program.variables(len(cards.ports), -cards.base_watts, upper=1)
        program.rows(len(arcs), (arcs, dark[cards.card], 1), (arcs, asleep[arcs // 2], -1), upper=0)
        parent = program.variables(len(arcs))
        needed = np.arange(len(topology.routers)) > 0
        program.rows(len(links), (arcs // 2, parent, 1), (links, asleep, 1), upper=1)
        program.rows(len(needed), (topology.tail, parent, 1), lower=needed, upper=needed)
        self._program, self._asleep = program, asleep
        self._known: set[LinkSet] = set()

    def forbid(self, conflict: LinkSet) -> None:
        if conflict not in self._known:
            self._known.add(conflict)
            self._program.rows(1, (0, self._asleep[sorted(conflict)], 1), upper=len(conflict) - 1)

    def choose(self, budget: Budget) -> tuple[LinkSet, float]:
        solution = self._program.solve(budget)
        if solution.values is None:
            return frozenset(), np.inf
        bound = -(solution.objective if solution.status is Status.OPTIMAL else solution.bound)
        return frozenset(np.flatnonzero(solution.values[self._asleep] > 0.5).tolist()), bound


class _Hunt:
    def __init__(self, topology: Topology, demand: Matrix, parameters: GreenTeParameters) -> None:
        self._topology, self._random = topology, random.Random(0)
        self._worth = Cards(topology).worth()
        candidates = Planner(topology, parameters).candidates
        self._constraints = Constraints(candidates, demand, parameters.max_utilization, Budget(np.inf))
        self.conflicts: list[LinkSet] = []

    def allows(self, asleep: LinkSet) -> bool:
        return self._connected(asleep) and not self._constraints.check(asleep)

    def repair(self, asleep: LinkSet) -> LinkSet:
        """Wake a link of each conflict in a choice, then put to sleep whatever still can."""
        while not self.allows(asleep):
            self.conflicts.append(self._conflict_in(asleep))
            asleep -= {min(self._shuffled(self.conflicts[-1]), key=self._worth.__getitem__)}
        awake = self._shuffled(frozenset(range(len(self._topology.links))) - asleep)
        for link in sorted(awake, key=lambda link: -self._worth[link]):
            if self.allows(asleep | {link}):
                asleep |= {link}
        return asleep

    def _conflict_in(self, asleep: LinkSet) -> LinkSet:
        """Drop every link that the conflict does not need, judging by the quickest test that it fails."""
        tests = self._connected, lambda links: not self._constraints.stranded(links, 1), self.allows
        passes = next(test for test in tests if not test(asleep))
        for link in self._shuffled(asleep):
            if not passes(asleep - {link}):
                asleep -= {link}
        return asleep

    def _connected(self, asleep: LinkSet) -> bool:
        return len(self._topology.reachable(0, asleep)) == len(self._topology.routers)

    def _shuffled(self, links: LinkSet) -> list[int]:
        return self._random.sample(sorted(links), len(links))
