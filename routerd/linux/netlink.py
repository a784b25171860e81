"""Netlink messages as bytes, for routes in bulk and for nftables. pyroute2 does all else.

It writes routes 50 times slower and silently drops their `encap ip`, and it reads only the start of a large nftables
set. The kernel answers a request inside the call that sends it, so nothing here ever waits.
"""

import os
import socket
import struct
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress

REQUEST = 0x1
REPLACE, EXCLUSIVE, CREATE, APPEND = 0x100, 0x200, 0x400, 0x800
NESTED = 0x8000

_DUMP = 0x300
_SOL_NETLINK, _STRICT_CHECKS = 270, 12
_ERROR, _DONE = 2, 3
_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_BUFFER = 32768
"""The kernel fills no datagram beyond this."""
_BATCH = 64
"""So few that an error for each of them still fits the socket's buffer."""

Message = tuple[int, int, bytes]
"""Type, flags and body."""
Reply = tuple[int, int, bytes]
"""Type, sequence number and body."""


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def nested(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | NESTED, b"".join(parts))


def u32(kind: int, value: int) -> bytes:
    return struct.pack("=HHI", 8, kind, value)


def text(kind: int, value: str) -> bytes:
    return attribute(kind, os.fsencode(value) + b"\0")


def read_u32(value: bytes) -> int:
    return int(struct.unpack("=I", value)[0])


def attributes(data: bytes, offset: int = 0) -> Iterator[tuple[int, bytes]]:
    while offset < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        yield kind & 0x3FFF, data[offset + 4 : offset + length]
        offset += (length + 3) & ~3


def split(datagram: bytes) -> Iterator[Reply]:
    offset = 0
    while offset < len(datagram):
        length, kind, _, sequence, _ = _HEADER.unpack_from(datagram, offset)
        yield kind, sequence, datagram[offset + _HEADER.size : offset + length]
        offset += (length + 3) & ~3


def datagrams(channel: socket.socket) -> Iterator[bytes]:
    """All that are waiting."""
    with suppress(BlockingIOError):
        while True:
            yield channel.recv(_BUFFER, socket.MSG_DONTWAIT)


class Netlink:
    """Requests on one socket, which stays in the network namespace where it was opened."""

    def __init__(self, channel: socket.socket | None = None) -> None:
        self._channel = channel or socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def bind(self) -> int:
        """Returns the address from which its requests come."""
        self._channel.bind((0, 0))
        return int(self._channel.getsockname()[0])

    def close(self) -> None:
        self._channel.close()

    def execute(self, messages: Sequence[Message]) -> list[int]:
        """Carry out requests in order. Each gets its errno, or 0; one that fails does not stop the rest."""
        errors = []
        for start in range(0, len(messages), _BATCH):
            errors += self.transact(messages[start : start + _BATCH])
        return errors

    def transact(self, messages: Sequence[Message]) -> list[int]:
        """As `execute`, in a single datagram."""
        self._send(messages)
        errors = [0] * len(messages)
        for kind, sequence, body in self._receive():
            if kind == _ERROR and sequence < len(errors):
                errors[sequence] = _errno(body)
        return errors

    @classmethod
    def scan(cls, kind: int, body: bytes) -> Generator[bytes, None, None]:
        """A dump that the kernel filters by what `body` names. It has its own socket, so it may be left unfinished."""
        with closing(cls()) as netlink:
            netlink._channel.setsockopt(_SOL_NETLINK, _STRICT_CHECKS, 1)
            yield from netlink.dump(kind, body)

    def dump(self, kind: int, body: bytes) -> Iterator[bytes]:
        self._send([(kind, _DUMP, body)])
        for answer, _, content in self._receive():
            if answer in (_ERROR, _DONE):
                raise_first([_errno(content)])
                return
            yield content

    def _receive(self) -> Iterator[Reply]:
        for datagram in datagrams(self._channel):
            yield from split(datagram)

    def _send(self, messages: Sequence[Message]) -> None:
        self._channel.send(
            b"".join(
                _HEADER.pack(_HEADER.size + len(body), kind, flags | REQUEST, sequence, 0) + body
                for sequence, (kind, flags, body) in enumerate(messages)
            )
        )


def raise_first(errors: Sequence[int]) -> None:
    for error in errors:
        if error:
            raise OSError(error, os.strerror(error))


def _errno(body: bytes) -> int:
    return -int(struct.unpack_from("=i", body)[0])
