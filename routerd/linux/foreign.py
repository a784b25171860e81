"""What others have put in the kernel. Dumps are filtered there: a BGP speaker may have added a million routes."""

import errno
import socket
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product, takewhile

from pyroute2.netlink.rtnl.ndmsg import NTF_EXT_LEARNED, NTF_PROXY, NUD_PERMANENT

from routerd.linux import fib, sysctls
from routerd.linux.constants import MAIN_TABLE, OSPF_PROTOCOL, ROUTE_PROTOCOL
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Address, Interfaces, Link

_KERNEL, _BOOT, _STATIC = 2, 3, 4
"""Route protocols: of an address's own subnet; of `ip route add`; and of network managers."""
_ADVERTISED, _DHCP = 9, 16
OPERATORS_PROTOCOLS = (_KERNEL, _BOOT, _STATIC, _ADVERTISED, _DHCP)
_BGP = 186
_FOLLOWING_OSPF = (OSPF_PROTOCOL, _BGP)
"""zebra moves these off a link whose cost has risen: BGP's, as it resolves their next hops by OSPF."""
_DISCARDING = (6, 7, 8)
"""blackhole, unreachable and prohibit."""


async def dependent_of(link: Link, interfaces: Interfaces, iproute: IPRoute, beside_frr: bool = False) -> str | None:
    """Something of somebody else's that the kernel would delete, or cut off, if the interface were set down.

    A next-hop object counts only through a route that uses it: zebra keeps an idle one for every interface.
    """
    try:
        return (
            _address_on(link, interfaces.addresses)
            or route_over(link, but=_FOLLOWING_OSPF if beside_frr else ())
            or await _neighbor_on(link, iproute)
            or _device_on(link, interfaces.links)
        )
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None


def interfaces_in(body: bytes) -> set[int]:
    """Those that somebody else's route depends on."""
    return set() if _is_replaceable(body) else {hop.interface for hop in fib.parse_row(body).entry.hops}


def may_be_redistributed(body: bytes) -> bool:
    return fib.protocol_of(body) in (_BOOT, _STATIC) or fib.is_default(body)


def static_prefixes(exits: Collection[int], families: Collection[int]) -> Iterator[str]:
    for family, protocol in product(families, (_STATIC, _BOOT)):
        yield from _leading_out(fib.scan(family, MAIN_TABLE, protocol), exits)


def default_prefixes(exits: Collection[int], families: Collection[int]) -> Iterator[str]:
    """Whoever has made the route, but for this daemon."""
    for family in families:
        bodies = fib.scan(family, MAIN_TABLE)
        if family == socket.AF_INET:  # in the order of their addresses, so a full table need not be read
            bodies = takewhile(lambda body: fib.parse_row(body).slot.prefix.startswith("0."), bodies)
        theirs = (body for body in bodies if fib.is_default(body) and fib.protocol_of(body) != ROUTE_PROTOCOL)
        yield from _leading_out(theirs, exits)


def _leading_out(bodies: Iterable[bytes], exits: Collection[int]) -> Iterator[str]:
    """The prefixes of those routes that discard, or that leave by one of these interfaces."""
    for slot, entry, *_ in map(fib.parse_row, bodies):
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


def route_over(link: Link, but: Collection[int] = ()) -> str | None:
    """`but` names protocols whose IPv4 routes do not count."""
    for family in (socket.AF_INET, socket.AF_INET6):
        for body in fib.scan(family, interface=link.index):
            if not _is_replaceable(body) and not (family == socket.AF_INET and fib.protocol_of(body) in but):
                table, prefix, _ = fib.parse_row(body).slot
                return f"route to {prefix}" + ("" if table == MAIN_TABLE else f" in table {table}")
    return None


def _address_on(link: Link, addresses: Iterable[Address]) -> str | None:
    """Linux keeps only the IPv6 addresses that are global and permanent (`addrconf_ifdown`). A lease would run out."""
    for address in addresses:
        if address.interface != link.index:
            continue
        if address.expires:
            return f"address {address.ip}, which has a lifetime"
        if address.is_link_local and not _comes_back(address, link):
            return f"link-local address {address.ip}"
        if address.ip.version == 6 and not address.is_link_local and not sysctls.keeps_addresses(link.name):
            return f"address {address.ip}, as keep_addr_on_down is off"
    return None


def _comes_back(link_local: Address, link: Link) -> bool:
    """Before Linux 5.18, one that is made from the MAC address is known only by its form (RFC 4291, appendix A)."""
    is_eui_64 = link_local.ip.packed[11:13] == b"\xff\xfe"
    return (link_local.is_automatic or is_eui_64) and sysctls.makes_link_local(link.name)


async def _neighbor_on(link: Link, iproute: IPRoute) -> str | None:
    for flags in (0, NTF_PROXY):  # a dump gives one sort or the other
        for entry in await iproute.neighbor("dump", dump_filter=None, flags=flags, attrs=[("NDA_IFINDEX", link.index)]):
            is_set = flags or entry["state"] & NUD_PERMANENT or entry["flags"] & NTF_EXT_LEARNED
            if is_set and entry["family"] in (socket.AF_INET, socket.AF_INET6):
                return f"{'proxy' if flags else 'permanent'} neighbor {entry.get_attr('NDA_DST')}"
    return None


def _device_on(link: Link, links: Mapping[int, Link]) -> str | None:
    """Such as a VLAN or a bridge. The two ends of a veth name each other."""
    for upper in links.values():
        is_on_it = upper.index == link.master or (upper.parent == link.index and link.parent != upper.index)
        if upper.up and is_on_it:
            return f"interface {upper.name}"
    return None
