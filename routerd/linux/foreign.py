"""What others have put in the kernel. Dumps are filtered there: a BGP speaker may have added a million routes."""

import errno
import socket
from collections.abc import Collection, Iterator, Mapping
from itertools import product

from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT

from routerd.linux import fib
from routerd.linux.constants import MAIN_TABLE, ROUTE_PROTOCOL
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Link

_KERNEL, _BOOT, _STATIC = 2, 3, 4
"""Route protocols: of an address's own subnet; of `ip route add`; and of network managers."""
_ADVERTISED = 9
_DISCARDING = (6, 7, 8)
"""blackhole, unreachable and prohibit."""


async def dependent_of(link: Link, links: Mapping[int, Link], iproute: IPRoute) -> str | None:
    """Something of somebody else's that the kernel would delete, or cut off, if the interface were set down.

    A next-hop object counts only through a route that uses it: zebra keeps an idle one for every interface.
    """
    try:
        return _route_over(link) or await _neighbor_on(link, iproute) or _device_on(link, links)
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None


def interfaces_in(body: bytes) -> set[int]:
    """Those that somebody else's route depends on."""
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


def _route_over(link: Link) -> str | None:
    for family in (socket.AF_INET, socket.AF_INET6):
        for body in fib.scan(family, interface=link.index):
            if not _is_replaceable(body):
                table, prefix, _ = fib.parse_row(body).slot
                return f"route to {prefix}" + ("" if table == MAIN_TABLE else f" in table {table}")
    return None


async def _neighbor_on(link: Link, iproute: IPRoute) -> str | None:
    for neighbor in await iproute.neighbor("dump", dump_filter=None, attrs=[("NDA_IFINDEX", link.index)]):
        if neighbor["family"] in (socket.AF_INET, socket.AF_INET6) and neighbor["state"] & NUD_PERMANENT:
            return f"permanent neighbor {neighbor.get_attr('NDA_DST')}"
    return None


def _device_on(link: Link, links: Mapping[int, Link]) -> str | None:
    """Such as a VLAN. The two ends of a veth name each other."""
    for upper in links.values():
        if upper.up and upper.parent == link.index and link.parent != upper.index:
            return f"interface {upper.name}"
    return None
