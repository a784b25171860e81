"""What routers flood. Each originates at most one link-state advertisement (LSA) of each kind."""

import re
import struct
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum, IntFlag
from functools import cached_property, lru_cache
from ipaddress import IPv4Network, IPv6Network
from itertools import groupby
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import asdict, replace

from routerd.model.arrays import Floats, np
from routerd.model.config import Amount, Card, DestinationId, Name, Port, Positive, Priority, RouterId
from routerd.model.limits import MAX_NUMBER, MAX_PORTS, MAX_PREFIXES, MAX_ROUTERS, MAX_TARGETS, MIN_CAPACITY
from routerd.model.ospf import MAX_METRIC

Count = Annotated[int, Meta(ge=0, lt=2**62)]

_HALF_ONE = 0x3C00
_OCTET = r"(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_WHOLE_OCTETS = re.compile(rf"(?:{_OCTET}\.){{3}}(?:0/24|{_OCTET}/32)")
"""The commonest prefixes. Parsing them in full is a twentieth of a large network's start."""


class Kind(IntEnum):
    """Load has an LSA apart from the links, so that its changes never reach route computation."""

    LINKS = 1
    TRAFFIC = 2
    DIRECTIVE = 3
    NOTE = 4
    OSPF = 5
    DEMAND = 6


class AdvertisedState(IntEnum):
    """The sleep state of one end of a link. A failed link has none: it is not advertised."""

    AWAKE = 0
    DRAINING = 1
    """A request to route around the link."""
    ASLEEP = 2
    """A promise: no route here uses the link, and none will in this cycle."""
    WAKING = 3


class Feature(IntFlag):
    """What a router's kernel and configuration allow."""

    BYPASS = 1
    """It builds tunnels as backups."""
    UNWRAP = 2
    """A tunnel may end at it."""
    IPV6 = 4
    """It routes IPv6. No IPv6 prefix is routed until all routers do."""


class LinkEntry(Struct, frozen=True, array_like=True):
    """A link with the traffic-engineering attributes of RFC 3630, its line card and its sleep state."""

    port: Port
    neighbor: RouterId
    neighbor_port: Port
    weight: Positive
    capacity: Annotated[float, Meta(ge=MIN_CAPACITY, le=MAX_NUMBER)]
    delay: Amount
    card: Card
    state: AdvertisedState
    cycle: Count
    """Numbers the attempts to sleep, so that an old promise is never taken for a new one."""
    groups: tuple[Name, ...] = ()
    """Its shared-risk groups."""
    bundle: Name = ""
    held: bool = False
    """Whether this end would refuse to sleep, whatever the traffic."""


class Links(Struct, frozen=True, array_like=True, weakref=True, dict=True, cache_hash=True):
    name: Name
    priority: Priority
    scheme: Name
    """A fingerprint of the scheme and its parameters; empty once it has crashed or the router is leaving."""
    prefixes: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)]
    links: Annotated[tuple[LinkEntry, ...], Meta(max_length=MAX_PORTS)]
    features: Count = 0
    """A set of `Feature`."""
    ipv6_prefixes: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)] = ()
    reserved: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)] = ()
    """What is in use there of the addresses that routers derive their labels from: by its labels, or by others."""
    stands_in_for: Annotated[tuple[Name, ...], Meta(max_length=MAX_PREFIXES)] = ()
    """Those of its prefixes that belong to a neighbor whose daemon is silent."""

    def __post_init__(self) -> None:
        for prefix in self.prefixes + self.reserved:
            _check_prefix(prefix, IPv4Network)
        for prefix in self.ipv6_prefixes:
            _check_prefix(prefix, IPv6Network)

    @cached_property
    def by_port(self) -> dict[Port, LinkEntry]:
        return {entry.port: entry for entry in self.links}

    @cached_property
    def without_states(self) -> dict[str, object]:
        """Equal for two LSAs that differ only in their links' sleep states and cycles."""
        links = [replace(entry, state=AdvertisedState.AWAKE, cycle=0) for entry in self.links]
        return asdict(self) | {"links": links}

    @cached_property
    def is_waking(self) -> bool:
        return any(entry.state is AdvertisedState.WAKING for entry in self.links)


@lru_cache(maxsize=2 * MAX_ROUTERS)
def _check_prefix(prefix: str, family: type[IPv4Network | IPv6Network]) -> None:
    if "%" in prefix:
        raise ValueError(f"the prefix {prefix} has a zone")
    if not (family is IPv4Network and _WHOLE_OCTETS.fullmatch(prefix)):
        family(prefix)


