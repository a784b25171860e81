"""The sleeping links that save the most watts while plain shortest paths keep a scheme's guarantees."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.cards import Cards
from routerd.planning.failures import Failures, failures_of, link_failures
from routerd.planning.link_removal.effort import Allowance, Effort
from routerd.planning.link_removal.guarantees import Guarantees
from routerd.planning.link_removal.search import OUT_OF_TIME, Search
from routerd.planning.link_removal.structure import Refusal, Structure
from routerd.planning.link_removal.survival import Experience, Survival
from routerd.planning.planner import Decision, P, Planner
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


class RemovalPlanner(Planner[P]):
    """Takes any set of sleeping links that keeps its `limits`, which a subclass gives."""

    knows_exits = True

    def __init__(self, topology: Topology, parameters: P, overload: float = inf, slow_ports: bool = False) -> None:
        """Above a utilization of `overload` the routers wake every link, whatever the plan."""
        super().__init__(topology, parameters)
        self.slow_ports, self._overload = slow_ports, overload
        self._patient = slow_ports or self.limits.after_failure is not None
        self.effort = Effort(self._patient)
        self._last: tuple[Floats, LinkSet] | None = None
        """The last plan, and the demands that it was found to suit."""

    @property
    def protects(self) -> bool:
        """Whether no link may become a single point of failure."""
        return self.limits.after_failure is not None

    @property
    def unfinished(self) -> bool:
        return self.effort.owed

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        """`demand` may also be several matrices, as for `plan`."""
        outcome = self.plan(demand if demand.ndim == 3 else demand[None], running.sleep, budget)
        summary = {
            "watts_saved": outcome.saved,
            "watts_bound": outcome.ceiling,
            "max_utilization": round(outcome.peak, 4),
        }
        reasons = reasons_for(self.topology, outcome.asleep, outcome.refusals, running)
        trouble = "" if self.unfinished else out_of_time(outcome.asleep, outcome.refusals)
        if outcome.peak > self._overload and not outcome.asleep:
            trouble = "a link is overloaded even with every link awake"
        return Decision(outcome.asleep, None, reasons, summary, trouble)

    def guarantees(self, demands: Floats, budget: Budget) -> Guarantees:
        if self.limits.after_failure is None:
            return Guarantees(self.topology, demands, self.limits, budget)
        return Survival(self._experience, demands, self.limits, budget, surges=self.slow_ports)

    @cached_property
    def failures(self) -> Failures | None:
        """Those that may not split the network."""
        if self.limits.after_failure is not None:
            return Failures(self.topology, failures_of(self.topology, self.limits.routers))
        return Failures(self.topology, link_failures(self.topology)) if self.protects else None

    @cached_property
    def _experience(self) -> Experience:
        assert self.failures
        return Experience(self.failures)

    def plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        """`demands` holds the present matrix, then the others that there must be room for."""
        with self.effort.attempt():
            return self._plan(demands, running, Allowance(budget))

    def objection(self, demands: Floats, asleep: LinkSet, budget: Budget | None = None) -> Refusal | None:
        """Why these links may not sleep. It costs one check, where a search makes thousands."""
        if not asleep:
            return None
        budget = budget or Budget(inf)
        if refusal := Structure(self.failures or Failures(self.topology, []), budget).objection(asleep):
            return refusal
        guarantees = self.guarantees(demands, budget)
        return self._overloaded(guarantees) or guarantees.check(asleep) or guarantees.confirm(asleep)

    def _overloaded(self, guarantees: Guarantees) -> Refusal | None:
        peak = guarantees.spf_peak
        return Refusal("overload", f"a link is at {peak:.0%} with every link awake") if peak > self._overload else None

    def _plan(self, demands: Floats, running: LinkSet, allowance: Allowance) -> Outcome:
        effort, topology = self.effort, self.topology
        wanted = np.concatenate([demands[:1], _MARGIN * demands]) if self.slow_ports else demands
        guarantees = self.guarantees(wanted, allowance)
        load, peak = guarantees.spf_load[0], guarantees.spf_peak
        search = Search(topology, guarantees.check, load, allowance, self.failures, effort.searches, guarantees.confirm)
        if refusal := self._overloaded(guarantees):
            effort.owed = False
            return Outcome(frozenset(), dict.fromkeys(range(len(topology.links)), refusal), 0, search.ceiling, peak)
        if self._last and self._last[1] == running and np.array_equal(self._last[0], demands):
            search.excuse(running)
        if self.slow_ports and not search.allows(running) and not self.objection(demands, running, allowance):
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
        has_gained = search.has_learned or not asleep <= running
        effort.owed |= self._patient and OUT_OF_TIME in refusals.values() and has_gained
        if allowance.cancelled:
            asleep, refusals = search.explain(running)
        else:
            self._last = demands, asleep
        return Outcome(asleep, refusals, search.cards.saved(asleep), search.ceiling, guarantees.peak(asleep))


def out_of_time(asleep: LinkSet, refusals: Mapping[int, Refusal]) -> str:
    """A decision's `trouble`, if its search found nothing before it had to stop."""
    if asleep or OUT_OF_TIME not in refusals.values():
        return ""
    return "the search ran out of time before it found a link that can sleep; raise time_limit"


def reasons_for(
    topology: Topology, asleep: LinkSet, refusals: Mapping[int, Refusal], running: Decision
) -> dict[int, str]:
    """While the same links sleep, a reason keeps its first figures: new ones are not worth a new plan."""
    worth = Cards(topology).worth()
    reasons = {link: f"its sleep saves {round(worth[link], 1):g} W and breaks no guarantee" for link in sorted(asleep)}
    before = running.reasons if asleep == running.sleep else {}
    for link, (guarantee, detail) in sorted(refusals.items()):
        same = link in before and (guarantee == OUT_OF_TIME.guarantee or before[link].startswith(f"{guarantee}: "))
        reasons[link] = before[link] if same else f"{guarantee}: {detail}"
    return reasons
