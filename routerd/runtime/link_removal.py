"""The base of the coordinated schemes that search for links to remove: what they do around their planners."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from msgspec import Meta

from routerd.model.budget import Budget
from routerd.model.timing import HOUR
from routerd.planning.link_removal.effort import Effort
from routerd.planning.planner import Decision, Planner
from routerd.routing.topology import Floats, Topology
from routerd.runtime.coordinated import Coordinated
from routerd.runtime.peak_keeper import PeakKeeper
from routerd.runtime.scheme import Host, P

Memory = Annotated[
    float, Meta(ge=0, le=1e7, description="Seconds for which a burst is left room to return", extra={"network": HOUR})
]

_NOISE = 1.02
"""A measured load may pass the planned one by this factor without meaning anything."""


class LinkRemoval(Coordinated[P]):
    planner_type: ClassVar[Any]
    """It also takes `overload` and `slow_ports`, and has an `effort`."""
    collects_demand = True

    def __init__(self, host: Host, parameters: P, cap: float) -> None:
        super().__init__(host, parameters)
        self.effort = Effort()
        """Of the planner for the present topology."""
        self.slow_ports = host.config.timers.wake > 0
        self._cap = cap
        self._peak_before_search = 0.0
        self._last_topology = host.plan.topology

    @property
    def leading(self) -> bool:
        return self.host.plan.topology.coordinator == self.host.config.id

    def new_planner(self, topology: Topology) -> Planner[P]:
        planner = self.planner_type(topology, self.parameters, self.overload(), self.slow_ports)
        self.effort = planner.effort
        return cast(Planner[P], planner)

    def overload(self) -> float:
        """Between the cap and this, the planner wakes only the links that are needed."""
        return max(super().overload(), self._cap * _NOISE)

    def on_plan(self) -> None:
        """A long search for the last topology would only hold up the plan for this one."""
        if self.host.plan.topology != self._last_topology and (long_search := self.effort.cancellable):
            long_search.cancel()
        self._last_topology = self.host.plan.topology
        super().on_plan()

    def on_sample(self) -> None:
        super().on_sample()
        if not self.leading:
            return
        if long_search := self.effort.cancellable:
            if self._peak() > _NOISE * max(self._cap, self._peak_before_search):
                long_search.cancel()
        elif self.effort.owed:
            self._peak_before_search = self._peak()
            self.solve_again()

    def exceeds_plan(self) -> bool:
        """Whether a flooded load is over the cap, and over what the plan foresaw."""
        foreseen = float(self.decision.summary.get("max_utilization", np.inf)) if self.decision else np.inf
        return self._peak() > _NOISE * max(self._cap, foreseen)

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        for row in described.get("links", ()):
            name, colon, detail = row.pop("reason").partition(": ")
            named = bool(colon) and name.isidentifier()
            row |= {"guarantee": name if named else "", "reason": detail if named else name + colon + detail}
        return described

    def _peak(self) -> float:
        return float(np.max(self.host.loads() / self.host.plan.topology.capacity, initial=0))


class PlainLinkRemoval(LinkRemoval[P]):
    """For a scheme that forwards by plain shortest paths over the links that its planner leaves awake."""

    remembers_peaks = True

    def __init__(self, host: Host, parameters: P, cap: float, memory: float) -> None:
        super().__init__(host, parameters, cap)
        # A link that a burst woke is of use only once it is back.
        self.peaks = PeakKeeper(host, memory + host.config.timers.wake)
        self._awake_peak = 0.0

    def on_plan(self) -> None:
        before, topology = self.decision, self._last_topology
        self.peaks.on_plan()
        super().on_plan()
        if before and self.decision and topology == self.host.plan.topology and before.sleep - self.decision.sleep:
            self._learn_from_wake_up()

    def on_flood(self) -> None:
        if self.peaks.on_flood() and self.leading:
            self.solve_again()
        super().on_flood()

    def on_sample(self) -> None:
        super().on_sample()
        if self.peaks.on_sample(self._demand) and self.leading:
            self.solve_again()

    @property
    def _watches_load(self) -> bool:
        return self.peaks.keeps

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        if not self.peaks.has_learned:
            return lambda _: Decision(summary={"reason": "the coordinator has not yet seen enough of the traffic"})
        if self._is_misled():
            return lambda _: Decision(summary={"reason": "uncounted traffic has passed the cap, and is measured anew"})
        return partial(self.planner_for(self.host.plan.topology).solve, self.peaks.beside(demand()), running)

    def _is_misled(self) -> bool:
        """Uncounted traffic is planned where it is seen, so no plan can tell which sleeping link would relieve it."""
        if not self.host.plan.avoided:
            self._awake_peak = self._peak()
        is_over = self._peak() > _NOISE * max(self._cap, self._awake_peak)
        return is_over and self._demands.has_unexplained and self.host.config.igp == "frr"

    def _learn_from_wake_up(self) -> None:
        """A link that was woken ahead of yesterday's peak shows no mistake."""
        memory, lately = self.peaks.memory, self.host.now - self.host.config.timers.recovery
        if self.peaks.keeps and not memory.foresaw_since(lately) and (seconds := memory.lengthen()) and self.leading:
            self.host.log("info", "peak.remembered", seconds=round(seconds), reason="it has woken links")
