"""Counts load and demand with nftables, and keeps hosts away from the protocol and the tunnel.

`nft list table ip routerd` shows the result. Volumes are IP bytes, counted ahead of the interface's queue.
"""

import os
import socket
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from routerd.linux import nftables as nft
from routerd.linux.constants import CONTROL_PRIORITY, TUNNEL, TUNNEL_ID, TUNNEL_OVERHEAD, TUNNEL_PORT
from routerd.linux.fib import canonical
from routerd.linux.netlink import Message
from routerd.model.config import RouterConfig, RouterId
from routerd.model.events import Measured
from routerd.protocol.codec import UDP_PORT

_FULL_PACKET = 1500
_MOST_BLUR = 0.2
"""The share of a sample's length by which the times of its two readings may be in doubt."""
_PREFIXES_PER_COMMIT = 4096
"""A commit is one datagram, which must fit the socket's buffer."""


def _udp_to(port: int) -> bytes:
    is_udp = nft.meta(nft.PROTOCOL) + nft.equals(bytes([socket.IPPROTO_UDP]))
    return is_udp + nft.payload(nft.TRANSPORT_HEADER, 2, 2) + nft.equals(port.to_bytes(2, "big"))


_CONTROL = nft.meta(nft.PRIORITY) + nft.equals(struct.pack("=I", CONTROL_PRIORITY))
_WRAPPED = _udp_to(TUNNEL_PORT) + nft.payload(nft.TRANSPORT_HEADER, 12, 3) + nft.equals(TUNNEL_ID.to_bytes(3, "big"))
_DESTINATION = nft.payload(nft.NETWORK_HEADER, 16, 4)
_ACCEPT, _DROP = nft.verdict(nft.ACCEPT), nft.verdict(nft.DROP)

_FRAME = [
    nft.new_set("routers", nft.INTERFACE_NAME),
    nft.new_set("hosts", nft.INTERFACE_NAME),
    nft.new_set("peers", nft.ADDRESS),
    nft.new_set("sent", nft.INTERFACE_NAME, counted=True),
    nft.new_set("wrapped", nft.INTERFACE_NAME, counted=True),
    nft.chain("demand"),
    nft.chain("arriving", nft.PREROUTING),
    nft.rule("arriving", nft.meta(nft.INPUT_NAME), nft.member("routers"), _ACCEPT),
    nft.rule("arriving", _WRAPPED, _DROP),
    nft.rule("arriving", _udp_to(UDP_PORT), _DESTINATION, nft.member("peers"), _DROP),
    nft.rule("arriving", nft.meta(nft.INPUT_NAME), nft.member("hosts"), nft.jump("demand")),
    nft.chain("own", nft.OUTPUT),
    nft.rule("own", _CONTROL, _ACCEPT),
    nft.rule("own", _WRAPPED, _ACCEPT),
    nft.rule("own", nft.jump("demand")),
    nft.chain("leaving", nft.POSTROUTING),
    nft.rule("leaving", _CONTROL, _ACCEPT),
    nft.rule("leaving", nft.meta(nft.OUTPUT_NAME), nft.member("sent")),
    nft.rule("leaving", _WRAPPED, nft.meta(nft.OUTPUT_NAME), nft.member("wrapped")),
]

_Prefix = tuple[int, bytes]
"""Length and network."""
_Counters = list[tuple[bytes, int, int]]


