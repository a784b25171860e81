"""Interfaces and their addresses, as the kernel last reported them."""

import errno
import os
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import closing
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple, Self

from pyroute2.netlink.rtnl import RTM_GETLINK
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_PERMANENT, IFA_F_STABLE_PRIVACY, IFA_F_TEMPORARY, IFA_F_TENTATIVE
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_RUNNING, IFF_UP

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.iproute import Answer, IPRoute
from routerd.linux.netlink import Netlink, attributes, read_u32
from routerd.model.events import PortStatus

LINK_HEADER = struct.Struct("=BxHiII")
"""`struct ifinfomsg`: family, type, index, flags, and which flags to change."""
_NAME, _MTU, _ALIAS = 3, 4, 20
_CARRIER = IFF_LOWER_UP | IFF_RUNNING
"""Until IFF_RUNNING is set too, the interface's queue drops what is sent."""
_PORT_KINDS = (None, "veth", "dsa", "ipoib")
"""Devices that have a wire of their own. An ordinary network card has no kind."""
_FAR_END = ("_REMOTE", "_REMOTE6")
_KERNELS_LINK_LOCAL = 3
"""IFAPROT_KERNEL_LL."""
_LONGEST_NAME = 15


class Link(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    mtu: int
    up: bool
    carrier: bool
    alias: str
    parent: int | None = None
    """The interface of this namespace that it is stacked on."""
    master: int | None = None
    """The bridge or bond that it is a member of."""
    kind: str | None = None
    remote: str | None = None
    """The far end of a tunnel that has just one."""
    altnames: tuple[str, ...] = ()

    @classmethod
    def of(cls, message: Answer) -> Self:
        details = message.get_nested("IFLA_LINKINFO", "IFLA_INFO_DATA")
        settings = details.get("attrs", ()) if isinstance(details, dict) else ()  # pyroute2 knows only some kinds
        properties = message.get_attr("IFLA_PROP_LIST")
        return cls(
            index=message["index"],
            name=os.fsdecode(message.get_attr("IFLA_IFNAME")),
            mtu=message.get_attr("IFLA_MTU"),
            up=bool(message["flags"] & IFF_UP),
            carrier=message["flags"] & _CARRIER == _CARRIER,
            alias=os.fsdecode(message.get_attr("IFLA_IFALIAS", "")),
            parent=message.get_attr("IFLA_LINK") if message.get_attr("IFLA_LINK_NETNSID") is None else None,
            master=message.get_attr("IFLA_MASTER"),
            kind=message.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND"),
            remote=next((value for name, value in settings if name.endswith(_FAR_END)), None),
            altnames=tuple(map(os.fsdecode, properties.get_attrs("IFLA_ALT_IFNAME"))) if properties else (),
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.altnames

    @property
    def is_stacked(self) -> bool:
        """As a VLAN, a bond or a tunnel is. Setting it down turns no port off."""
        return self.kind not in _PORT_KINDS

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
    expires: bool = False
    is_automatic: bool = False
    """Whether the kernel says that it has made this link-local address itself."""

    @classmethod
    def of(cls, message: Answer) -> Self:
        own, peer = message.get_attr("IFA_LOCAL"), message.get_attr("IFA_ADDRESS")
        network = ip_network((peer or own, message["prefixlen"]), strict=False)
        flags = message.get_attr("IFA_FLAGS", message["flags"])
        is_steady = network.version == 4 or not flags & (IFA_F_TEMPORARY | IFA_F_TENTATIVE)
        is_automatic = message.get_attr("IFA_PROTO") == _KERNELS_LINK_LOCAL or bool(flags & IFA_F_STABLE_PRIVACY)
        return cls(
            message["index"], ip_address(own or peer), network, is_steady, not flags & IFA_F_PERMANENT, is_automatic
        )

    @property
    def is_link_local(self) -> bool:
        return self.ip.version == 6 and self.ip.is_link_local


class Interfaces:
    """A copy of the kernel's lists. Its owner keeps it current, by `note` and by reading again."""

    def __init__(self) -> None:
        self.links: dict[int, Link] = {}
        self.addresses: list[Address] = []
        self._is_renamed = False

    @classmethod
    async def read(cls) -> Self:
        interfaces = cls()
        with closing(IPRoute()) as iproute:
            await interfaces.read_links(iproute)
            await interfaces.read_addresses(iproute)
        return interfaces

    @property
    def by_name(self) -> dict[str, Link]:
        """Under each of its names."""
        return {name: link for link in self.links.values() for name in link.names}

    def kernel_names(self, names: Iterable[str]) -> dict[str, str]:
        """Settings, rules and filters know no altnames. One that is missing and too long for them is left out."""
        present = self.by_name
        resolved = {name: present[name].name if name in present else name for name in names}
        return {name: own for name, own in resolved.items() if len(os.fsencode(own)) <= _LONGEST_NAME}

    @property
    def link_locals(self) -> dict[int, str]:
        """By interface: the oldest. One that is still tentative counts if there is no other."""
        candidates = [each for each in self.addresses if each.is_link_local]
        return {each.interface: str(each.ip) for each in sorted(candidates, key=lambda each: each.is_steady)}

    def note(self, link: Link, present: bool = True) -> None:
        known = self.links.get(link.index)
        self._is_renamed |= not (present and known and known.names == link.names)
        if present:
            self.links[link.index] = link
        else:
            self.links.pop(link.index, None)

    def take_renaming(self) -> bool:
        """Whether news has brought or taken a name since this was last asked."""
        is_renamed, self._is_renamed = self._is_renamed, False
        return is_renamed

    def note_address(self, address: Address, present: bool) -> None:
        """A new one goes first, as in the kernel's list for IPv6."""
        same = (at for at, each in enumerate(self.addresses) if each[:2] == address[:2])
        at = next(same, None)
        place = slice(0, 0) if at is None else slice(at, at + 1)
        self.addresses[place] = [address] if present else []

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


def glance_at_links(netlink: Netlink) -> Iterator[Link]:
    """With no more than their `status` needs, for one who follows hundreds of namespaces."""
    for body in netlink.dump(RTM_GETLINK, bytes(LINK_HEADER.size)):
        _, _, index, flags, _ = LINK_HEADER.unpack_from(body)
        found = dict(attributes(body, LINK_HEADER.size))
        name, alias = (os.fsdecode(found.get(kind, b"").rstrip(b"\0")) for kind in (_NAME, _ALIAS))
        yield Link(index, name, read_u32(found[_MTU]), bool(flags & IFF_UP), flags & _CARRIER == _CARRIER, alias)


async def read_drops(iproute: IPRoute) -> dict[int, tuple[int, int]]:
    """The packets that each interface has dropped on their way in, and on their way out."""
    counters = {message["index"]: message.get_attr("IFLA_STATS64") for message in await iproute.link("dump")}
    return {index: (counts["rx_dropped"], counts["tx_dropped"]) for index, counts in counters.items()}
