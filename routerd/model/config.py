"""All that a router is told. It learns the rest from its counters and its links."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from routerd.config.units import Mbps, Seconds
from routerd.model.limits import (
    MAX_NAME,
    MAX_NUMBER,
    MAX_PORTS,
    MAX_PREFIXES,
    MAX_WEIGHT,
    MIN_CAPACITY,
    MIN_INTERVAL,
    MIN_WEIGHT,
)
from routerd.model.timing import TimingName

RouterId: TypeAlias = Annotated[int, Meta(ge=0, lt=2**32)]
DestinationId: TypeAlias = Annotated[int, Meta(ge=0, lt=2**62)]
"""A router's id, or above all of those, the id of some prefixes that several routers announce."""
Port: TypeAlias = Annotated[int, Meta(ge=0, lt=MAX_PORTS)]
"""An index into `RouterConfig.interfaces`."""

# Bounds on both sides also keep out NaN and the infinities.
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=MAX_NUMBER)]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=MAX_NUMBER)]
Duration: TypeAlias = Annotated[Seconds, Meta(ge=0, le=MAX_NUMBER)]
Interval: TypeAlias = Annotated[Seconds, Meta(gt=0, le=MAX_NUMBER)]
Name: TypeAlias = Annotated[str, Meta(max_length=MAX_NAME)]
Weight: TypeAlias = Annotated[float, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)]
Level: TypeAlias = Literal["debug", "info", "warning", "error"]
Igp: TypeAlias = Literal["routerd", "frr"]
Priority: TypeAlias = Annotated[int, Meta(ge=0, le=255)]

_SHORTEST_PROBE = 0.004
"""Its retries are four times as quick, and the event loop's timers count whole milliseconds."""


class Timers(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """All in seconds."""

    hello: Interval = 0.5
    dead: Interval = 2.0
    """Silence after which a neighbor is given up."""
    probe: Duration = 0.04
    """Between tests of an awake link's forwarding. With 0 there are none."""
    retransmit: Interval = 0.1
    coalesce: Duration = 0.02
    """Changes are gathered until none has come for this long, unless one is a failure."""
    sample: Interval = 0.5
    """Between readings of the traffic counters."""
    quiet: Duration = 0.1
    """For queues to empty, before an interface goes down or an explicit path is removed."""
    hold: Duration = 1.5
    """No link starts to drain for this long after a wake-up or a change of topology."""
    wake: Duration = 0.0
    """What a sleeping port takes to come back."""
    learn: Duration = 0.0
    """No port sleeps until its router has measured traffic for this long."""
    igp: Duration = 0.0
    """With `igp: frr`: what OSPF may take to form an adjacency, or to have every router follow a change."""
    refresh: Interval = 600.0
    max_age: Interval = 1800.0

    def __post_init__(self) -> None:
        for name in ("hello", "retransmit", "sample", "refresh"):
            if getattr(self, name) < MIN_INTERVAL:
                raise ValueError(f"{name} ({getattr(self, name):g} s) must be at least {MIN_INTERVAL:g} s")
        if 0 < self.probe < _SHORTEST_PROBE:
            raise ValueError(f"probe ({self.probe:g} s) must be at least {_SHORTEST_PROBE:g} s, or 0 for no probes")
        if self.dead <= self.hello:
            raise ValueError(f"dead ({self.dead:g} s) must be longer than hello ({self.hello:g} s)")
        if self.max_age <= 1.1 * self.refresh + self.hello:
            raise ValueError(f"max_age ({self.max_age:g} s) must be well over refresh ({self.refresh:g} s)")

    @property
    def recovery(self) -> float:
        """The window in which a fault must heal.

        At worst a silent failure is noticed, the link woken in its place turns out to be cut, and another is woken.
        The rest is for flooding and ordered installation when control packets are being lost.
        """
        slowest_step = max(self.retransmit, self.coalesce)
        return self.dead + (self.wake + self.dead) + self.wake + 2 * self.hello + 20 * slowest_step + 2 * self.igp


class Card(Struct, frozen=True, forbid_unknown_fields=True):
    """The line card behind a port. Ports of one router that name the same card share its base power."""

    name: Name = ""
    """Empty for a card that serves this port alone."""
    base_watts: Amount = 0.0
    port_watts: Amount = 1.0


class Interface(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One end of a point-to-point link to another router."""

    name: Name
    address: Name | None = None
    """This end's IPv4 address, without a prefix length. None on an unnumbered link."""
    peer: Name | None = None
    """The other end's."""
    capacity: Annotated[Mbps, Meta(gt=0, le=MAX_NUMBER)] = 10_000.0
    """Mbit/s."""
    weight: Weight = 10.0
    delay: Duration = 0.0
    """Seconds, one way."""
    card: Card = Card()
    groups: tuple[Name, ...] = ()
    """The link's shared-risk groups (RFC 4202, section 2.3). It is enough that one end names them."""
    bundle: Name = ""
    """Interfaces to one neighbor that give the same name are members of one link."""
    sleep: bool = True
    """False keeps the link awake."""

    def __post_init__(self) -> None:
        if 0 < self.capacity < MIN_CAPACITY:
            raise ValueError(f"the capacity must be at least {MIN_CAPACITY:g} Mbit/s")


class RouterConfig(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    id: RouterId
    name: Name
    key: Annotated[str, Meta(min_length=1)]
    """The secret that authenticates datagrams; the same on every router."""
    old_key: Annotated[str, Meta(min_length=1)] | None = None
    """A second secret that is valid, while routers move to `key`."""
    interfaces: Annotated[tuple[Interface, ...], Meta(max_length=MAX_PORTS)] = ()
    prefixes: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)] = ()
    """The prefixes that this router announces, of either family."""
    redistribute: tuple[Literal["static", "connected", "default"], ...] = ()
    """The kinds of the kernel's routes that are announced too, for as long as they exist."""
    ipv6: bool = True
    """Whether this router is willing to route IPv6. No router does unless all are."""
    labels: Name | None = None
    """A prefix of its own, from which this router numbers the explicit paths that end at it. Derived if None."""
    bypass: bool = True
    """Whether routes with no loop-free alternate get a tunnel as their backup."""
    priority: Priority = 128
    """The reachable router with the highest priority, then the lowest id, is the coordinator."""
    log_level: Level = "info"
    igp: Igp = "routerd"
    """With `frr`, FRR's ospfd makes the routes, and this router only puts links to sleep."""
    observe: bool = False
    """With `igp: frr`: plan, log and count, and change nothing."""
    scheme: Name = "spf"
    parameters: dict[str, Any] = {}
    timing: TimingName = "lab"
    """The defaults in this module are a lab's. The reader of files, whose default is `network`, fills in others."""
    timers: Timers = Timers()
    sleeps_per_day: Annotated[int, Meta(ge=0)] | None = None
    """How often one port may go to sleep in any 24 hours."""


def is_ipv6(address_or_prefix: str) -> bool:
    return ":" in address_or_prefix


def default_weight(capacity: float) -> float:
    """As OSPF's, with a reference bandwidth of 100 Gbit/s."""
    return float(min(max(1, round(100_000 / capacity)), MAX_WEIGHT))
