"""Counts load and demand with nftables, and keeps hosts away from the protocol and the tunnel.

`nft list table ip routerd` shows the result, as does `ip6` for IPv6.
Volumes are IP bytes, counted ahead of the interface's queue. Demand is all that this machine sends or forwards, unless
it has come from another router of ours.
"""

import errno
import os
import socket
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from routerd.linux import guard
from routerd.linux import nftables as nft
from routerd.linux.constants import CONTROL_PRIORITY, NFT_TABLE, PROBE_PORT, PROBE_SOURCE, TUNNEL, TUNNEL_OVERHEAD
from routerd.linux.fib import key_of
from routerd.linux.netlink import Message
from routerd.model.actions import Log
from routerd.model.config import DestinationId, Interface, Port, is_ipv6
from routerd.model.events import Measured
from routerd.protocol.codec import UDP_PORT

_FULL_PACKET = 1500
_AFTER_FIREWALLS = 1000
"""A chain's priority."""
_MOST_BLUR = 0.2
"""The share of a sample's length by which the times of its two readings may be in doubt."""
_ELEMENTS_PER_COMMIT = 4096
"""A commit is one datagram, which must fit the socket's buffer."""

_CONTROL = nft.meta(nft.PRIORITY) + nft.equals(struct.pack("=I", CONTROL_PRIORITY))
_PROBE = nft.payload(nft.NETWORK_HEADER, 12, 4) + nft.equals(socket.inet_aton(PROBE_SOURCE)) + nft.udp_to(PROBE_PORT)
_DESTINATION = nft.payload(nft.NETWORK_HEADER, 16, 4)
_IPV6_DESTINATION = nft.payload(nft.NETWORK_HEADER, 24, 16)
_ACCEPT, _DROP = nft.verdict(nft.ACCEPT), nft.verdict(nft.DROP)
_HOOKS = {"arriving": nft.PREROUTING, "passing": nft.FORWARD, "own": nft.OUTPUT, "leaving": nft.POSTROUTING}

_Prefix = tuple[int, bytes]
"""Length and network."""
_Counters = list[tuple[bytes, int, int]]


