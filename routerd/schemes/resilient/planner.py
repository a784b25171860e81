"""The parameters of `resilient`, and the guarantees that they stand for."""

from typing import Annotated, Literal

from msgspec import Meta

from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.planner import Limits
from routerd.runtime.link_removal import Memory
from routerd.runtime.scheme import Parameters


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
        Literal["link", "router"],
        Meta(description="What may fail: any one link, member, group, card or exit, or any one router too"),
    ] = "router"
    backups: Annotated[bool, Meta(description="Keep after_failure before convergence too, on the backups")] = True
    memory: Memory = 10.0
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="Seconds for one search")] = 5.0


class Planner(RemovalPlanner[ResilientParameters]):
    @property
    def limits(self) -> Limits:
        asked = self.parameters
        routers = asked.survive == "router"
        return Limits(asked.max_utilization, asked.after_failure, routers, asked.max_stretch, asked.backups)
