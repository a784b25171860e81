"""The kernel's routes: their form in netlink (rtnetlink(7)), and reading them back."""

import asyncio
import socket
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from ipaddress import IPv4Network, IPv6Network
from itertools import chain
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_SETLINK

from routerd.linux.constants import BACKUP_METRIC, INGRESS_TABLE, LOOPBACK_INDEX, MAIN_TABLE, ROUTE_PROTOCOL, TUNNEL_ID
from routerd.linux.links import LINK_HEADER
from routerd.linux.netlink import Message, Netlink, attribute, attributes, nested, read_u32, u32
from routerd.model.actions import NextHop, Route
from routerd.model.config import Port, is_ipv6

NEW_ROUTE, DELETE_ROUTE, GET_ROUTE = 24, 25, 26
UNICAST, LOCAL, BLACKHOLE, THROW = 1, 2, 6, 9

_ROUTE = struct.Struct("=BBBBBBBBI")
_TABLE_NUMBER, _ATTRIBUTE_HEADER = struct.Struct("=4xI"), 4
_NEXT_HOP = struct.Struct("=HBBi")
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _MULTIPATH, _ENCAP_TYPE, _ENCAP = 1, 4, 5, 6, 7, 9, 21, 22
_TABLE, _VIA = 15, 18
_DEAD, _LINK_DOWN, _CLONED = 0x1, 0x10, 0x200
_ROWS_PER_TURN = 2000
_ENCAP_IP = 2
_TUNNEL_ID, _TUNNEL_DESTINATION, _TUNNEL_TTL = 1, 2, 4
_ON_LINK = 4
_LENGTHS = frozenset(map(str, range(33)))
_SCOPE_UNIVERSE, _SCOPE_HOST, _SCOPE_ANY = 0, 254, 255


class Slot(NamedTuple):
    """What the kernel goes by when it replaces a route. It does not look at whose the route is."""

    table: int
    prefix: str
    metric: int


class KernelHop(NamedTuple):
    interface: int
    gateway: str | None = None
    weight: int = 1
    label: str | None = None


class Entry(NamedTuple):
    hops: tuple[KernelHop, ...]
    source: str | None = None
    kind: int = UNICAST


class Row(NamedTuple):
    slot: Slot
    entry: Entry
    ours: bool
    has_carrier: bool = True


def canonical(prefix: str) -> str:
    """As it reads back from the kernel. A neighbor may have written a mask, or no length at all."""
    if is_ipv6(prefix):
        return _canonical_ipv6(prefix)
    return prefix if prefix.partition("/")[2] in _LENGTHS else str(IPv4Network(prefix))


@lru_cache(maxsize=1 << 14)
def _canonical_ipv6(prefix: str) -> str:
    network = IPv6Network(prefix)
    return f"{_ip(network.network_address.packed)}/{network.prefixlen}"


def family_of(address_or_prefix: str) -> int:
    return socket.AF_INET6 if is_ipv6(address_or_prefix) else socket.AF_INET


def packed(address: str) -> bytes:
    return socket.inet_pton(family_of(address), address)


def key_of(prefix: str) -> tuple[int, bytes]:
    """Its length and its network."""
    network, _, length = canonical(prefix).partition("/")
    return int(length), packed(network)


def add(slot: Slot, entry: Entry, flags: int) -> Message:
    scope = _SCOPE_HOST if entry.kind == LOCAL else _SCOPE_UNIVERSE
    return NEW_ROUTE, flags, _address(slot, scope, entry.kind) + _encode(entry, is_ipv6(slot.prefix))


def delete(slot: Slot) -> Message:
    """The kernel matches the protocol too, so this can only remove a route of ours."""
    return DELETE_ROUTE, 0, _address(slot, _SCOPE_ANY, 0)


def _address(slot: Slot, scope: int, kind: int) -> bytes:
    network, _, length = slot.prefix.partition("/")
    header = _ROUTE.pack(family_of(network), int(length), 0, 0, 0, ROUTE_PROTOCOL, scope, kind, 0)
    place = u32(_TABLE, slot.table) + u32(_METRIC, slot.metric)
    return header + attribute(_DESTINATION, packed(network)) + place


