"""The sleeping links that save the most watts while plain shortest paths keep every guarantee."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from routerd.model.budget import Budget
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.scheme import Parameters
from routerd.solvers.link_removal.awake import Awake
from routerd.solvers.link_removal.effort import Allowance, Effort
from routerd.solvers.link_removal.search import Refusal, Search

_SLACK = 1 + 1e-9
_AFTER_SEARCH, _AFTER_TIES = 0.3, 0.2
"""The share of the time that each step must leave. The last part is for the reasons."""


class GuardedParameters(Parameters, frozen=True):
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="The cap on every link's utilization")] = 0.5
    max_stretch: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | None,
        Meta(description="The bound on each pair's path length, as a multiple of its shortest"),
    ] = None
    protect: Annotated[bool, Meta(description="Allow no new single point of failure")] = False
    memory: Annotated[float, Meta(ge=0, le=1e7, description="Seconds for which a burst is left room to return")] = 10.0
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="Seconds for one search")] = 5.0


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


class Guarantees:
    """The cap and the stretch bound. Connectivity and `protect` are the search's own."""

    def __init__(self, topology: Topology, parameters: GuardedParameters, demands: Floats, budget: Budget) -> None:
        self._topology, self._parameters = topology, parameters
        self.awake = Awake(topology, topology.weight, demands, budget)
        self._shortest = self.awake.distance.copy()
        self.spf_load = self.awake.load()
        # Where spf is over the cap, its load takes the cap's place: on that link alone, so that no other follows it.
        self._room = np.maximum(parameters.max_utilization * topology.capacity, self.spf_load) * _SLACK

    def check(self, asleep: LinkSet) -> Refusal | None:
        self.awake.move(asleep)
        return self._stretch() or self._cap()

    def peak(self, asleep: LinkSet) -> float:
        self.awake.move(asleep)
        return float(np.max(self.awake.load()[0] / self._topology.capacity, initial=0))

    def _stretch(self) -> Refusal | None:
        bound, distance = self._parameters.max_stretch, self.awake.distance
        if bound is None or not (over := distance > self._shortest * bound * _SLACK).any():
            return None
        stretch = distance[over] / self._shortest[over]
        source, target = (self._topology.routers[end].name for end in np.argwhere(over)[stretch.argmax()])
        return Refusal("max_stretch", f"the path from {source} to {target} would be {stretch.max():.2f} times as long")

    def _cap(self) -> Refusal | None:
        topology, load = self._topology, self.awake.load()
        if not (over := load > self._room).any():
            return None
        matrix = int(over.any(axis=1).argmax())
        utilization = load[matrix] / topology.capacity
        arc = int((utilization * over[matrix]).argmax())
        tail, head = topology.routers[topology.tail[arc]].name, topology.routers[topology.head[arc]].name
        detail = f"{tail}→{head} would be at {utilization[arc]:.1%}"
        if (before := self.spf_load[matrix, arc] / topology.capacity[arc]) > self._parameters.max_utilization:
            detail += f", worse than its {before:.1%} with every link awake"
        return Refusal("headroom", f"{detail} in a recent burst") if matrix else Refusal("max_utilization", detail)


class Planner:
    """Plans for one topology, period after period."""

    def __init__(self, topology: Topology, parameters: GuardedParameters, overload: float = np.inf) -> None:
        """Above a utilization of `overload` the routers wake every link, whatever the plan."""
        self.topology, self._parameters, self._overload = topology, parameters, overload
        self.effort = Effort()

    def plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        """`demands` holds the present matrix, then the recent ones that there must be room for."""
        with self.effort.attempt():
            return self._plan(demands, running, budget)

    def _plan(self, demands: Floats, running: LinkSet, budget: Budget) -> Outcome:
        allowance, effort, highest = Allowance(budget), self.effort, demands.max(axis=0)
        guarantees = Guarantees(self.topology, self._parameters, demands, allowance)
        load, protect = guarantees.spf_load[0], self._parameters.protect
        search = Search(self.topology, guarantees.check, load, allowance, protect, effort.searches)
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