class Meters:
    def __init__(self, config: RouterConfig, hosts: Sequence[str], clock: Callable[[], float]) -> None:
        self._ports = [_name_key(interface.name) for interface in config.interfaces]
        self.set_own(config.prefixes)
        self._guards_port: bool | None = None
        self.rate_scale = 1.0
        self._clock, self._read_at, self._blur = clock, clock(), 0.0
        self._sent = dict.fromkeys(self._ports, 0)
        self._wrapped = dict.fromkeys(self._ports, 0)
        self._destinations: dict[_Prefix, RouterId | None] = {}
        self._entered: dict[int, dict[bytes, int]] = {}
        """Bytes at the last reading, by prefix length and network. Each length has a set of its own."""
        self._table = nft.Table()
        members = {
            "routers": [*self._ports, _name_key(TUNNEL)],  # what a bypass unwraps may be wrapped for a path
            "hosts": [_name_key(name) for name in hosts],
            "peers": list({socket.inet_aton(interface.peer) for interface in config.interfaces}),
            "sent": self._ports,
            "wrapped": self._ports,
        }
        try:
            self._table.create([*_FRAME, *(m for name, keys in members.items() for m in nft.add_elements(name, keys))])
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._table.close()

    def set_own(self, prefixes: Iterable[str]) -> None:
        """Takes effect with the next `meter`."""
        self._own = dict.fromkeys(map(_prefix_key, prefixes))

    def guard_tunnel_port(self, is_ours: bool) -> None:
        """Our device would unwrap any VNI, over either family. While the port is another's, it is left alone."""
        if is_ours == bool(self._guards_port):
            return
        make = [nft.chain("unwrapping", nft.INPUT)] if self._guards_port is None else [nft.flush("unwrapping")]
        allow = [nft.rule("unwrapping", _WRAPPED, nft.meta(nft.INPUT_NAME), nft.member("routers"), _ACCEPT)] * is_ours
        drop = [nft.rule("unwrapping", _udp_to(TUNNEL_PORT), _DROP)] * is_ours
        self._table.commit([*make, *allow, *drop])
        if Path("/proc/sys/net/ipv6").exists():
            self._table.commit(nft.for_ipv6([nft.new_table()] * (self._guards_port is None) + make + drop))
        self._guards_port = is_ours

    def meter(self, destinations: Mapping[str, RouterId]) -> None:
        """Prefixes that stay keep their counters. This router's own are matched too, lest a shorter one take them."""
        wanted: dict[_Prefix, RouterId | None] = {_prefix_key(prefix): id for prefix, id in destinations.items()}
        wanted |= self._own
        if lengths := {length for length, _ in wanted} - self._entered.keys():
            self._entered |= {length: {} for length in lengths}
            new_sets = [nft.new_set(_set_name(length), nft.ADDRESS, counted=True) for length in lengths]
            self._table.commit([*new_sets, nft.flush("demand"), *_longest_first(self._entered)])
        for length, entered in self._entered.items():
            networks = {network for size, network in wanted if size == length}
            gone, new = list(entered.keys() - networks), list(networks - entered.keys())
            for change, keys in ((nft.delete_elements, gone), (nft.add_elements, new)):
                for start in range(0, len(keys), _PREFIXES_PER_COMMIT):
                    self._table.commit(list(change(_set_name(length), keys[start : start + _PREFIXES_PER_COMMIT])))
            self._entered[length] = {network: entered.get(network, 0) for network in networks}
        self._destinations = wanted

    def measure(self) -> Measured | None:
        """None if this process was held up while it read: a rate over a wrong time can look like an overload."""
        began = self._clock()
        sent = list(self._table.counters("sent"))
        entered = {length: list(self._table.counters(_set_name(length))) for length in self._entered}
        blur = self._clock() - began
        seconds = began + blur / 2 - self._read_at
        if self._blur + blur >= _MOST_BLUR * seconds:
            return None
        self._read_at, self._blur = began + blur / 2, blur
        rate = self.rate_scale * 8e-6 / seconds
        load, demand = self._new_load(sent), self._new_demand(entered)
        return Measured(
            [max(0, load[port]) * rate for port in self._ports],
            {id: volume * rate for id, volume in demand.items()},
            resolution=_FULL_PACKET * rate,
        )

    def _new_load(self, sent: _Counters) -> Counter[bytes]:
        load: Counter[bytes] = Counter()
        for port, volume, _ in sent:
            if volume != self._sent[port]:
                load[port], self._sent[port] = volume - self._sent[port], volume
        if load:
            for port, _, packets in self._table.counters("wrapped"):
                load[port] -= (packets - self._wrapped[port]) * TUNNEL_OVERHEAD
                self._wrapped[port] = packets
        return load

    def _new_demand(self, counters: Mapping[int, _Counters]) -> Counter[RouterId]:
        demand: Counter[RouterId] = Counter()
        for length, entered in self._entered.items():
            for network, volume, _ in counters[length]:
                if volume > entered[network]:
                    if (destination := self._destinations[length, network]) is not None:
                        demand[destination] += volume - entered[network]
                    entered[network] = volume
        return demand


def _longest_first(lengths: Iterable[int]) -> Iterator[Message]:
    for length in sorted(lengths, reverse=True):
        mask = (2**32 - 2 ** (32 - length)).to_bytes(4, "big")
        yield nft.rule("demand", _DESTINATION, nft.masked(mask), nft.member(_set_name(length)), nft.verdict(nft.RETURN))


def _set_name(length: int) -> str:
    return f"to{length}"


def _name_key(name: str) -> bytes:
    return os.fsencode(name).ljust(16, b"\0")


def _prefix_key(prefix: str) -> _Prefix:
    network, _, length = canonical(prefix).partition("/")
    return int(length), socket.inet_aton(network)
