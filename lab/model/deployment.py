"""A network made ready to run: addresses, and one configuration for each router. Both back ends start from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network, IPv6Network
from pathlib import Path
from typing import Any

from lab.errors import BadInput
from lab.model.network import Network
from lab.model.traffic import Matrix
from routerd.model.config import Card, Interface, Level, RouterConfig, Timers
from routerd.model.limits import MAX_WEIGHT, MIN_WEIGHT
from routerd.model.timing import TIMINGS, TimingName

SITES = IPv4Network("10.0.0.0/9")
IPV6_SITES = IPv6Network("fd00:10::/48")
_LINKS = IPv4Address("172.16.0.0")
_LABELS = IPv4Address("10.128.0.0")
_ROUTERS_AT_FULL_SPEED = 60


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


def timers_for(network: Network, scheme: str = "spf") -> Timers:
    """Timers for a real lab, whose routers all share a few cores: the defaults, slowed down as the network grows.

    Under plain shortest paths a round of changes costs the lab the square of the number of routers. A scheme that has
    each router look at the whole network makes it the cube. `hold` must outlast a round, so that every router decides
    from the same traffic; if it does not, decisions on stale news make yet more work, and the lab never settles.
    """
    slower = max(len(network.routers) / _ROUTERS_AT_FULL_SPEED, 1)
    if scheme == "spf":
        powers = {"hello": 1.5, "dead": 1.5, "retransmit": 1.5, "coalesce": 2, "sample": 1, "hold": 1.3}
    else:
        powers = {"hello": 2, "dead": 2, "retransmit": 2, "coalesce": 3, "sample": 1.5, "hold": 2.5}
    return Timers(**{name: round(getattr(Timers(), name) * slower**power, 2) for name, power in powers.items()})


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

    @cached_property
    def configs(self) -> tuple[RouterConfig, ...]:
        return tuple(self._config(router) for router in range(len(self.network.routers)))

    def with_weight(self, link: int, weight: float) -> "Deployment":
        if not MIN_WEIGHT <= weight <= MAX_WEIGHT:
            raise BadInput(f"a weight must be from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}, not {weight:g}")
        links = list(self.network.links)
        links[link] = replace(links[link], weight=(float(weight),) * 2)
        return replace(self, network=replace(self.network, links=tuple(links)))

    def _config(self, router: int) -> RouterConfig:
        return RouterConfig(
            id=router,
            name=self.network.names[router],
            key=self.key,
            interfaces=tuple(self._interface(port, *at) for port, at in enumerate(self.network.ports[router])),
            prefixes=site_prefixes(router, self.ipv6),
            labels=label_prefix(router),
            bypass=self.bypass,
            log_level=self.log_level,
            scheme=self.scheme,
            parameters=dict(self.parameters),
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
        )