class Traffic(Struct, frozen=True, array_like=True, cache_hash=True):
    """Measured rates, in Mbit/s. Demands grow with the square of the network, so they are packed."""

    load: Annotated[tuple[Amount, ...], Meta(max_length=MAX_PORTS)]
    """By port."""
    destinations: tuple[tuple[DestinationId, Count], ...] = ()
    """Runs of consecutive ids, as the first and their number. The origin's own stands for all destinations together."""
    largest: Amount = 0.0
    shares: Annotated[bytes, Meta(max_length=2 * MAX_TARGETS)] = b""
    """What enters the network at this router for each destination, as a share of `largest` in half precision."""
    resolution: Amount = 0.0
    """What one packet more would have added to a rate; 0 if the rates are exact, or the origin does not say."""

    @classmethod
    def of(cls, load: Sequence[float], demand: Mapping[DestinationId, float], resolution: float = 0.0) -> "Traffic":
        routers = sorted(router for router, rate in demand.items() if rate > 0)
        runs = [list(run) for _, run in groupby(enumerate(routers), key=lambda item: item[1] - item[0])]
        largest = float(max((demand[router] for router in routers), default=0))
        shares = struct.pack(f"<{len(routers)}e", *[demand[router] / largest for router in routers])
        destinations = tuple((run[0][1], len(run)) for run in runs)
        return cls(tuple(map(float, load)), destinations, largest, shares, float(resolution))

    def __post_init__(self) -> None:
        if 2 * sum(count for _, count in self.destinations) != len(self.shares):
            raise ValueError("each destination needs one demand")
        # As unsigned integers, the negative numbers, the infinities and NaN all lie above 1.0.
        if max(struct.unpack(f"<{len(self.shares) // 2}H", self.shares), default=0) > _HALF_ONE:
            raise ValueError("a share of demand is not a number from 0 to 1")

    def routers(self) -> list[DestinationId]:
        return [router for first, count in self.destinations for router in range(first, first + count)]

    def demand(self) -> Floats:
        """For each of `routers()`."""
        return np.frombuffer(self.shares, "<f2").astype(np.float64) * self.largest


class Demand(Traffic, frozen=True, array_like=True):
    """The demands without the loads, where only the coordinator and its stand-by need them. It is not flooded."""


class Directive(Struct, frozen=True, array_like=True):
    """The coordinator's word. It holds only while its author is the coordinator."""

    term: Count
    """Grows with each directive."""
    sleep: tuple[tuple[RouterId, Port], ...]
    """All the links that may sleep, by their first ends."""
    payload: bytes = b""
    """The rest of the plan, in the scheme's own form: see `codec.pack` and `codec.unpack`."""


class Note(Struct, frozen=True, array_like=True):
    """Whatever else a scheme wants every router to know."""

    payload: bytes


class OspfPort(Struct, frozen=True, array_like=True):
    port: Port
    data: Count
    """By which OSPF's router LSA names the interface."""
    cost: Annotated[int, Meta(ge=1, le=MAX_METRIC)]
    """The operator's."""
    capacity: Annotated[float, Meta(ge=MIN_CAPACITY, le=MAX_NUMBER)]
    has_carrier: bool
    raised: Count = 0
    """The cost that stands in place of the operator's; 0 if none does."""
    hold: Name = ""
    """Why it must not sleep, if it must not."""


class Ospf(Struct, frozen=True, array_like=True, dict=True):
    """With `igp: frr`: what a router knows of its own ospfd that OSPF's database does not say."""

    ports: Annotated[tuple[OspfPort, ...], Meta(max_length=MAX_PORTS)] = ()
    received: Annotated[tuple[Amount, ...], Meta(max_length=MAX_PORTS)] = ()
    """Mbit/s by port, from neighbors that run no routerd."""
    confirmed: Annotated[bytes, Meta(max_length=16)] = b""
    """A digest of the costs that its kernel forwards by: see `routerd.ospf.turns`."""
    trouble: Name = ""
    """Why it cannot rely on its FRR, if it cannot."""
    observes: bool = False

    @cached_property
    def by_port(self) -> dict[Port, OspfPort]:
        return {port.port: port for port in self.ports}

    @property
    def for_planning(self) -> "Ospf":
        """Without what changes from step to step."""
        return replace(self, ports=tuple(replace(port, raised=0) for port in self.ports), received=(), confirmed=b"")


Body = Links | Traffic | Directive | Note | Ospf

BODY_TYPES: dict[Kind, type[Body]] = {
    Kind.LINKS: Links,
    Kind.TRAFFIC: Traffic,
    Kind.DIRECTIVE: Directive,
    Kind.NOTE: Note,
    Kind.OSPF: Ospf,
    Kind.DEMAND: Demand,
}


def lost_prefixes(old: Body | None, new: Body | None) -> Collection[str]:
    if type(old) is not Links or type(new) is not Links:
        return ()
    if (old.prefixes, old.ipv6_prefixes) == (new.prefixes, new.ipv6_prefixes):
        return ()
    return {*old.prefixes, *old.ipv6_prefixes}.difference(new.prefixes, new.ipv6_prefixes)


def lost_ports(old: Body | None, new: Body | None) -> Collection[Port]:
    if type(old) is not Links:
        return ()
    return old.by_port.keys() - (new.by_port if type(new) is Links else ())
