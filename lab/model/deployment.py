"""A network made ready to run: addresses, and one configuration for each router. Both back ends start from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network, IPv6Network
from pathlib import Path
from typing import Any, NamedTuple

from lab.errors import BadInput
from lab.model.arrays import widened
from lab.model.elements import NOTHING, Elements
from lab.model.network import Network
from lab.model.ospf import check_fits_ospf
from lab.model.traffic import ANY_EXIT, Matrix, with_exit_column
from routerd.model.arrays import np
from routerd.model.config import Card, Igp, Interface, Level, RouterConfig, Timers
from routerd.model.limits import MAX_WEIGHT, MIN_WEIGHT
from routerd.model.timing import TIMINGS, TimingName
from routerd.routing.topology import DEFAULT_ROUTE, IPV6_DEFAULT_ROUTE

SITES = IPv4Network("10.0.0.0/9")
IPV6_SITES = IPv6Network("fd00:10::/48")
_LINKS = IPv4Address("172.16.0.0")
_LABELS = IPv4Address("10.128.0.0")
_ROUTERS_AT_FULL_SPEED = 60
_PROBE_THROUGH_RELAY = 0.25
"""Seconds. Links that have their delay pass through a process, which falls silent while it waits for a processor."""


def site_prefix(router: int, ipv6: bool = False) -> str:
    """The one prefix of a family that a router announces. It holds the router's own address and its hosts'."""
    return f"{_in_site(router, 0, ipv6)}/{64 if ipv6 else 24}"


def site_prefixes(router: int, ipv6: bool) -> tuple[str, ...]:
    """With `ipv6`, those of both families."""
    return (site_prefix(router), site_prefix(router, ipv6)) if ipv6 else (site_prefix(router),)


def router_address(router: int, ipv6: bool = False) -> str:
    return _in_site(router, 1, ipv6)


def host_address(router: int, ipv6: bool = False) -> str:
    return _in_site(router, 2, ipv6)


def exit_address(ipv6: bool = False) -> str:
    """For the rest of the Internet. Both are set aside for documentation (RFC 5737 and RFC 3849)."""
    return "2001:db8::1" if ipv6 else "198.51.100.1"


def exit_prefixes(ipv6: bool) -> tuple[str, ...]:
    return (DEFAULT_ROUTE, IPV6_DEFAULT_ROUTE) if ipv6 else (DEFAULT_ROUTE,)


def _in_site(router: int, host: int, ipv6: bool) -> str:
    return str(IPV6_SITES[(router << 64) + host] if ipv6 else SITES.network_address + (router << 8) + host)


def label_prefix(router: int) -> str:
    return f"{_LABELS + (router << 11)}/21"


def label_owner(label: str) -> int:
    return (int(IPv4Address(label)) - int(_LABELS)) >> 11


def link_address(link: int, end: int) -> str:
    """A link is a /31."""
    return str(_LINKS + 2 * link + end)


def port_name(port: int) -> str:
    return f"eth{port}"


def port_number(name: str) -> int:
    """A daemon may number its ports otherwise, once interfaces have been removed."""
    return int(name.removeprefix("eth"))


def timers_for(network: Network, scheme: str = "spf", delay: bool = False) -> Timers:
    """Timers for a real lab, whose routers all share a few cores: the defaults, slowed down as the network grows.

    Under plain shortest paths a round of changes costs the lab the square of the number of routers. A scheme that has
    each router look at the whole network makes it the cube. `hold` must outlast a round, so that every router decides
    from the same traffic; if it does not, decisions on stale news make yet more work, and the lab never settles.
    SPEED decides once, when all routers are ready, so its `hold` need only last until the traffic has begun.

    Probes are all that a quiet lab would spend its time on, so they slow down most, until they are as rare as hellos.
    """
    slower = max(len(network.routers) / _ROUTERS_AT_FULL_SPEED, 1)
    if scheme == "spf":
        powers = {"hello": 1.5, "dead": 1.5, "retransmit": 1.5, "coalesce": 2, "sample": 1, "hold": 1.3}
    else:
        powers = {"hello": 2, "dead": 2, "retransmit": 2, "coalesce": 3, "sample": 1.5, "hold": 2.5}
    if scheme == "speed":
        powers |= {"coalesce": 2, "sample": 1.25, "hold": 1.4}
    times = {name: round(getattr(Timers(), name) * slower**power, 2) for name, power in powers.items()}
    probe = max(round(Timers().probe * slower**3, 2), _PROBE_THROUGH_RELAY if delay else 0.0)
    return Timers(**times, probe=min(probe, times["hello"]))


class Software(NamedTuple):
    """What a daemon runs. A reload can change all of it."""

    scheme: str = "spf"
    parameters: Mapping[str, Any] = {}
    """Defaults included."""
    chosen: Mapping[str, Any] = {}
    """The parameters that the user has set."""
    digest: str = ""
    """Of the scheme's own file, if it has one."""
    log_level: Level = "info"

    def runs_with(self, other: "Software") -> bool:
        return (self.scheme, self.parameters, self.digest) == (other.scheme, other.parameters, other.digest)


