"""The kernel's news of interfaces, addresses and routes."""

import errno
import socket
import struct
from array import array

from routerd.linux.netlink import receive

LOST = 0
"""In place of a message's type: the socket overflowed, and everything must be read again."""

_GROUPS = 0x1 | 0x10 | 0x40 | 0x80  # links, and IPv4 addresses, routes and rules
_ATTACH_FILTER = 26
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_SENDER_OFFSET = 12


class Monitor:
    def __init__(self, writer: int) -> None:
        """`writer` is the netlink address from which our own routes are written."""
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._ignore(writer)
        self.socket.bind((0, _GROUPS))

    def read(self) -> list[tuple[int, bytes]]:
        news: list[tuple[int, bytes]] = []
        while True:
            try:
                news.extend((kind, body) for kind, _, body in receive(self.socket))
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                news.append((LOST, b""))
            else:
                return news

    def _ignore(self, writer: int) -> None:
        """A socket filter, so that the echo of a thousand routes neither wakes us nor crowds out a link's failure."""
        steps = [
            (_LOAD_WORD, 0, 0, _SENDER_OFFSET),
            (_JUMP_IF_EQUAL, 0, 1, socket.htonl(writer)),
            (_RETURN, 0, 0, 0),
            (_RETURN, 0, 0, 0xFFFFFFFF),
        ]
        program = array("B", b"".join(struct.pack("=HBBI", *step) for step in steps))
        self.socket.setsockopt(
            socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", len(steps), program.buffer_info()[0])
        )