@lru_cache(maxsize=256)
def _encode(entry: Entry, ipv6: bool) -> bytes:
    source = attribute(_SOURCE, packed(entry.source)) if entry.source else b""
    is_connected = len(entry.hops) == 1 and entry.hops[0] == KernelHop(entry.hops[0].interface)
    if entry.kind != UNICAST or is_connected:
        return source + b"".join(u32(_INTERFACE, hop.interface) for hop in entry.hops)
    return source + attribute(_MULTIPATH, b"".join(_encode_hop(hop, ipv6) for hop in entry.hops))


def _encode_hop(hop: KernelHop, ipv6: bool) -> bytes:
    flags, detail = 0, b""
    if hop.gateway and is_ipv6(hop.gateway) and not ipv6:  # as in RFC 8950
        detail = attribute(_VIA, struct.pack("=H", socket.AF_INET6) + packed(hop.gateway))
    elif hop.gateway:
        flags, detail = 0 if ipv6 else _ON_LINK, attribute(_GATEWAY, packed(hop.gateway))
    if hop.label:
        detail += attribute(_ENCAP_TYPE, struct.pack("=H", _ENCAP_IP)) + nested(
            _ENCAP,
            attribute(_TUNNEL_ID, TUNNEL_ID.to_bytes(8, "big")),
            attribute(_TUNNEL_DESTINATION, socket.inet_aton(hop.label)),
            attribute(_TUNNEL_TTL, b"\xff"),
        )
    return _NEXT_HOP.pack(_NEXT_HOP.size + len(detail), flags, hop.weight - 1, hop.interface) + detail


def parse_row(body: bytes) -> Row:
    family, length, _, _, _, protocol, _, kind, flags = _ROUTE.unpack_from(body)
    network, end = _network_in(body)
    (table,) = _TABLE_NUMBER.unpack_from(body, _ROUTE.size)
    metric, entry = _parse_way(kind, body[end:])
    slot = Slot(table, f"{socket.inet_ntop(family, network)}/{length}", metric)
    return Row(slot, entry, protocol == ROUTE_PROTOCOL, not flags & _LINK_DOWN)


def _network_in(body: bytes) -> tuple[bytes, int]:
    """Packed, and where it ends. The table is the first attribute and this the second; a default route has none."""
    size, start = 4 if body[0] == socket.AF_INET else 16, _ROUTE.size + _TABLE_NUMBER.size
    if is_default(body):
        return bytes(size), start
    end = start + _ATTRIBUTE_HEADER + size
    return body[end - size : end], end


@lru_cache(maxsize=256)
def _parse_way(kind: int, rest: bytes) -> tuple[int, Entry]:
    """The metric and the entry. A router's routes share few of them."""
    found = dict(attributes(rest))
    if _MULTIPATH in found:
        hops = tuple(_parse_hops(found[_MULTIPATH]))
    elif _INTERFACE in found and kind not in (BLACKHOLE, THROW):  # in IPv6 these name lo
        hops = (_parse_hop(read_u32(found[_INTERFACE]), 1, found),)
    else:
        hops = ()
    return read_u32(found[_METRIC]) if _METRIC in found else 0, Entry(hops, _ip(found.get(_SOURCE)), kind)


def _parse_hops(data: bytes) -> Iterator[KernelHop]:
    offset = 0
    while offset < len(data):
        length, _, weight, interface = _NEXT_HOP.unpack_from(data, offset)
        yield _parse_hop(interface, weight + 1, dict(attributes(data[offset + _NEXT_HOP.size : offset + length])))
        offset += length


def _parse_hop(interface: int, weight: int, found: Mapping[int, bytes]) -> KernelHop:
    wrapped = found.get(_ENCAP_TYPE, b"")[:2] == struct.pack("=H", _ENCAP_IP)
    label = _ip(dict(attributes(found[_ENCAP])).get(_TUNNEL_DESTINATION)) if wrapped else None
    return KernelHop(interface, _ip(found.get(_GATEWAY) or found.get(_VIA, b"")[2:]), weight, label)


def _ip(address: bytes | None) -> str | None:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address) if address else None


def protocol_of(body: bytes) -> int:
    return body[5]


def is_default(body: bytes) -> bool:
    return body[1] == 0