@dataclass(frozen=True, eq=False)
class Deployment:
    network: Network
    cards: Sequence[tuple[Card, Card]]
    """The card at each end of each link, as the power model prices it."""
    key: str
    scheme: str = "spf"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    timers: Timers = field(default_factory=Timers)
    seed: int = 0
    peak: Matrix | None = None
    """The heaviest traffic that is planned, by which Mininet scales rates. None if it is not known."""
    logs: Path | None = None
    """The folder for the routers' logs."""
    delay: bool = False
    """Whether the links of a real lab take their delay."""
    log_level: Level = "info"
    pcap: Path | None = None
    """The file in which to keep the protocol's packets."""
    bypass: bool = True
    ipv6: bool = False
    """Whether every site has an IPv6 prefix too."""
    timing: TimingName = "lab"
    igp: Igp = "routerd"
    chosen: Mapping[str, Any] = field(default_factory=dict)
    digest: str = ""
    """This and the last are as in `Software`."""
    exceptions: Mapping[int, Software] = field(default_factory=dict)
    """The routers that run something else than the rest."""
    joining: Elements = NOTHING
    """In a planned change, what has been added but may not be counted on yet."""
    leaving: Elements = NOTHING
    """What is about to be removed. These routers are told to stop, and these links are in no configuration."""
    as_designed: Network | None = None
    """The network before `with_weight` changed it."""

    def __post_init__(self) -> None:
        if self.igp == "frr":
            check_fits_ospf(self.network, {software.scheme for software in (self.software, *self.exceptions.values())})

    @property
    def baseline(self) -> Network:
        """What savings and path lengths are measured against."""
        return self.as_designed or self.serving

    @cached_property
    def serving(self) -> Network:
        """The part of the network that must deliver at every instant."""
        return self.network.without(self.joining | self.leaving)

    @cached_property
    def staying(self) -> frozenset[int]:
        """The routers that should have a daemon, and may have traffic."""
        return self.network.present.routers - self.leaving.routers

    @cached_property
    def exits(self) -> frozenset[int]:
        """The routers that announce the default route, while their uplinks work."""
        return frozenset(self.network.exits) - self.leaving.exits

    @property
    def software(self) -> Software:
        return Software(self.scheme, self.parameters, self.chosen, self.digest, self.log_level)

    def software_of(self, router: int) -> Software:
        return self.exceptions.get(router, self.software)

    def with_software(self, software: Software, exceptions: Mapping[int, Software]) -> "Deployment":
        others = {router: own for router, own in exceptions.items() if own != software and router in self.staying}
        return replace(self, **software._asdict(), exceptions=others)

    def settled(self, network: Network) -> "Deployment":
        return replace(self, network=network, joining=NOTHING, leaving=NOTHING, as_designed=None)

    def fit(self, matrix: Matrix) -> Matrix:
        """Traffic from before a change of the network: new routers have none, and those that go lose theirs."""
        size = len(self.network.routers)
        stays = np.isin(np.arange(size), list(self.staying))
        between = widened(matrix[:, : len(matrix)], (size, size)) * np.outer(stays, stays)
        if not self.exits:
            return between
        return np.column_stack([between, widened(with_exit_column(matrix)[:, ANY_EXIT], (size,)) * stays])

    def reloads(self, before: "Deployment") -> list[int]:
        """The routers that stay, and whose daemons must read their configuration or their scheme's file again."""
        return [
            router
            for router in sorted(self.staying & before.staying)
            if self.configs[router] != before.configs[router] or self.has_new_code(router, before)
        ]

    def has_new_code(self, router: int, before: "Deployment") -> bool:
        return self.software_of(router).digest != before.software_of(router).digest

    @cached_property
    def configs(self) -> tuple[RouterConfig, ...]:
        return tuple(self._config(router) for router in range(len(self.network.routers)))

    def with_weight(self, link: int, weight: float) -> "Deployment":
        if not MIN_WEIGHT <= weight <= MAX_WEIGHT:
            raise BadInput(f"a weight must be from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}, not {weight:g}")
        links = list(self.network.links)
        for member in self.network.siblings(link):  # a bundle has one weight
            links[member] = replace(links[member], weight=(float(weight),) * 2)
        return replace(self, network=replace(self.network, links=tuple(links)), as_designed=self.baseline)

    def _config(self, router: int) -> RouterConfig:
        software, unused = self.software_of(router), self.network.removed.links | self.leaving.links
        ports = [(port, link, end) for port, (link, end) in enumerate(self.network.ports[router]) if link not in unused]
        return RouterConfig(
            id=router,
            name=self.network.names[router],
            key=self.key,
            interfaces=tuple(self._interface(*at) for at in ports),
            prefixes=site_prefixes(router, self.ipv6) + (exit_prefixes(self.ipv6) if router in self.exits else ()),
            redistribute=("default",) if router in self.exits else (),
            labels=label_prefix(router),
            bypass=self.bypass,
            log_level=software.log_level,
            scheme=software.scheme,
            parameters=dict(software.parameters),
            igp=self.igp,
            timing=self.timing,
            timers=self.timers,
            sleeps_per_day=TIMINGS[self.timing].sleeps_per_day,
        )

    def _interface(self, port: int, index: int, end: int) -> Interface:
        link = self.network.links[index]
        return Interface(
            name=port_name(port),
            address=link_address(index, end),
            peer=link_address(index, 1 - end),
            capacity=float(link.capacity),
            weight=float(link.weight[end]),
            delay=float(link.delay),
            card=self.cards[index][end],
            groups=link.groups,
            bundle=link.bundle,
        )
