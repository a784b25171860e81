"""What travels a path. Each message goes out with a `trail` of the ports by which it came, and returns along it."""

from enum import IntEnum
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from routerd.model.config import Amount, Port, Positive, RouterId
from routerd.model.limits import MAX_HOPS
from routerd.protocol.lsa import Count

Trail: TypeAlias = Annotated[list[Port], Meta(max_length=MAX_HOPS)]


class Hold(IntEnum):
    """How firmly traffic is bound to a link or a router."""

    LOOSE = 0
    """It could leave for links and routers that are active anyway."""
    HELD = 1
    FIXED = 2
    """Every one of its paths passes here."""


class Claim(Struct, frozen=True, array_like=True, gc=False):
    """The use of a link or a router by one ingress, or by all."""

    shares: Count = 0
    """Summed over flows, of which each has `flows.WHOLE`."""
    hold: Hold = Hold.LOOSE


class Stop(Struct, frozen=True, array_like=True, gc=False):
    """A hop of a collect: the port to take, and the claims on its link and on the router behind it."""

    port: Port
    link: Claim
    router: Claim


class Reading(Struct, frozen=True, array_like=True, gc=False):
    """The answer to a `Stop`."""

    onward: Amount
    back: Amount
    """The link's load in each direction, in Mbit/s."""
    link: Claim
    router: Claim
    router_utilization: Amount
    """Summed over its ports (section 3.3)."""


class Ask(Struct, frozen=True, array_like=True, gc=False):
    """A hop of an announcement: the Mbit/s that the ingress would add, and the utilization not to be passed."""

    port: Port
    rate: Amount
    ceiling: Annotated[float, Meta(ge=0, le=1)]


class Collect(Struct, array_like=True, tag=0):
    ingress: RouterId
    serial: Count
    ahead: Annotated[list[Stop], Meta(min_length=1, max_length=MAX_HOPS)]
    trail: Trail
    loads: list[Amount]
    """Of each link taken, this one included."""

    def __post_init__(self) -> None:
        _require(len(self.loads) == len(self.trail) + 1)


class Collected(Struct, array_like=True, tag=1):
    serial: Count
    trail: Trail
    loads: list[Amount]
    readings: Annotated[list[Reading], Meta(max_length=MAX_HOPS)]
    """From the last hop backward."""

    def __post_init__(self) -> None:
        _require(len(self.loads) == len(self.trail))


class Announce(Struct, array_like=True, tag=2):
    ingress: RouterId
    serial: Count
    period: Positive
    """The length of the ingress's round, in seconds."""
    asks: Annotated[list[Ask], Meta(max_length=MAX_HOPS)]
    trail: Trail

    def __post_init__(self) -> None:
        _require(len(self.trail) < len(self.asks))


class Feedback(Struct, array_like=True, tag=3):
    announce: Announce
    allowed: Annotated[list[Amount], Meta(max_length=MAX_HOPS)]
    """Mbit/s, from the last hop backward."""


Message: TypeAlias = Collect | Collected | Announce | Feedback
Batch: TypeAlias = list[Message]
"""All that is bound for one neighbor."""


def _require(consistent: bool) -> None:
    if not consistent:
        raise ValueError("the trail does not match the hops")
