"""Sends probes, and reads those that the neighbors' kernels have sent back.

A probe is a UDP packet for this end's own address that is handed to the neighbor, which can only forward it back. Its
source is on no subnet, so it causes no redirect (RFC 5881, section 4) and needs no `accept_local`.

A neighbor on an unnumbered link has no route back over just that link. It is sent an ICMPv6 echo request instead.
"""

import os
import socket
import struct
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from routerd.linux.constants import CONTROL_PRIORITY, CONTROL_TOS, PROBE_BYTES, PROBE_PORT, PROBE_SOURCE
from routerd.linux.meters import Meters
from routerd.linux.monitor import filter_by_word
from routerd.linux.netlink import Netlink, attributes
from routerd.linux.ports import Ports
from routerd.model.actions import Log
from routerd.model.config import Port
from routerd.protocol.probing import Activity

_PAYLOAD = struct.Struct("!4sH")
"""A random token, without which the kernel drops a packet before it can fill the socket, and the port."""
_IPV4, _UDP, _ICMPV6 = struct.Struct("!BBHIBBH4s4s"), struct.Struct("!HHHH"), struct.Struct("!BBHI")
_LONGEST_ANSWER = _ICMPV6.size + _PAYLOAD.size
_VERSION_AND_LENGTH, _TTL = 0x45, 2
_ECHO_REQUEST, _ECHO_REPLY = 128, 129
_IP_PKTINFO = 8
_BATCH = 32
"""Probes sent before the answers are read, so that those fit the socket's buffer."""

_GET_QDISC, _TCA_STATS, _ROOT = 38, 3, 0xFFFFFFFF
_TCMSG = struct.Struct("=4xi4xI4x")
"""The interface, and the qdisc's parent."""
_QUEUE_LENGTH = struct.Struct("=28xI")
"""In `struct tc_stats`."""


class _Probe(NamedTuple):
    """The arguments of `sendmsg`, with its socket."""

    sender: socket.socket
    data: list[bytes]
    way_out: list[tuple[int, int, bytes]]
    neighbor: tuple[str, int] | tuple[str, int, int, int]


class Probes:
    """The `Wires` of a real machine. A probe that cannot be sent counts as lost."""

    def __init__(self, ports: Ports, meters: Meters, log: Callable[[Log], None]) -> None:
        self._ports, self._meters, self._log = ports, meters, log
        self._token = os.urandom(4)
        self._probes: dict[Port, _Probe] = {}
        self._senders: dict[int, socket.socket] = {}
        self._receivers: dict[int, socket.socket] = {}
        """Both by family."""
        self._has_warned = False
        self._is_congested = False
        """Whether so many probes wait in queues, on whichever ports, that the socket takes no more."""

    def close(self) -> None:
        for each in (*self._senders.values(), *self._receivers.values()):
            each.close()

    def prepare(self, ports: Collection[Port]) -> None:
        self._probes = {}
        for port in ports:
            try:
                if probe := self._probe_for(port):
                    self._probes[port] = probe
            except OSError as error:
                self._warn(error)

    def exchange(self, ports: Collection[Port]) -> set[Port]:
        returned: set[Port] = set()
        self._is_congested = False
        for count, port in enumerate(ports, start=1):
            if probe := self._probes.get(port):
                try:
                    probe.sender.sendmsg(probe.data, probe.way_out, 0, probe.neighbor)
                except BlockingIOError:
                    self._is_congested = True
                except OSError:
                    pass
            if count % _BATCH == 0:
                self._read(returned)
        self._read(returned)
        return returned

    def activity(self, ports: Collection[Port]) -> Mapping[Port, Activity]:
        received, backlogged = self._meters.received(), set(map(self._ports.at, _backlogged()))
        return {port: Activity(received[port], self._is_congested or port in backlogged) for port in ports}

    def _read(self, returned: set[Port]) -> None:
        for family, receiver in self._receivers.items():
            try:
                while True:
                    packet = receiver.recv(_LONGEST_ANSWER)
                    if family == socket.AF_INET or packet[0] == _ECHO_REPLY:
                        returned.add(int.from_bytes(packet[-2:]))
            except BlockingIOError:
                pass

    def _probe_for(self, port: Port) -> _Probe | None:
        interface, link = self._ports.configured.get(port), self._ports.links.get(port)
        if not (interface and link):
            return None
        payload = _PAYLOAD.pack(self._token, port)
        if interface.address and interface.peer:
            way_out = socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("=I8x", link.index)
            packet = _udp_packet(interface.address, payload)
            return _Probe(self._sender(socket.AF_INET), [packet], [way_out], (interface.peer, 0))
        if link_local := self._ports.neighbors.get(port):
            request = _ICMPV6.pack(_ECHO_REQUEST, 0, 0, 0) + payload
            return _Probe(self._sender(socket.AF_INET6), [request], [], (link_local, 0, 0, link.index))
        return None

    def _sender(self, family: int) -> socket.socket:
        if family not in self._senders:
            self._senders[family] = self._open_ipv4() if family == socket.AF_INET else self._open_ipv6()
            self._senders[family].setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)
        return self._senders[family]

    def _open_ipv4(self) -> socket.socket:
        """A raw socket sends toward the address that it is given, whatever the header says."""
        sender = socket.socket(socket.AF_INET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_RAW)
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            filter_by_word(receiver, _UDP.size, self._token, keep=True)
            receiver.bind(("", PROBE_PORT))
        except OSError:
            sender.close()
            receiver.close()
            raise
        self._receivers[socket.AF_INET] = receiver
        return sender

    def _open_ipv6(self) -> socket.socket:
        both = socket.socket(socket.AF_INET6, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_ICMPV6)
        both.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CONTROL_TOS)
        filter_by_word(both, _ICMPV6.size, self._token, keep=True)
        self._receivers[socket.AF_INET6] = both
        return both

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            reason = f"probes need CAP_NET_RAW and UDP port {PROBE_PORT}: {error.strerror}"
            self._log(Log("warning", "probe.unsent", {"reason": reason}))


def _udp_packet(address: str, payload: bytes) -> bytes:
    """The kernel fills in the IP header's checksum, and UDP needs none."""
    ends = socket.inet_aton(PROBE_SOURCE), socket.inet_aton(address)
    header = _IPV4.pack(_VERSION_AND_LENGTH, CONTROL_TOS, PROBE_BYTES, 0, _TTL, socket.IPPROTO_UDP, 0, *ends)
    return header + _UDP.pack(PROBE_PORT, PROBE_PORT, _UDP.size + len(payload), 0) + payload


def _backlogged() -> set[int]:
    """The interfaces on which packets wait to leave. pyroute2 would take longer over this than a retry may."""
    waiting = set()
    for qdisc in Netlink.scan(_GET_QDISC, bytes(_TCMSG.size)):
        interface, parent = _TCMSG.unpack_from(qdisc)
        statistics = dict(attributes(qdisc, _TCMSG.size)).get(_TCA_STATS)
        if parent == _ROOT and statistics and _QUEUE_LENGTH.unpack_from(statistics)[0]:
            waiting.add(interface)
    return waiting
