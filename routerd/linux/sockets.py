"""The protocol's UDP sockets: one for each router-facing interface, and none that a host can reach."""

import asyncio
import errno
import math
import os
import select
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import asyncio_dgram

from routerd.linux.constants import CONTROL_PRIORITY, CONTROL_TOS
from routerd.linux.links import Link
from routerd.model.actions import Log
from routerd.model.config import Interface, Port
from routerd.model.events import Received
from routerd.protocol.codec import UDP_PORT

_WARNING_INTERVAL = 5.0
_IP_FREEBIND = 15
_ALL_NODES = "ff02::1"
"""Where all datagrams go on an unnumbered link. It needs no neighbor discovery, and cannot be routed to."""


class Sockets:
    def __init__(
        self, interfaces: Mapping[Port, Interface], deliver: Callable[[Received], None], log: Callable[[Log], None]
    ) -> None:
        self._interfaces, self._deliver, self._log = interfaces, deliver, log
        self._open: dict[Port, _PortStream] = {}
        self._warned_at: dict[Port, float] = {}

    async def attach(self, port: Port, link: Link | None) -> bool:
        """Follow the interface that now has the port's name. Returns whether it is a new one."""
        if port in self._open and not (link and link.index == self._open[port].index):
            self._open.pop(port).close()
        if not link or port in self._open:
            return False
        interface = self._interfaces[port]
        try:
            bound = _bind(interface, link)
        except OSError as error:
            if error.errno == errno.ENODEV:  # it has gone again
                return False
            raise OSError(error.errno, f"{link.name} cannot be used: {error.strerror}") from None
        stream = await asyncio_dgram.from_socket(bound)
        peer = (interface.peer, UDP_PORT) if interface.peer else (_ALL_NODES, UDP_PORT)
        self._open[port] = _PortStream(link.index, bound, stream, peer, partial(self._receive, port))
        return True

    async def send(self, port: Port, datagram: bytes) -> None:
        """Send now, or raise OSError: the protocol retransmits."""
        if port not in self._open:
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        await self._open[port].send(datagram)

    def report(self, port: Port, error: OSError) -> None:
        """Warn that a datagram was not sent, unless that has just been said."""
        now, interface = time.monotonic(), self._interfaces[port]
        if (since := now - self._warned_at.get(port, -math.inf)) >= _WARNING_INTERVAL:
            self._warned_at[port] = now
            lacks_address = error.errno in (errno.ENETUNREACH, errno.EADDRNOTAVAIL)
            if lacks_address and interface.address is None and since > 2 * _WARNING_INTERVAL:
                return  # a link-local address comes a moment after carrier
            address = f"the address {interface.address}" if interface.address else "an IPv6 link-local address"
            causes = {
                errno.EPERM: f"a firewall on this machine drops UDP port {UDP_PORT}",
                errno.ENETUNREACH: f"the interface may lack {address}",
                errno.EADDRNOTAVAIL: f"the interface may lack {address}",
                errno.EAGAIN: "the interface is not keeping up",
            }
            reason = ": ".join(filter(None, (error.strerror, causes.get(error.errno or 0))))
            self._log(Log("warning", "packet.unsent", {"interface": interface.name, "reason": reason}))

    def close(self) -> None:
        for stream in self._open.values():
            stream.close()

    def _receive(self, port: Port, datagram: bytes) -> None:
        self._deliver(Received(port, datagram))


class _PortStream:
    def __init__(
        self, index: int, bound: socket.socket, stream: Any, peer: tuple[str, int], deliver: Callable[[bytes], None]
    ) -> None:
        self.index = index
        self._socket, self._stream, self._peer = bound, stream, peer
        self._room = select.poll()
        self._room.register(bound, select.POLLOUT)
        self._receiver = asyncio.create_task(self._receive(deliver))

    def close(self) -> None:
        self._receiver.cancel()
        self._stream.close()
        self._socket.close()  # the stream would hold the address for another turn of the loop

    async def send(self, datagram: bytes) -> None:
        if not self._room.poll(0):  # the stream would wait for this interface, and hold up all the others
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        await self._stream.send(datagram, self._peer)
        _ = self._stream.exception  # raises this datagram's error, which would otherwise cost the next one

    async def _receive(self, deliver: Callable[[bytes], None]) -> None:
        while True:
            with suppress(OSError):  # an error that is past
                datagram, _ = await self._stream.recv()
                deliver(datagram)


def _bind(interface: Interface, link: Link) -> socket.socket:
    bound = socket.socket(socket.AF_INET if interface.address else socket.AF_INET6, socket.SOCK_DGRAM)
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(link.name))
        if interface.address:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            bound.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CONTROL_TOS)
        else:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CONTROL_TOS)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)  # after IP_TOS resets it
        bound.bind((interface.address, UDP_PORT) if interface.address else (_ALL_NODES, UDP_PORT, 0, link.index))
    except OSError:
        bound.close()
        raise
    return bound
