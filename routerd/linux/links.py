"""Interfaces and their addresses, as the kernel reports them."""

import socket
import struct
from ipaddress import IPv4Interface
from typing import NamedTuple

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.netlink import Netlink, attributes, read_text, read_u32, u32
from routerd.model.events import PortStatus

NEW_LINK, DELETE_LINK, GET_LINK = 16, 17, 18
NEW_ADDRESS, DELETE_ADDRESS, GET_ADDRESS = 20, 21, 22
LOOPBACK_INDEX = 1

_LINK = struct.Struct("=BxHiII")
_NAME, _MTU, _ALIAS, _EXTENSIONS = 3, 4, 20, 29
_SKIP_STATISTICS = 8
_UP = 0x1
_CARRIER = 0x40 | 0x10000
"""IFF_RUNNING as well as IFF_LOWER_UP: until the first is set, the interface's queue drops what is sent."""

_ADDRESS = struct.Struct("=BBBBI")
_LOCAL = 2


class Link(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    mtu: int
    up: bool
    carrier: bool
    alias: str

    @property
    def marked(self) -> bool:
        """Whether it bears the mark of sleep, which goes in front of any alias that it had."""
        return self.alias.partition(" ")[0] == SLEEP_ALIAS

    @property
    def status(self) -> PortStatus:
        if self.up:
            return PortStatus.UP if self.carrier else PortStatus.NO_CARRIER
        return PortStatus.ASLEEP if self.marked else PortStatus.DISABLED


def parse_link(body: bytes) -> Link:
    _, _, index, flags, _ = _LINK.unpack_from(body)
    found = dict(attributes(body, _LINK.size))
    name, alias = read_text(found[_NAME]), read_text(found.get(_ALIAS, b""))
    return Link(index, name, read_u32(found[_MTU]), bool(flags & _UP), flags & _CARRIER == _CARRIER, alias)


def read_links(netlink: Netlink) -> dict[str, Link]:
    bodies = netlink.dump(GET_LINK, bytes(_LINK.size) + u32(_EXTENSIONS, _SKIP_STATISTICS))
    return {link.name: link for link in map(parse_link, bodies)}


def read_addresses(netlink: Netlink) -> list[tuple[int, IPv4Interface]]:
    """Each IPv4 address, after the index of its interface."""
    addresses = []
    for body in netlink.dump(GET_ADDRESS, _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)):
        _, length, _, _, index = _ADDRESS.unpack_from(body)
        addresses.append((index, IPv4Interface((dict(attributes(body, _ADDRESS.size))[_LOCAL], length))))
    return addresses
