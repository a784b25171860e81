"""The protocol's UDP sockets: one for each router-facing interface, and none that a host can reach."""

import asyncio
import errno
import math
import os
import socket
import time
from collections.abc import Callable, Mapping

from routerd.linux.constants import CONTROL_PRIORITY, CONTROL_TOS
from routerd.linux.links import Link
from routerd.model.actions import Log
from routerd.model.config import Interface, Port
from routerd.model.events import Received
from routerd.model.limits import MAX_DATAGRAM, WINDOW
from routerd.protocol.codec import UDP_PORT

BURST = 2 * WINDOW
"""Datagrams taken from one socket in one turn of the loop. The rest wait in the kernel's buffer, which is bounded."""

_WARNING_INTERVAL = 5.0
_IP_FREEBIND = 15
_ALL_NODES = "ff02::1"
"""Where all datagrams go on an unnumbered link. It needs no neighbor discovery, and cannot be routed to."""
_TOO_LONG = MAX_DATAGRAM + 1
"""Enough to read of a datagram for the router to see that it is oversized."""


class Sockets:
    def __init__(
        self, interfaces: Mapping[Port, Interface], deliver: Callable[[Received], None], log: Callable[[Log], None]
    ) -> None:
        self._interfaces, self._deliver, self._log = interfaces, deliver, log
        self._open: dict[Port, tuple[int, _PortSocket]] = {}
        self._warned_at: dict[Port, float] = {}

    def attach(self, port: Port, link: Link | None) -> bool:
        """Follow the interface that now has the port's name. Returns whether it is a new one."""
        if port in self._open and not (link and link.index == self._open[port][0]):
            self._open.pop(port)[1].close()
        if not link or port in self._open:
            return False
        try:
            self._open[port] = link.index, _PortSocket(port, self._interfaces[port], link.index, self._deliver)
        except OSError as error:
            if error.errno == errno.ENODEV:  # it has gone again
                return False
            raise OSError(error.errno, f"{link.name} cannot be used: {error.strerror}") from None
        return True

    def send(self, port: Port, datagram: bytes) -> None:
        if port not in self._open:
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        self._open[port][1].send(datagram)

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
        for _, opened in self._open.values():
            opened.close()


class _PortSocket:
    def __init__(self, port: Port, interface: Interface, index: int, deliver: Callable[[Received], None]) -> None:
        self._port = port
        self._peer = (interface.peer, UDP_PORT) if interface.address else (_ALL_NODES, UDP_PORT, 0, index)
        self._deliver = deliver
        self._socket = socket.socket(socket.AF_INET if interface.address else socket.AF_INET6, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(interface.name))
            if interface.address:
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
                self._socket.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
                self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
                self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CONTROL_TOS)
            else:
                self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
                self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CONTROL_TOS)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)  # after IP_TOS resets it
            self._socket.bind((interface.address, UDP_PORT) if interface.address else self._peer)
        except OSError:
            self._socket.close()
            raise
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def send(self, datagram: bytes) -> None:
        """Send now, or raise OSError: the protocol retransmits. A transport would queue without bound."""
        self._socket.sendto(datagram, self._peer)

    def _read(self) -> None:
        for _ in range(BURST):
            try:
                datagram = self._socket.recv(_TOO_LONG)
            except OSError:  # the socket is empty, or reports an error that is past
                return
            self._deliver(Received(self._port, datagram))
