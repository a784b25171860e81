"""The parameters of `guarded`, and the guarantees that they stand for."""

from typing import Annotated

from msgspec import Meta

from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.planner import Limits
from routerd.runtime.link_removal import Memory
from routerd.runtime.scheme import Parameters


class GuardedParameters(Parameters, frozen=True):
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="The cap on every link's utilization")] = 0.5
    max_stretch: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | None,
        Meta(description="The bound on each pair's path length, as a multiple of its shortest"),
    ] = None
    protect: Annotated[bool, Meta(description="Allow no new single point of failure")] = False
    memory: Memory = 10.0
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="Seconds for one search")] = 5.0


class Planner(RemovalPlanner[GuardedParameters]):
    @property
    def limits(self) -> Limits:
        return Limits(self.parameters.max_utilization, max_stretch=self.parameters.max_stretch)

    @property
    def protects(self) -> bool:
        return self.parameters.protect
