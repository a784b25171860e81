"""The parameters of `resilient`, and the guarantees that they stand for."""

from math import inf
from typing import Annotated, Literal

from msgspec import Meta

from routerd.model.budget import Budget
from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.routing.topology import Floats, Topology
from routerd.runtime.scheme import Parameters
from routerd.schemes.resilient.failures import Failures, Survival


class ResilientParameters(Parameters, frozen=True):
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="The cap on every link's utilization")] = 0.5
    after_failure: Annotated[
        float, Meta(gt=0, le=10, description="The cap after any one failure, with nothing woken")
    ] = 0.9
    max_stretch: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | None,
        Meta(description="The bound on each pair's path length, as a multiple of its shortest"),
    ] = 3.0
    survive: Annotated[
        Literal["link", "router"], Meta(description="What may fail: any one link or group, or any one router too")
    ] = "link"
    memory: Annotated[float, Meta(ge=0, le=1e7, description="Seconds for which a burst is left room to return")] = 10.0
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="Seconds for one search")] = 5.0


class Planner(RemovalPlanner):
    def __init__(
        self, topology: Topology, parameters: ResilientParameters, overload: float = inf, slow_ports: bool = False
    ) -> None:
        super().__init__(topology, overload, protect=True, patient=True, slow_ports=slow_ports)
        self._parameters = parameters
        self._failures = Failures(topology, routers=parameters.survive == "router")

    def guarantees(self, demands: Floats, budget: Budget) -> Survival:
        asked = self._parameters
        limits = asked.max_utilization, asked.after_failure, asked.max_stretch
        return Survival(self._failures, demands, budget, *limits, surges=self.slow_ports)
