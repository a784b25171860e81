"""Interfaces and their addresses, as the kernel last reported them."""

import errno
import os
import socket
from contextlib import closing
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple, Self

from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_TEMPORARY, IFA_F_TENTATIVE
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_RUNNING, IFF_UP

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.iproute import Answer, IPRoute
from routerd.model.events import PortStatus

_CARRIER = IFF_LOWER_UP | IFF_RUNNING
"""Until IFF_RUNNING is set too, the interface's queue drops what is sent."""


class Link(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    mtu: int
    up: bool
    carrier: bool
    alias: str
    parent: int | None = None
    """The interface of this namespace that it is stacked on."""

    @classmethod
    def of(cls, message: Answer) -> Self:
        return cls(
            index=message["index"],
            name=os.fsdecode(message.get_attr("IFLA_IFNAME")),
            mtu=message.get_attr("IFLA_MTU"),
            up=bool(message["flags"] & IFF_UP),
            carrier=message["flags"] & _CARRIER == _CARRIER,
            alias=os.fsdecode(message.get_attr("IFLA_IFALIAS", "")),
            parent=message.get_attr("IFLA_LINK") if message.get_attr("IFLA_LINK_NETNSID") is None else None,
        )

    @property
    def marked(self) -> bool:
        """Whether it bears the mark of sleep, which goes in front of any alias that it had."""
        return self.alias.partition(" ")[0] == SLEEP_ALIAS

    @property
    def status(self) -> PortStatus:
        if self.up:
            return PortStatus.UP if self.carrier else PortStatus.NO_CARRIER
        return PortStatus.ASLEEP if self.marked else PortStatus.DISABLED


class Address(NamedTuple):
    interface: int
    ip: IPv4Address | IPv6Address
    network: IPv4Network | IPv6Network
    """What lies on the link. For an address with a `peer`, as on PPP, that is the peer's prefix."""
    is_steady: bool = True
    """False for an IPv6 address that is temporary, or has not passed duplicate address detection."""

    @classmethod
    def of(cls, message: Answer) -> Self:
        own, peer = message.get_attr("IFA_LOCAL"), message.get_attr("IFA_ADDRESS")
        network = ip_network((peer or own, message["prefixlen"]), strict=False)
        is_steady = network.version == 4 or not message["flags"] & (IFA_F_TEMPORARY | IFA_F_TENTATIVE)
        return cls(message["index"], ip_address(own or peer), network, is_steady)


class Interfaces:
    """A copy of the kernel's lists. Its owner keeps it current, by `note` and by reading again."""

    def __init__(self) -> None:
        self.links: dict[int, Link] = {}
        self.addresses: list[Address] = []

    @classmethod
    async def read(cls) -> Self:
        interfaces = cls()
        with closing(IPRoute()) as iproute:
            await interfaces.read_links(iproute)
            await interfaces.read_addresses(iproute)
        return interfaces

    @property
    def by_name(self) -> dict[str, Link]:
        return {link.name: link for link in self.links.values()}

    @property
    def link_locals(self) -> dict[int, str]:
        """By interface: the oldest. One that is still tentative counts if there is no other."""
        candidates = [each for each in self.addresses if each.ip.version == 6 and each.ip.is_link_local]
        return {each.interface: str(each.ip) for each in sorted(candidates, key=lambda each: each.is_steady)}

    def note(self, link: Link, present: bool = True) -> None:
        if present:
            self.links[link.index] = link
        else:
            self.links.pop(link.index, None)

    async def read_links(self, iproute: IPRoute) -> None:
        self.links = {link.index: link for link in map(Link.of, await iproute.link("dump"))}

    async def read_link(self, iproute: IPRoute, **which: int | str) -> Link | None:
        """By `index` or `ifname`. None if it has gone."""
        try:
            (message,) = await iproute.link("get", **which)
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
            return None
        self.note(link := Link.of(message))
        return link

    async def read_addresses(self, iproute: IPRoute) -> None:
        messages = await iproute.address("dump")
        self.addresses = [Address.of(each) for each in messages if each["family"] in (socket.AF_INET, socket.AF_INET6)]


async def read_drops(iproute: IPRoute) -> dict[int, tuple[int, int]]:
    """The packets that each interface has dropped on their way in, and on their way out."""
    counters = {message["index"]: message.get_attr("IFLA_STATS64") for message in await iproute.link("dump")}
    return {index: (counts["rx_dropped"], counts["tx_dropped"]) for index, counts in counters.items()}
