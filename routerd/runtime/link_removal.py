"""The base of the coordinated schemes that search for links to remove: what they do around their planners."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.link_removal.bursts import Bursts
from routerd.planning.link_removal.effort import Effort
from routerd.planning.planner import Decision, Planner
from routerd.routing.topology import Floats, Topology
from routerd.runtime.coordinated import Coordinated
from routerd.runtime.scheme import Host, P

_NOISE = 1.02
"""A measured load may pass the planned one by this factor without meaning anything."""


class LinkRemoval(Coordinated[P]):
    planner_type: ClassVar[Any]
    """It also takes `overload` and `slow_ports`, and has an `effort`."""

    def __init__(self, host: Host, parameters: P, cap: float, memory: float) -> None:
        super().__init__(host, parameters)
        self.effort = Effort()
        """Of the planner for the present topology."""
        self.slow_ports = host.config.timers.wake > 0
        self._cap = cap
        self._memory = memory + host.config.timers.wake  # a link that a burst woke is of use only once it is back
        self._bursts = Bursts(self._memory)
        self._routers: list[int] = []
        self._peak_before_search = 0.0
        self._last_topology = host.plan.topology

    @property
    def leading(self) -> bool:
        return self.host.plan.topology.coordinator == self.host.config.id

    @property
    def bursts(self) -> Bursts:
        """Matrices are by router number, so they are void once a router comes or goes."""
        routers = [node.id for node in self.host.plan.topology.routers]
        if routers != self._routers:
            self._routers, self._bursts = routers, Bursts(self._memory)
        return self._bursts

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

    def on_sample(self) -> None:
        super().on_sample()
        if self.leading and self.bursts.note(self.host.demands(), self.host.now, self.host.resolutions()):
            self.solve_again()

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        return partial(self.planner_for(self.host.plan.topology).solve, self.bursts.beside(demand()), running)
