"""The kernel's news of interfaces, addresses, rules, settings and routes.

Routes have a socket of their own, which is ignored for a while when it overflows. So a BGP speaker that loads a full
table can neither keep the daemon busy nor crowd out the news of a failed link.
"""

import asyncio
import errno
import socket
import struct
from array import array
from collections.abc import Callable

from routerd.linux.netlink import receive

LOST, LOST_ROUTES = 0, 1
"""In place of a message's type: news was missed, and its subject must be read again."""
NEW_SETTINGS, DELETE_SETTINGS = 80, 81
"""An interface's sysctls, such as `forwarding`."""

_LINKS, _ADDRESSES, _RULES, _SETTINGS = 0x1, 0x10, 0x80, 1 << 23
_IPV6_ADDRESSES, _IPV6_RULES, _IPV6_SETTINGS = 0x100, 1 << 18, 1 << 24
_ROUTES, _IPV6_ROUTES, _NEXT_HOPS = 0x40, 0x400, 1 << 31
_MOST_AT_ONCE = 1000
_PAUSE = 1.0
_ATTACH_FILTER = 26
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_SENDER_OFFSET = 12

News = list[tuple[int, bytes]]


class Monitor:
    def __init__(self, writer: int) -> None:
        """`writer` is the netlink address from which our own routes are written."""
        self._loop = asyncio.get_running_loop()
        of_ipv6 = _IPV6_ADDRESSES | _IPV6_RULES | _IPV6_SETTINGS
        self._links = _subscribe(_LINKS | _ADDRESSES | _RULES | _SETTINGS | of_ipv6, writer)
        self._routes = _subscribe(_ROUTES | _IPV6_ROUTES | _NEXT_HOPS, writer)
        self._on_news: Callable[[], None] | None = None
        self._pause: asyncio.TimerHandle | None = None

    def watch(self, on_news: Callable[[], None]) -> None:
        """`on_news` must call `read`."""
        self._on_news = on_news
        self._loop.add_reader(self._links, on_news)
        if not self._pause:
            self._loop.add_reader(self._routes, on_news)

    def read(self) -> News:
        news = _read(self._links, LOST)
        if not self._pause:
            news += _read(self._routes, LOST_ROUTES)
            if (LOST_ROUTES, b"") in news:
                self._loop.remove_reader(self._routes)
                self._pause = self._loop.call_later(_PAUSE, self._resume)
        return news

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        for channel in (self._links, self._routes):
            self._loop.remove_reader(channel)
            channel.close()

    def _resume(self) -> None:
        self._pause = None
        if self._on_news:
            self.watch(self._on_news)


def _read(channel: socket.socket, lost: int) -> News:
    news: News = []
    while True:
        try:
            for kind, _, body in receive(channel):
                news.append((kind, body))
                if len(news) >= _MOST_AT_ONCE:
                    return [*news, (lost, b"")]
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            news.append((lost, b""))
        else:
            return news


def _subscribe(groups: int, writer: int) -> socket.socket:
    """With a socket filter, so that the echo of our own changes does not wake us."""
    channel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    steps = [
        (_LOAD_WORD, 0, 0, _SENDER_OFFSET),
        (_JUMP_IF_EQUAL, 0, 1, socket.htonl(writer)),
        (_RETURN, 0, 0, 0),
        (_RETURN, 0, 0, 0xFFFFFFFF),
    ]
    program = array("B", b"".join(struct.pack("=HBBI", *step) for step in steps))
    channel.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", len(steps), program.buffer_info()[0]))
    channel.bind((0, groups))
    return channel
