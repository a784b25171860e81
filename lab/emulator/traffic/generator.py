"""The traffic generator: one process that sends UDP packets into every router, and receives what comes out."""

import select
import socket
import struct
import time
from collections.abc import Collection
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from math import inf
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lab.emulator.fabric.layout import MAC, PACKET_BYTES, site_name, uplink_name
from lab.emulator.fabric.network import Fabric
from lab.emulator.fabric.shaping import BURST_SECONDS, Shaped, ShaperReader
from lab.emulator.system.scheduling import go_first
from lab.emulator.system.worker import Worker
from lab.emulator.traffic.losses import InFlight
from lab.emulator.traffic.pacing import Pacer
from lab.model.deployment import exit_address, host_address
from lab.model.traffic import ANY_EXIT

TRAFFIC_PORT = 9
"""Discard (RFC 863)."""

_FLOWS = 50_000
"""Each packet takes the next source port, so a router that hashes flows splits even one pair's traffic truly."""
_FIRST_SOURCE_PORT = 10_000
_TICKS = (0.002, 0.01)
"""Seconds between bursts, in a small lab and in a large one. There, each wake-up starts with cold caches."""
_TICK_PER_ROUTER = 5e-5
_LONGEST_PAUSE = 0.05
_BATCH = 64
"""Packets sent between readings of the receiver; its buffer holds at least as many."""

_ETH_P_IP, _ETH_P_IPV6 = 0x0800, 0x86DD
_ETHERNET = 2 * bytes.fromhex(MAC.replace(":", ""))
_IP_HEADER = struct.Struct("!BxHxxHBBH4s4s")
_DONT_FRAGMENT = 0x4000
_MAX_TTL = 255
_UDP_BYTES = PACKET_BYTES - _IP_HEADER.size
_UDP_HEADER = struct.Struct("!HHHxx")
_IPV6_HEADER = struct.Struct("!IHBB32s")
_IPV6_UDP_BYTES = PACKET_BYTES - _IPV6_HEADER.size
_IPV6_UDP_HEADER = struct.Struct("!HHHH")
SIGNATURE = b"routerlab"
"""The payload begins with this and a serial number. Other programs may send to the discard port too."""
_SERIAL_BYTES = 7
_PADDING = bytes(_UDP_BYTES - _UDP_HEADER.size - len(SIGNATURE) - _SERIAL_BYTES)
_IPV6_PADDING = _PADDING[_UDP_BYTES - _IPV6_UDP_BYTES :]
_SO_MEMINFO = 55
_SOCKET_DROPS = struct.Struct("=32xI")


@dataclass(frozen=True)
class Tally:
    """Totals since the start. Sending pauses briefly while they are read, so that they agree with each other."""

    time: float
    sent: int
    received: int
    in_flight: int
    """On links that take their delay, and not yet overdue."""
    skipped: int
    """Never sent, because the generator had fallen behind."""
    shaped: Shaped

    @property
    def lost(self) -> int:
        return self.sent - self.received - self.in_flight


class _Layout(NamedTuple):
    routers: int
    new_links: Collection[int]
    transit: float


class _Uplinks(NamedTuple):
    exits: frozenset[int]


class Generator:
    """Forks, so make it before any thread or event loop."""

    def __init__(self, fabric: Fabric) -> None:
        self._worker = Worker("traffic", lambda connection: _Sites(fabric).serve(connection))

    def offer(self, rates: NDArray[np.float64]) -> Tally:
        """From now on, send so many packets a second, by [source, target]. Returns the totals up to now."""
        tally: Tally = self._worker.ask(rates)
        return tally

    def follow(self, fabric: Fabric, new_links: Collection[int]) -> None:
        self._worker.ask(_Layout(len(fabric.routers), new_links, fabric.lines.transit))

    def enter_by_uplinks(self, exits: frozenset[int]) -> None:
        """What these exits send to other routers comes from the Internet, and not from their hosts."""
        self._worker.ask(_Uplinks(exits))

    def tally(self) -> Tally:
        tally: Tally = self._worker.ask(None)
        return tally

    def close(self) -> None:
        self._worker.close()


def _address(site: int, ipv6: bool) -> str:
    return exit_address(ipv6) if site == ANY_EXIT else host_address(site, ipv6)


@cache
def _headers(source: int, target: int, ttl: int) -> bytes:
    """Ethernet and IPv4."""
    addresses = [socket.inet_aton(_address(site, ipv6=False)) for site in (source, target)]

    def ip(checksum: int) -> bytes:
        return _IP_HEADER.pack(0x45, PACKET_BYTES, _DONT_FRAGMENT, ttl, socket.IPPROTO_UDP, checksum, *addresses)

    # RFC 1071: the ones' complement sum of the 16-bit words is the whole number modulo 0xFFFF.
    return _ETHERNET + _ETH_P_IP.to_bytes(2) + ip(-int.from_bytes(ip(0)) % 0xFFFF)


@cache
def _ipv6_headers(source: int, target: int, ttl: int) -> tuple[bytes, int]:
    """Ethernet and IPv6, and the part of the UDP checksum that all of a pair's packets share (RFC 8200, 8.1)."""
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, _address(at, ipv6=True)) for at in (source, target))
    ip = _IPV6_HEADER.pack(6 << 28, _IPV6_UDP_BYTES, socket.IPPROTO_UDP, ttl, addresses)
    shared = int.from_bytes(addresses) + socket.IPPROTO_UDP + 2 * _IPV6_UDP_BYTES + TRAFFIC_PORT
    return _ETHERNET + _ETH_P_IPV6.to_bytes(2) + ip, shared % 0xFFFF


