"""Interfaces and their addresses, as the kernel reports them, and requests to change them."""

import socket
import struct
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.netlink import CREATE, EXCLUSIVE, Message, Netlink, attribute, attributes, read_text, read_u32, u32
from routerd.model.events import PortStatus

NEW_LINK, DELETE_LINK, GET_LINK = 16, 17, 18
NEW_ADDRESS, DELETE_ADDRESS, GET_ADDRESS = 20, 21, 22
LOOPBACK_INDEX = 1

_LINK = struct.Struct("=BxHiII")
_NAME, _MTU, _PARENT, _ALIAS, _STATISTICS, _EXTENSIONS, _PARENT_NAMESPACE = 3, 4, 5, 20, 23, 29, 37
_DROPS = struct.Struct("=48xQQ")
_SKIP_STATISTICS = 8
_ALL_LINKS = bytes(_LINK.size) + u32(_EXTENSIONS, _SKIP_STATISTICS)
_UP = 0x1
_CARRIER = 0x40 | 0x10000
"""IFF_RUNNING as well as IFF_LOWER_UP: until the first is set, the interface's queue drops what is sent."""

_ADDRESS = struct.Struct("=BBBBI")
_PEER, _LOCAL = 1, 2
_TEMPORARY, _TENTATIVE = 0x1, 0x40
_SCOPE_LINK = 253


class Link(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    mtu: int
    up: bool
    carrier: bool
    alias: str
    parent: int | None = None
    """The interface of this namespace that it is stacked on."""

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


def parse_link(body: bytes) -> Link:
    _, _, index, flags, _ = _LINK.unpack_from(body)
    found = dict(attributes(body, _LINK.size))
    name, alias = read_text(found[_NAME]), read_text(found.get(_ALIAS, b""))
    parent = read_u32(found[_PARENT]) if _PARENT in found and _PARENT_NAMESPACE not in found else None
    return Link(index, name, read_u32(found[_MTU]), bool(flags & _UP), flags & _CARRIER == _CARRIER, alias, parent)


_parse_dumped_link = lru_cache(maxsize=256)(parse_link)
"""A dump leaves out the counters, so it repeats itself. News holds them, and would only fill the cache."""


def read_links(netlink: Netlink) -> dict[str, Link]:
    return {link.name: link for link in map(_parse_dumped_link, netlink.dump(GET_LINK, _ALL_LINKS))}


def read_drops(netlink: Netlink) -> dict[str, tuple[int, int]]:
    """The packets that each interface has dropped on their way in, and on their way out."""
    links = (dict(attributes(body, _LINK.size)) for body in netlink.dump(GET_LINK, bytes(_LINK.size)))
    return {read_text(link[_NAME]): _DROPS.unpack_from(link[_STATISTICS]) for link in links}


def read_addresses(netlink: Netlink, family: int = socket.AF_INET) -> list[Address]:
    """Of both families, with AF_UNSPEC."""
    addresses = []
    for body in netlink.dump(GET_ADDRESS, _ADDRESS.pack(family, 0, 0, 0, 0)):
        its_family, length, flags, _, index = _ADDRESS.unpack_from(body)
        if its_family in ((family,) if family else (socket.AF_INET, socket.AF_INET6)):
            found = dict(attributes(body, _ADDRESS.size))
            own = found.get(_LOCAL) or found[_PEER]
            network = ip_network((found.get(_PEER, own), length), strict=False)
            is_steady = its_family == socket.AF_INET or not flags & (_TEMPORARY | _TENTATIVE)
            addresses.append(Address(index, ip_address(own), network, is_steady))
    return addresses


def read_link_locals(netlink: Netlink) -> dict[int, str]:
    """By interface: the oldest. One that is still tentative counts if there is no other."""
    addresses = sorted(read_addresses(netlink, socket.AF_INET6), key=lambda address: address.is_steady)
    return {each.interface: str(each.ip) for each in addresses if each.ip.is_link_local}


def link_header(index: int = 0, up: bool | None = None) -> bytes:
    """With None, the interface stays up or down as it is."""
    return _LINK.pack(0, 0, index, _UP if up else 0, 0 if up is None else _UP)


def change_link(index: int, alias: bytes, up: bool | None) -> Message:
    return NEW_LINK, 0, link_header(index, up) + attribute(_ALIAS, alias)


def change_address(kind: int, index: int, address: str) -> Message:
    """`kind` is NEW_ADDRESS or DELETE_ADDRESS, and `address` an IPv4 /32."""
    header, packed = _ADDRESS.pack(socket.AF_INET, 32, 0, 0, index), socket.inet_aton(address)
    flags = CREATE | EXCLUSIVE if kind == NEW_ADDRESS else 0
    return kind, flags, header + attribute(_LOCAL, packed) + attribute(_PEER, packed)


def is_link_local(address_news: bytes) -> bool:
    family, _, _, scope, _ = _ADDRESS.unpack_from(address_news)
    return bool(family == socket.AF_INET6 and scope == _SCOPE_LINK)
