"""What routers flood. Each originates at most one link-state advertisement (LSA) of each kind."""

from enum import IntEnum
from ipaddress import IPv4Network
from typing import Annotated

from msgspec import Meta, Struct

from routerd.config import Amount, Card, Name, Port, Positive, Priority, RouterId
from routerd.limits import MAX_PORTS, MAX_PREFIXES, MAX_ROUTERS

Count = Annotated[int, Meta(ge=0, lt=2**62)]


class Kind(IntEnum):
    """Load has an LSA apart from the links, so that its changes never reach route computation."""

    LINKS = 1
    TRAFFIC = 2
    DIRECTIVE = 3
    NOTE = 4


class Mark(IntEnum):
    """The sleep state of one end of a link. A failed link has none: it is not advertised."""

    AWAKE = 0
    DRAINING = 1
    """A request to route around the link."""
    ASLEEP = 2
    """A promise: no route here uses the link, and none will in this cycle."""
    WAKING = 3


class LinkEntry(Struct, frozen=True, array_like=True):
    """A link with the traffic-engineering attributes of RFC 3630, its line card and its sleep state."""

    port: Port
    neighbor: RouterId
    neighbor_port: Port
    weight: Positive
    capacity: Positive
    delay: Amount
    card: Card
    mark: Mark
    cycle: Count
    """Numbers the attempts to sleep, so that an old promise is never taken for a new one."""


class Links(Struct, frozen=True, array_like=True, weakref=True):
    name: Name
    priority: Priority
    scheme: Name
    """A fingerprint of the scheme and its parameters; empty once it has crashed or the router is leaving."""
    prefixes: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)]
    links: Annotated[tuple[LinkEntry, ...], Meta(max_length=MAX_PORTS)]

    def __post_init__(self) -> None:
        for prefix in self.prefixes:
            IPv4Network(prefix)


class Traffic(Struct, frozen=True, array_like=True, weakref=True, cache_hash=True):
    """Measured rates, in Mbit/s."""

    load: Annotated[tuple[Amount, ...], Meta(max_length=MAX_PORTS)]
    """By port."""
    destinations: Annotated[tuple[RouterId, ...], Meta(max_length=MAX_ROUTERS)]
    demand: tuple[Amount, ...]
    """Entering the network at this router, for each of `destinations`. Its own id stands for all of them together."""

    def __post_init__(self) -> None:
        if len(self.destinations) != len(self.demand):
            raise ValueError("each destination needs one demand")


class Directive(Struct, frozen=True, array_like=True, weakref=True):
    """The coordinator's word. It holds only while its author is the coordinator."""

    term: Count
    """Grows with each directive."""
    sleep: tuple[tuple[RouterId, Port], ...]
    """All the links that may sleep, by their first ends."""
    payload: bytes = b""
    """The rest of the plan, in the scheme's own form: see `codec.pack` and `codec.unpack`."""


class Note(Struct, frozen=True, array_like=True, weakref=True):
    """Whatever else a scheme wants every router to know."""

    payload: bytes


Body = Links | Traffic | Directive | Note

BODY_TYPES: dict[Kind, type[Body]] = {
    Kind.LINKS: Links,
    Kind.TRAFFIC: Traffic,
    Kind.DIRECTIVE: Directive,
    Kind.NOTE: Note,
}