def _ipv6_frame(source: int, target: int, ttl: int, port: int, serial: bytes) -> bytes:
    headers, shared = _ipv6_headers(source, target, ttl)
    checksum = -(shared + port + int.from_bytes(serial)) % 0xFFFF or 0xFFFF
    return headers + _IPV6_UDP_HEADER.pack(port, TRAFFIC_PORT, _IPV6_UDP_BYTES, checksum) + serial + _IPV6_PADDING


class _Sites:
    def __init__(self, fabric: Fabric) -> None:
        with fabric.hosts.entered():
            self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            family = socket.AF_INET6 if fabric.ipv6 else socket.AF_INET  # the first takes both
            self._receiver = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._receiver.bind(("", TRAFFIC_PORT))
        self._shapers = ShaperReader(fabric.middle, len(fabric.wires))
        self._reader = futures.ThreadPoolExecutor(1)
        self._in_flight = InFlight(fabric.lines.transit)
        self._dual_stack = fabric.ipv6
        self._ipv6_next: set[tuple[int, int]] = set()
        """In a dual-stack lab, each pair's packets are of each family in turn."""
        self._pacer = Pacer(max_backlog=0.8 * BURST_SECONDS)
        self._sent = self._read = 0
        self._uplinks: dict[int, str] = {}
        self._exit_column = len(fabric.routers)
        self._follow(_Layout(len(fabric.routers), (), fabric.lines.transit))
        for node in fabric.routers:  # or this process would keep the namespace of a removed router alive
            node.namespace.close()

    def _follow(self, layout: _Layout) -> None:
        self._sites = [site_name(router) for router in range(layout.routers)]
        # Enough for any path, and little more: a packet in a loop costs CPU until it expires.
        self._ttl = min(2 * layout.routers + 1, _MAX_TTL)
        self._tick = min(max(_TICK_PER_ROUTER * layout.routers, _TICKS[0]), _TICKS[1])
        self._in_flight.transit = layout.transit
        self._shapers.add(layout.new_links)

    def serve(self, connection: Connection) -> None:
        go_first()  # every pause looks to the routers like a change in traffic
        asked = select.poll()
        asked.register(connection, select.POLLIN)
        while True:
            wait = max(self._pacer.due - time.monotonic(), self._tick)
            if not asked.poll(None if wait == inf else 1000 * min(wait, 1)):
                self._send_due()
                continue
            question = connection.recv()
            if isinstance(question, _Layout):
                self._follow(question)
            if isinstance(question, _Uplinks):
                self._uplinks = {router: uplink_name(router) for router in question.exits}
                connection.send(None)
                continue
            now, shaped = self._read_shapers()
            tally = self._tally(now, shaped)
            if isinstance(question, np.ndarray):
                self._pacer.set_rates(question, now)
                self._exit_column = len(question)
            connection.send(tally)

    def _send_due(self) -> float:
        """Returns the time up to which everything has been sent."""
        now = time.monotonic()
        while self._pacer.due <= now:
            for source, column in self._pacer.take(now, _BATCH):
                target = ANY_EXIT if column == self._exit_column else column
                inlet = self._inlet(source, target)
                port, serial = _FIRST_SOURCE_PORT + self._sent % _FLOWS, SIGNATURE + self._sent.to_bytes(_SERIAL_BYTES)
                self._in_flight.sent(serial, now)
                if self._dual_stack and self._takes_ipv6(source, target):
                    self._send(_ipv6_frame(source, target, self._ttl, port, serial), inlet, _ETH_P_IPV6)
                else:
                    udp = _UDP_HEADER.pack(port, TRAFFIC_PORT, _UDP_BYTES)
                    self._send(_headers(source, target, self._ttl) + udp + serial + _PADDING, inlet, _ETH_P_IP)
            self._receive()
        return now

    def _takes_ipv6(self, source: int, target: int) -> bool:
        self._ipv6_next ^= {(source, target)}
        return (source, target) not in self._ipv6_next

    def _inlet(self, source: int, target: int) -> str:
        return self._sites[source] if target == ANY_EXIT else self._uplinks.get(source, self._sites[source])

    def _send(self, frame: bytes, inlet: str, protocol: int) -> None:
        self._sent += 1
        with suppress(OSError):  # somebody has set the router's interface down: the packet is lost
            self._sender.sendto(frame, (inlet, protocol))

    def _receive(self) -> None:
        with suppress(BlockingIOError):
            while True:
                if (serial := self._receiver.recv(len(SIGNATURE) + _SERIAL_BYTES)).startswith(SIGNATURE):
                    self._read += 1
                    self._in_flight.arrived(serial)

    def _read_shapers(self) -> tuple[float, Shaped]:
        """This waits for the kernel's routing lock, which busy daemons can hold for long. Sending then goes on."""
        now = self._send_due()
        reading = self._reader.submit(self._shapers.read)
        patience = _LONGEST_PAUSE
        while futures.wait([reading], patience).not_done:
            now, patience = self._send_due(), self._tick
        return now, reading.result()

    def _tally(self, now: float, shaped: Shaped) -> Tally:
        self._receive()
        # What overflowed the receiver's own buffer had crossed the network all the same.
        (overflow,) = _SOCKET_DROPS.unpack(
            self._receiver.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _SOCKET_DROPS.size)
        )
        wall_time = now + time.time() - time.monotonic()
        received = self._read + min(overflow, max(self._sent - self._read, 0))
        in_flight = max(min(self._in_flight.count(now), self._sent - received), 0)
        return Tally(wall_time, self._sent, received, in_flight, self._pacer.skipped, shaped)