def await_writers(netlink: Netlink) -> None:
    """Linux announces a route's deletion before it is done (`fib_table_delete`), and a dump takes no lock.

    So this asks for something that does take the lock: a change to `lo` that changes nothing.
    """
    netlink.execute([(RTM_SETLINK, 0, LINK_HEADER.pack(socket.AF_UNSPEC, 0, LOOPBACK_INDEX, 0, 0))])


def dump(netlink: Netlink, family: int = socket.AF_INET) -> list[bytes]:
    """Every route of a family, unparsed. Those of one prefix come in the order in which the kernel tries them."""
    bodies = netlink.dump(GET_ROUTE, _ROUTE.pack(family, 0, 0, 0, 0, 0, 0, 0, 0))
    return [body for body in bodies if not _ROUTE.unpack_from(body)[-1] & _CLONED]  # a cached path MTU is no route


def scan(family: int = socket.AF_INET, table: int = 0, protocol: int = 0, interface: int = 0) -> Iterator[bytes]:
    """As `dump`, but filtered by the kernel, and read only as far as it is consumed.

    While the table changes, a dump of IPv6 may give a route twice, and does not say so (`fib6_dump_table`).
    """
    request = _ROUTE.pack(family, 0, 0, 0, 0, protocol, 0, 0, 0)
    request += b"".join(u32(key, value) for key, value in ((_TABLE, table), (_INTERFACE, interface)) if value)
    with suppress(FileNotFoundError):  # there is no such table
        yield from (body for body in Netlink.scan(GET_ROUTE, request) if body[0] == family)


async def find_rows(prefixes: Iterable[str]) -> list[Row]:
    """The routes to these prefixes that an ordinary packet could take. A long table is read in many turns."""
    wanted = set(map(key_of, prefixes))
    families = {socket.AF_INET if len(network) == 4 else socket.AF_INET6 for _, network in wanted}
    rows = []
    for count, body in enumerate(chain.from_iterable(map(scan, families)), 1):
        if (body[1], _network_in(body)[0]) in wanted:
            _, _, _, tos, *_, flags = _ROUTE.unpack_from(body)
            if not tos and (protocol_of(body) == ROUTE_PROTOCOL or not flags & _DEAD):
                rows.append(parse_row(body))
        if count % _ROWS_PER_TURN == 0:
            await asyncio.sleep(0)
    return list(dict.fromkeys(rows))


def as_tables(
    rows: list[Row], ports: Mapping[int, Port], ingress: int = INGRESS_TABLE
) -> tuple[dict[str, Route], dict[str, Route]]:
    """Of a prefix's routes, the first gives the hops and the second the backup. One that discards has no hops."""
    tables: dict[int, dict[str, Route]] = {MAIN_TABLE: {}, ingress: {}}
    exits = _exits(rows, ports)

    @cache
    def hops_of(entry: Entry) -> tuple[NextHop, ...]:
        return tuple(filter(None, (_next_hop(hop, ports, exits) for hop in entry.hops)))

    for slot, entry, ours, _ in rows:
        if slot.table not in tables or entry.kind == THROW:
            continue
        routes, hops = tables[slot.table], hops_of(entry)
        if not hops and entry.kind == UNICAST:
            continue
        if (first := routes.get(slot.prefix)) is None:
            only_backup = ours and hops and slot.metric == BACKUP_METRIC
            routes[slot.prefix] = Route((), hops[0].port, hops[0].label) if only_backup else Route(hops)
        elif first.hops and first.backup is None and hops:
            routes[slot.prefix] = Route(first.hops, hops[0].port, hops[0].label)
    return tables[MAIN_TABLE], tables[ingress]


def _exits(rows: list[Row], ports: Mapping[int, Port]) -> dict[str, Port]:
    """The port by which each host route, and so each label, leaves."""
    return {
        slot.prefix.removesuffix("/32"): ports[entry.hops[0].interface]
        for slot, entry, *_ in reversed(rows)
        if slot.table == MAIN_TABLE and slot.prefix.endswith("/32") and entry.hops and entry.hops[0].interface in ports
    }


def _next_hop(hop: KernelHop, ports: Mapping[int, Port], exits: Mapping[str, Port]) -> NextHop | None:
    if hop.label:
        # A label with no route keeps its hop, so that a reader who follows it finds the black hole.
        return NextHop(exits.get(hop.label, 0), hop.weight, hop.label)
    return NextHop(ports[hop.interface], hop.weight) if hop.gateway and hop.interface in ports else None