class Meters:
    """Changes nothing in the kernel before `start`."""

    def __init__(self, clock: Callable[[], float], log: Callable[[Log], None]) -> None:
        self.rate_scale = 1.0
        self._log = log
        self._may_rewrite = True
        self.table = nft.Table()
        self._clock, self._read_at, self._blur = clock, clock(), 0.0
        self._ports: list[bytes | None] = []
        self._members: dict[str, set[bytes]] = {}
        self._metered: Mapping[str, DestinationId] = {}
        self._own: dict[str, None] = {}
        self._families: list[_Family] = []
        self._guards_port = self._counts_ipv6 = False
        self._kernel_has_ipv6 = Path("/proc/sys/net/ipv6").exists()
        self.set_interfaces({})

    def start(self, guards_port: bool = False) -> None:
        """Tables that an earlier run has left, or that a saved firewall has brought back, are replaced."""
        if self.table.is_somebody_elses():
            raise FileExistsError(errno.EEXIST, f"an nftables table named {NFT_TABLE} is in the way")
        self._guards_port = guards_port
        self.rebuild()

    def rebuild(self) -> None:
        """Each table in one step, so that no packet slips by its filters."""
        self.table.forget_news()
        self._families = []
        self._build(ipv6=False)
        if self._kernel_has_ipv6:
            self._build(ipv6=True)
        self._keep_dscp()
        self._read_at = self._clock()
        self.meter(self._metered)

    def close(self) -> None:
        """The tables stay for as long as there is a tunnel device to guard."""
        if self._families and not self._guards_port:
            self._commit(nft.delete_table(), ipv6=False)
            self._commit(nft.delete_table(), ipv6=True)
        self.table.close()

    def set_interfaces(self, routers: Mapping[Port, Interface], ports: int = 0) -> None:
        """Loads are given for at least that many `ports` from now on. Interfaces that stay keep their counters."""
        every_port = range(max(ports, len(self._ports)))
        self._ports = [_name_key(routers[port].name) if port in routers else None for port in every_port]
        names = set(filter(None, self._ports))
        self._members = {
            "routers": {*names, _name_key(TUNNEL)},  # what a bypass unwraps may be wrapped for a path
            "peers": {socket.inet_aton(interface.peer) for interface in routers.values() if interface.peer},
            "sent": names,
            "received": names,
            "wrapped": names,
        }
        for family in self._families:
            family.set_members(self._members)

    def count_ipv6(self) -> None:
        self._counts_ipv6 = True
        self._build(ipv6=True)
        self._keep_dscp()
        self.meter(self._metered)

    def set_own(self, prefixes: Iterable[str]) -> None:
        """Takes effect with the next `meter`."""
        self._own = dict.fromkeys(prefixes)

    def guard_tunnel_port(self, is_ours: bool) -> None:
        if is_ours != self._guards_port:
            self._guards_port = is_ours
            for ipv6 in (False, True):
                self._commit(list(guard.filters(is_ours, ipv6)), ipv6)
            self._keep_dscp()

    def meter(self, destinations: Mapping[str, DestinationId]) -> None:
        """Prefixes that stay keep their counters. This router's own are matched too, lest a shorter one take them."""
        self._metered = destinations
        wanted = {**self._own, **destinations} if destinations else {}
        for family in self._families:
            family.meter({key_of(prefix): id for prefix, id in wanted.items() if is_ipv6(prefix) == family.ipv6})

    def measure(self) -> Measured | None:
        """None if this process was held up while it read: a rate over a wrong time can look like an overload.

        None also if a firewall has just taken the counters away.
        """
        try:
            measured = self._measure()
        except FileNotFoundError:
            return None
        return None if self.table.is_disturbed else measured

    def received(self) -> Counter[Port]:
        """The packets that have come in by each port and passed the firewall. The counts may start anew."""
        packets: Counter[bytes | None] = Counter()
        with suppress(FileNotFoundError):
            for family in self._families:
                packets.update({name: count for name, _, count in self.table.counters("received", family.ipv6)})
        return Counter({port: packets[name] for port, name in enumerate(self._ports)})

    def _measure(self) -> Measured | None:
        began = self._clock()
        readings = [family.read() for family in self._families]
        blur = self._clock() - began
        seconds = began + blur / 2 - self._read_at
        if self._blur + blur >= _MOST_BLUR * seconds:
            return None
        self._read_at, self._blur = began + blur / 2, blur
        rate = self.rate_scale * 8e-6 / seconds
        load: Counter[bytes | None] = Counter()
        demand: Counter[DestinationId] = Counter()
        for family, (sent, entered) in zip(self._families, readings, strict=True):
            family.add_load(load, sent)
            family.add_demand(demand, entered)
        return Measured(
            [max(0, load[port]) * rate for port in self._ports],
            {id: volume * rate for id, volume in demand.items()},
            resolution=_FULL_PACKET * rate,
        )

    def _keep_dscp(self) -> None:
        try:
            if self._guards_port and self._may_rewrite:
                self.table.commit(guard.copy_dscp(ipv6=self._counts_ipv6))
        except PermissionError:
            self._may_rewrite = False
            reason = "this kernel lets nftables rewrite no header in a user namespace"
            effect = "wrapped packets are queued as best effort, and have their DSCP again once unwrapped"
            self._log(Log("info", "tunnel.dscp_hidden", {"reason": reason, "effect": effect}))

    def _build(self, ipv6: bool) -> None:
        with self.table.as_one_commit():
            self._commit([*nft.delete_table(), nft.new_table(), *guard.chains(ipv6)], ipv6)
            if self._counts_ipv6 or not ipv6:
                self._commit(list(_frame(ipv6)), ipv6)
                self._families.append(family := _Family(self.table, ipv6))
                family.set_members(self._members)
            self._commit(list(guard.filters(self._guards_port, ipv6)), ipv6)

    def _commit(self, messages: Sequence[Message], ipv6: bool) -> None:
        if not ipv6:
            self.table.commit(messages)
        elif self._kernel_has_ipv6:
            self.table.commit(nft.for_ipv6(messages))


