"""What others have put in the kernel. Dumps are filtered there: a BGP speaker may have added a million routes."""

import errno
import socket
import struct
from collections.abc import Collection, Iterator
from contextlib import closing
from ipaddress import ip_address
from itertools import product

from routerd.linux import fib, links
from routerd.linux.constants import MAIN_TABLE, ROUTE_PROTOCOL
from routerd.linux.netlink import Netlink, attributes, read_u32, u32

NEW_NEXT_HOP, DELETE_NEXT_HOP, _GET_NEXT_HOP = 104, 105, 106
_NEXT_HOP_HEADER = 8
_NEXT_HOP_ID, _NEXT_HOP_INTERFACE = 1, 5

_GET_NEIGHBOR = 30
_NEIGHBOR = struct.Struct("=8xH2x")
_NEIGHBOR_ADDRESS, _NEIGHBOR_INTERFACE = 1, 8
_PERMANENT = 0x80

_KERNEL, _BOOT, _STATIC = 2, 3, 4
"""Route protocols: of an address's own subnet; of `ip route add`; and of network managers."""
_ADVERTISED = 9
_DISCARDING = (6, 7, 8)
"""blackhole, unreachable and prohibit."""


def dependent_of(interface: int) -> str | None:
    """Something of somebody else's that the kernel would delete, or cut off, if the interface were set down."""
    for kind in (_routes_over, _next_hops_over, _neighbors_on, _devices_on):
        try:
            if found := next(kind(interface), None):
                return found
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.EOPNOTSUPP):
                raise
    return None


def interfaces_in(kind: int, body: bytes) -> set[int]:
    """Those that the news of somebody else's route or next hop concerns."""
    if kind in (NEW_NEXT_HOP, DELETE_NEXT_HOP):
        return {read_u32(value) for key, value in attributes(body, _NEXT_HOP_HEADER) if key == _NEXT_HOP_INTERFACE}
    return set() if _is_replaceable(body) else {hop.interface for hop in fib.parse_row(body).entry.hops}


def is_static(body: bytes) -> bool:
    return fib.protocol_of(body) in (_BOOT, _STATIC)


def static_prefixes(exits: Collection[int], families: Collection[int]) -> Iterator[str]:
    """Of the main table's static routes that discard, or that leave by one of these interfaces."""
    for family, protocol in product(families, (_STATIC, _BOOT)):
        for slot, entry, _ in map(fib.parse_row, fib.scan(family, MAIN_TABLE, protocol)):
            leaves = entry.kind == fib.UNICAST and any(hop.interface in exits for hop in entry.hops)
            if leaves or entry.kind in _DISCARDING:
                yield slot.prefix


def autoconfigured() -> set[int]:
    """The interfaces that have a route from a router advertisement."""
    rows = map(fib.parse_row, fib.scan(socket.AF_INET6, protocol=_ADVERTISED))
    return {hop.interface for row in rows for hop in row.entry.hops}


def route_in(table: int, families: Collection[int]) -> str | None:
    others = (
        body for family in families for body in fib.scan(family, table) if fib.protocol_of(body) != ROUTE_PROTOCOL
    )
    return next((f"route to {fib.parse_row(body).slot.prefix}" for body in others), None)


def _is_replaceable(body: bytes) -> bool:
    """Our routes come back after a sleep, and so do the kernel's own."""
    return fib.protocol_of(body) in (ROUTE_PROTOCOL, _KERNEL)


def _routes_over(interface: int) -> Iterator[str]:
    for family in (socket.AF_INET, socket.AF_INET6):
        for body in fib.scan(family, interface=interface):
            if not _is_replaceable(body):
                table, prefix, _ = fib.parse_row(body).slot
                yield f"route to {prefix}" + ("" if table == MAIN_TABLE else f" in table {table}")


def _next_hops_over(interface: int) -> Iterator[str]:
    for body in Netlink.scan(_GET_NEXT_HOP, bytes(_NEXT_HOP_HEADER) + u32(_NEXT_HOP_INTERFACE, interface)):
        yield f"next hop {read_u32(dict(attributes(body, _NEXT_HOP_HEADER))[_NEXT_HOP_ID])}"


def _neighbors_on(interface: int) -> Iterator[str]:
    for body in Netlink.scan(_GET_NEIGHBOR, bytes(_NEIGHBOR.size) + u32(_NEIGHBOR_INTERFACE, interface)):
        if body[0] in (socket.AF_INET, socket.AF_INET6) and _NEIGHBOR.unpack_from(body)[0] & _PERMANENT:
            yield f"permanent neighbor {ip_address(dict(attributes(body, _NEIGHBOR.size))[_NEIGHBOR_ADDRESS])}"


def _devices_on(interface: int) -> Iterator[str]:
    """Such as a VLAN. The two ends of a veth name each other."""
    with closing(Netlink()) as netlink:
        found = {link.index: link for link in links.read_links(netlink).values()}
    for link in found.values():
        if link.up and link.parent == interface and interface in found and found[interface].parent != link.index:
            yield f"interface {link.name}"
