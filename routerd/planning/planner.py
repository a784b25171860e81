"""A scheme's planner: from a topology and its demand to the links that may sleep, with no router around it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from routerd.model.budget import Budget
from routerd.routing.topology import Floats, LinkSet, Topology

P = TypeVar("P")


@dataclass(frozen=True)
class Decision:
    """A plan for the whole network, in the numbering of the topology that it was made for."""

    sleep: LinkSet = frozenset()
    payload: object = None
    """Whatever else routers need to carry it out; of the scheme's `payload_type`."""
    reasons: Mapping[int, str] = field(default_factory=dict)
    """Why a link sleeps or stays awake. A changed reason is flooded anew, so leave out figures that drift."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """For the log and for `show`: a solver's gap, say. `reason` explains the links that have none of their own."""
    trouble: str = ""
    """Why the solver ended without a plan, if it did. The coordinator logs it as a warning."""


@dataclass(frozen=True)
class Limits:
    """What a planner promises. A link may pass a cap as far as it would with every link awake."""

    max_utilization: float = 1.0
    after_failure: float | None = None
    """The cap after any one failure, with nothing woken. None promises nothing about failures."""
    routers: bool = False
    """Whether a whole router counts as one failure."""
    max_stretch: float | None = None
    backups: bool = False
    """Whether `after_failure` also holds before convergence, while traffic is on routerd's backups."""


class Planner(Generic[P]):
    """Override `solve`. A coordinator and `routerlab advise` each keep one for as long as the topology stands."""

    steers: ClassVar[bool] = False
    """Whether the scheme, when it runs, takes other paths than the shortest over the awake links."""
    knows_exits: ClassVar[bool] = False
    """Whether `demand` has a further column for each set of routers that share a prefix, as in `topology.targets`.
    If not, such traffic counts toward the router that is nearest at present."""

    def __init__(self, topology: Topology, parameters: P) -> None:
        self.topology, self.parameters = topology, parameters

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        """`demand` is Mbit/s by [source, destination], and `running` is the decision in force."""
        raise NotImplementedError

    @property
    def limits(self) -> Limits:
        """`advise` checks every plan against these, and wakes links where it must."""
        return Limits(getattr(self.parameters, "max_utilization", 1.0))

    @property
    def unfinished(self) -> bool:
        """Whether another call of `solve`, from its last answer, would find a better one."""
        return False