class _Family:
    """The sets in one family's table, and what their counters held at the last reading."""

    def __init__(self, table: nft.Table, ipv6: bool) -> None:
        self.ipv6, self._table = ipv6, table
        sets = ["routers", "sent", "received", *(() if ipv6 else ("peers", "wrapped"))]
        self._members: dict[str, dict[bytes, int]] = {name: {} for name in sets}
        self._destinations: Mapping[_Prefix, DestinationId | None] = {}
        self._entered: dict[int, dict[bytes, int]] = {}
        """Bytes, by prefix length and network. Each length has a set of its own."""

    def set_members(self, members: Mapping[str, set[bytes]]) -> None:
        self._members = {name: self._fill(name, held, members[name]) for name, held in self._members.items()}

    def meter(self, wanted: Mapping[_Prefix, DestinationId | None]) -> None:
        if lengths := {length for length, _ in wanted} - self._entered.keys():
            self._entered |= {length: {} for length in lengths}
            key = nft.IPV6_ADDRESS if self.ipv6 else nft.ADDRESS
            new_sets = [nft.new_set(_set_name(length), key, counted=True) for length in lengths]
            self._commit([*new_sets, nft.flush("demand"), *_longest_first(self._entered, self.ipv6)])
        for length, entered in self._entered.items():
            networks = {network for size, network in wanted if size == length}
            self._entered[length] = self._fill(_set_name(length), entered, networks)
        self._destinations = wanted

    def read(self) -> tuple[_Counters, dict[int, _Counters]]:
        sent = list(self._table.counters("sent", self.ipv6))
        return sent, {length: list(self._table.counters(_set_name(length), self.ipv6)) for length in self._entered}

    def add_load(self, load: Counter[bytes | None], counters: _Counters) -> None:
        """A wrapped packet of either family leaves as one of IPv4."""
        sent, wrapped = self._members["sent"], self._members.get("wrapped")
        for port, volume, _ in counters:
            if volume != sent.get(port, volume):
                load[port] += volume - sent[port]
                sent[port] = volume
        if load and wrapped:
            for port, _, packets in self._table.counters("wrapped"):
                if port in wrapped:
                    load[port] -= (packets - wrapped[port]) * TUNNEL_OVERHEAD
                    wrapped[port] = packets

    def add_demand(self, demand: Counter[DestinationId], counters: Mapping[int, _Counters]) -> None:
        for length, entered in self._entered.items():
            for network, volume, _ in counters[length]:
                if volume > entered.get(network, volume):
                    if (destination := self._destinations[length, network]) is not None:
                        demand[destination] += volume - entered[network]
                    entered[network] = volume

    def _fill(self, name: str, held: Mapping[bytes, int], wanted: set[bytes]) -> dict[bytes, int]:
        gone, new = list(held.keys() - wanted), list(wanted - held.keys())
        for change, keys in ((nft.delete_elements, gone), (nft.add_elements, new)):
            for start in range(0, len(keys), _ELEMENTS_PER_COMMIT):
                self._commit(list(change(name, keys[start : start + _ELEMENTS_PER_COMMIT])))
        return {key: held.get(key, 0) for key in wanted}

    def _commit(self, messages: list[Message]) -> None:
        self._table.commit(nft.for_ipv6(messages) if self.ipv6 else messages)


def _frame(ipv6: bool) -> Iterator[Message]:
    """Tunnels run over IPv4 alone. In IPv6, the protocol and neighbor discovery go to addresses from fe00:: up."""
    not_routed = _IPV6_DESTINATION + nft.masked(_mask(7, 16)) + nft.equals(_mask(7, 16))
    yield nft.new_set("routers", nft.INTERFACE_NAME)
    yield nft.new_set("sent", nft.INTERFACE_NAME, counted=True)
    yield nft.new_set("received", nft.INTERFACE_NAME, counted=True)
    yield nft.chain("demand")
    for name, hook in _HOOKS.items():
        yield nft.chain(name, hook)
        if ipv6:
            yield nft.rule(name, not_routed, _ACCEPT)
    yield nft.chain("delivered", nft.INPUT, _AFTER_FIREWALLS)
    for name in ("delivered", "leaving"):
        yield nft.rule(name, nft.meta(nft.INPUT_NAME), nft.member("received"))
    yield nft.rule("arriving", nft.meta(nft.INPUT_NAME), nft.member("routers"), _ACCEPT)
    if not ipv6:
        yield nft.new_set("peers", nft.ADDRESS)
        yield nft.new_set("wrapped", nft.INTERFACE_NAME, counted=True)
        yield nft.rule("arriving", guard.WRAPPED, _DROP)
        yield nft.rule("arriving", nft.udp_to(UDP_PORT), _DESTINATION, nft.member("peers"), _DROP)
        yield nft.rule("own", _CONTROL, _ACCEPT)
        yield nft.rule("own", guard.WRAPPED, nft.jump("wrapping"))
        yield nft.rule("own", guard.WRAPPED, _ACCEPT)
        yield nft.rule("leaving", _CONTROL, _ACCEPT)
        yield nft.rule("leaving", _PROBE, _ACCEPT)
        yield nft.rule("leaving", guard.WRAPPED, nft.meta(nft.OUTPUT_NAME), nft.member("wrapped"))
    yield nft.rule("passing", nft.meta(nft.INPUT_NAME), nft.member("routers"), _ACCEPT)
    yield nft.rule("passing", nft.jump("demand"))
    yield nft.rule("own", nft.meta(nft.OUTPUT_NAME), nft.equals(_name_key("lo")), _ACCEPT)
    yield nft.rule("own", nft.jump("demand"))
    yield nft.rule("leaving", nft.meta(nft.OUTPUT_NAME), nft.member("sent"))


def _longest_first(lengths: Iterable[int], ipv6: bool) -> Iterator[Message]:
    for length in sorted(lengths, reverse=True):
        network = (_IPV6_DESTINATION if ipv6 else _DESTINATION) + nft.masked(_mask(length, 16 if ipv6 else 4))
        yield nft.rule("demand", network, nft.member(_set_name(length)), nft.verdict(nft.RETURN))


def _mask(length: int, size: int) -> bytes:
    return ((1 << 8 * size) - (1 << 8 * size - length)).to_bytes(size, "big")


def _set_name(length: int) -> str:
    return f"to{length}"


def _name_key(name: str) -> bytes:
    return os.fsencode(name).ljust(16, b"\0")
