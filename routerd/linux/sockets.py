"""The protocol's UDP sockets: one for each router-facing interface, and none that a host can reach."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import asyncio_dgram

from routerd.linux.constants import CONTROL_PRIORITY, CONTROL_TOS
from routerd.model.config import Interface, Port
from routerd.model.events import Received
from routerd.model.limits import MAX_DATAGRAM, WINDOW
from routerd.protocol.codec import UDP_PORT

BURST = 2 * WINDOW
"""Datagrams taken from one socket in one turn of the loop. The rest wait in the kernel's buffer, which is bounded."""

_IP_FREEBIND = 15
_TOO_LONG = MAX_DATAGRAM + 1
"""Enough to read of a datagram for the router to see that it is oversized."""


class _Socket(socket.socket):
    def recvfrom(self, size: int, flags: int = 0, /) -> tuple[bytes, Any]:
        """asyncio asks for 256 KiB each time, which has to be mapped and unmapped."""
        return super().recvfrom(min(size, _TOO_LONG), flags)


class PortSocket:
    def __init__(self, port: Port, interface: Interface, deliver: Callable[[Received], None]) -> None:
        self._port = port
        self._peer = (interface.peer, UDP_PORT)
        self._deliver = deliver
        self._socket = _Socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(interface.name))
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CONTROL_TOS)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)  # after IP_TOS resets it
            self._socket.bind((interface.address, UDP_PORT))
        except OSError:
            self._socket.close()
            raise
        self._stream: asyncio_dgram.aio.DatagramStream | None = None

    async def listen(self) -> None:
        self._stream = await asyncio_dgram.from_socket(self._socket)
        self._reader = asyncio.create_task(self._read(self._stream))

    async def close(self) -> None:
        if self._stream:
            self._reader.cancel()
            self._stream.close()
            await asyncio.sleep(0)  # the transport closes the socket in the loop's next turn
        self._socket.close()

    def send(self, datagram: bytes) -> bool:
        """Send now or never: the protocol retransmits.

        The stream's own `send` would queue without bound, and answer one packet's error by losing the next.
        """
        try:
            self._socket.sendto(datagram, self._peer)
        except OSError:
            return False
        return True

    async def _read(self, stream: asyncio_dgram.aio.DatagramStream) -> None:
        """The stream reads one datagram in each turn and this takes it in the next, so its queue cannot grow."""
        while True:
            with suppress(OSError):  # the socket is empty, or reports an error that is past
                datagram, _ = await stream.recv()
                self._deliver(Received(self._port, datagram))
                for _ in range(BURST - 1):
                    self._deliver(Received(self._port, self._socket.recv(_TOO_LONG)))
