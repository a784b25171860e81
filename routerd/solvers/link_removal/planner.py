"""The sleeping links that save the most watts while plain shortest paths keep a scheme's guarantees."""

from dataclasses import dataclass
from math import inf

from routerd.model.budget import Budget
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.solvers.link_removal.effort import Allowance, Effort
from routerd.solvers.link_removal.guarantees import Guarantees
from routerd.solvers.link_removal.search import Refusal, Search

_AFTER_SEARCH, _AFTER_TIES = 0.3, 0.2
"""The share of the time that each step must leave. The last part is for the reasons."""


@dataclass(frozen=True)
class Outcome:
    asleep: LinkSet
    refusals: dict[int, Refusal]
    """Why each of the other links is awake."""
    saved: float
    ceiling: float
    """No plan saves more watts."""
    peak: float
    """The highest utilization under the present demand."""


class RemovalPlanner:
    """Plans for one topology, period after period. A subclass says what the guarantees are."""

    def __init__(self, topology: Topology, protect: bool, overload: float) -> None:
        """Above a utilization of `overload` the routers wake every link, whatever the plan."""
        self.topology, self._protect, self._overload = topology, protect, overload
        self.effort = Effort()

    def guarantees(self, demands: Floats, budget: Budget) -> Guarantees:
        raise NotImplementedError

    def plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        """`demands` holds the present matrix, then the others that there must be room for."""
        with self.effort.attempt():
            return self._plan(demands, running, budget)

    def holds(self, demands: Floats, asleep: LinkSet) -> bool:
        """Whether these links may still sleep. It costs one check, where a search makes thousands."""
        budget = Budget(inf)
        guarantees = self.guarantees(demands, budget)
        if asleep and guarantees.peak(frozenset()) > self._overload:
            return False
        return self._search(guarantees, budget).allows(asleep)

    def _search(self, guarantees: Guarantees, budget: Budget) -> Search:
        load, seed = guarantees.spf_load[0], self.effort.searches
        return Search(self.topology, guarantees.check, load, budget, self._protect, seed, guarantees.confirm)

    def _plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        allowance, effort, highest = Allowance(budget), self.effort, demands.max(axis=0)
        guarantees = self.guarantees(demands, allowance)
        search = self._search(guarantees, allowance)
        if (peak := guarantees.peak(frozenset())) > self._overload:
            effort.owed = False
            refusal = Refusal("overload", f"a link is at {peak:.0%} with every link awake")
            return Outcome(
                frozenset(), dict.fromkeys(range(len(self.topology.links)), refusal), 0, search.ceiling, peak
            )
        effort.begin(search, running, highest, allowance)
        seconds = allowance.remaining
        search.reserve = _AFTER_SEARCH * seconds
        asleep = effort.find(search, running, highest)
        search.reserve = _AFTER_TIES * seconds
        asleep = search.straighten(search.nearest(asleep, running), running, guarantees.awake.length)
        search.reserve = 0
        asleep, refusals = search.explain(asleep)
        effort.end(highest, finished=not search.cut_short)
        if allowance.cancelled:
            asleep, refusals = search.explain(running)
        return Outcome(asleep, refusals, search.cards.saved(asleep), search.ceiling, guarantees.peak(asleep))
