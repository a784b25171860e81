"""What a router asks of its driver.

The driver carries actions out in order. Safety rests on that: a `Send` that follows a `SetRoute` tells a neighbor
that the route is in the kernel.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias, get_args

from msgspec import Struct

from routerd.model.budget import Budget
from routerd.model.config import DestinationId, Interface, Port
from routerd.model.config import Level as Level

LEVELS: tuple[Level, ...] = get_args(Level)
"""From the least severe."""

MAX_HOP_WEIGHT = 256


class NextHop(NamedTuple):
    port: Port
    weight: int = 1
    """From 1 to `MAX_HOP_WEIGHT`, as the kernel takes it."""
    label: str | None = None
    """In the ingress table: wrap the packet for this address. The route to the label then leaves through `port`."""


class Route(NamedTuple):
    hops: tuple[NextHop, ...]
    backup: Port | None = None
    """Takes over, with no help from the router, while no hop has carrier. With no hops, it has taken over."""
    bypass: str | None = None
    """If the backup is a tunnel, its label. The route to the label then leaves through `backup`."""

    def or_none(self) -> "Route | None":
        return self if self.hops or self.backup is not None else None


DISCARD = Route(())
"""Drops packets. With no route at all they would follow a shorter prefix, such as the default route, and might loop."""


class Send(Struct, frozen=True):
    port: Port
    datagram: bytes


class SetRoute(Struct, frozen=True):
    """Replace the route to a prefix in one step, or remove it. An explicit path's label is routed as a /32."""

    prefix: str
    route: Route | None
    ingress: bool = False
    """Whether it goes in the table that only traffic entering the network here consults, before the main one."""


class SetPower(Struct, frozen=True):
    """Later actions do not wait for it, and a later one for the same port may take its place."""

    port: Port
    awake: bool


class SetInterface(Struct, frozen=True):
    """After `Reconfigured`: the port has this interface now, or none. One that is new is answered by `PortChanged`."""

    port: Port
    interface: Interface | None


class SetNeighbor(Struct, frozen=True):
    """The neighbor's link-local address: the gateway of IPv6 routes, and of all routes on an unnumbered link."""

    port: Port
    link_local: str


class Meter(Struct, frozen=True):
    """From now on, count the traffic that enters the network here for each of these destinations."""

    destinations: Mapping[str, DestinationId]
    """By prefix."""


class Probe(Struct, frozen=True):
    """From now on, test these ports' links with a `Prober`, and tell what it finds with `EchoChanged`."""

    capacities: Mapping[Port, float]


class Measure(Struct, frozen=True):
    """Read the counters, and answer with `Measured`."""


class SetCost(Struct, frozen=True):
    """With `igp: frr`: put this cost in place of the operator's, or with None theirs back. Nothing waits for it."""

    interface: str
    cost: int | None


class ReadOspf(Struct, frozen=True):
    """After every `SetCost` so far, answer with `OspfRead` or `OspfLost`."""


class Compute(Struct, frozen=True):
    """Run a job away from the event loop, and answer with `Computed`. Later actions do not wait for it."""

    ticket: int
    job: Callable[[Budget], object]
    seconds: float


class Log(Struct, frozen=True):
    level: Level
    event: str
    fields: Mapping[str, object]


class Exit(Struct, frozen=True):
    """The router has withdrawn; the driver may end."""


Action: TypeAlias = (
    Send
    | SetRoute
    | SetPower
    | SetInterface
    | SetNeighbor
    | Meter
    | Probe
    | Measure
    | SetCost
    | ReadOspf
    | Compute
    | Log
    | Exit
)
