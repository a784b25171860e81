"""Interfaces and their addresses, as the kernel reports them."""

import socket
import struct
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.netlink import Netlink, attributes, read_text, read_u32, u32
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
    ip: IPv4Address
    network: IPv4Network
    """What lies on the link. For an address with a `peer`, as on PPP, that is the peer's prefix."""


def parse_link(body: bytes) -> Link:
    _, _, index, flags, _ = _LINK.unpack_from(body)
    found = dict(attributes(body, _LINK.size))
    name, alias = read_text(found[_NAME]), read_text(found.get(_ALIAS, b""))
    parent = read_u32(found[_PARENT]) if _PARENT in found and _PARENT_NAMESPACE not in found else None
    return Link(index, name, read_u32(found[_MTU]), bool(flags & _UP), flags & _CARRIER == _CARRIER, alias, parent)


def read_links(netlink: Netlink) -> dict[str, Link]:
    return {link.name: link for link in map(parse_link, netlink.dump(GET_LINK, _ALL_LINKS))}


def read_drops(netlink: Netlink) -> dict[str, tuple[int, int]]:
    """The packets that each interface has dropped on their way in, and on their way out."""
    links = (dict(attributes(body, _LINK.size)) for body in netlink.dump(GET_LINK, bytes(_LINK.size)))
    return {read_text(link[_NAME]): _DROPS.unpack_from(link[_STATISTICS]) for link in links}


def read_addresses(netlink: Netlink) -> list[Address]:
    addresses = []
    for body in netlink.dump(GET_ADDRESS, _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)):
        _, length, _, _, index = _ADDRESS.unpack_from(body)
        found = dict(attributes(body, _ADDRESS.size))
        network = IPv4Network((found.get(_PEER, found[_LOCAL]), length), strict=False)
        addresses.append(Address(index, IPv4Address(found[_LOCAL]), network))
    return addresses
