"""The sleeping links that save the most watts while plain shortest paths keep a scheme's guarantees."""

from dataclasses import dataclass
from math import inf

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.link_removal.effort import Allowance, Effort
from routerd.planning.link_removal.guarantees import Guarantees
from routerd.planning.link_removal.search import OUT_OF_TIME, Refusal, Search, is_sound
from routerd.routing.topology import Floats, LinkSet, Topology

_AFTER_SEARCH, _AFTER_TIES = 0.3, 0.2
"""The share of the time that each step must leave. The last part is for the reasons."""
_MARGIN = 1.03
"""With slow ports a new plan must suit this much more traffic than one that stays, so that noise wakes no link."""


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

    def __init__(self, topology: Topology, overload: float, *, protect: bool, patient: bool, slow_ports: bool) -> None:
        """Above a utilization of `overload` the routers wake every link, whatever the plan."""
        self.topology, self.slow_ports, self._protect, self._overload = topology, slow_ports, protect, overload
        self.effort = Effort(patient)
        self._patient = patient

    def guarantees(self, demands: Floats, budget: Budget) -> Guarantees:
        raise NotImplementedError

    def plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        """`demands` holds the present matrix, then the others that there must be room for."""
        with self.effort.attempt():
            return self._plan(demands, running, Allowance(budget))

    def holds(self, demands: Floats, asleep: LinkSet, budget: Budget | None = None) -> bool:
        """Whether these links may still sleep. It costs one check, where a search makes thousands."""
        if not asleep:
            return True
        guarantees = self.guarantees(demands, budget or Budget(inf))
        usable = guarantees.spf_peak <= self._overload and is_sound(self.topology, asleep, self._protect)
        return usable and guarantees.hold(asleep)

    def _plan(self, demands: Floats, running: LinkSet, allowance: Allowance) -> Outcome:
        effort, topology = self.effort, self.topology
        wanted = np.concatenate([demands[:1], _MARGIN * demands]) if self.slow_ports else demands
        guarantees = self.guarantees(wanted, allowance)
        load, peak = guarantees.spf_load[0], guarantees.spf_peak
        search = Search(topology, guarantees.check, load, allowance, self._protect, effort.searches, guarantees.confirm)
        if peak > self._overload:
            effort.owed = False
            refusal = Refusal("overload", f"a link is at {peak:.0%} with every link awake")
            return Outcome(frozenset(), dict.fromkeys(range(len(topology.links)), refusal), 0, search.ceiling, peak)
        if self.slow_ports and not search.allows(running) and self.holds(demands, running, allowance):
            search.excuse(running)
        effort.begin(search, running, demands, allowance)
        seconds = allowance.remaining
        search.reserve = _AFTER_SEARCH * seconds
        asleep = effort.find(search, running)
        search.reserve = _AFTER_TIES * seconds
        asleep = search.straighten(search.nearest(asleep, running), running, guarantees.awake.length)
        search.reserve = 0
        asleep, refusals = search.explain(asleep)
        effort.end(asleep, finished=not search.cut_short)
        # On a large network even one pass outlasts the time limit. The next goes on from it, while that gains anything.
        effort.owed |= self._patient and OUT_OF_TIME in refusals.values() and not asleep <= running
        if allowance.cancelled:
            asleep, refusals = search.explain(running)
        return Outcome(asleep, refusals, search.cards.saved(asleep), search.ceiling, guarantees.peak(asleep))
