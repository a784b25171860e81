"""The kernel's news of interfaces, addresses, rules, settings and routes.

Routes have a socket of their own, which is ignored for a while when it overflows. So a BGP speaker that loads a full
table can neither keep the daemon busy nor crowd out the news of a failed link.

pyroute2 decodes the news straight from the socket. Its own reader would queue without bound, and cannot say when all
news so far has been read, which tells an operator's change of a port from ours.
"""

import asyncio
import errno
import socket
import struct
from array import array
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from routerd.linux.iproute import Answer
from routerd.linux.netlink import Reply, datagrams, split

_INTERFACES = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
_RULES = rtnl.RTMGRP_IPV4_RULE | rtnl.RTMGRP_IPV6_RULE
_ROUTES = rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE
_SETTINGS = 1 << 23 | 1 << 24
"""RTNLGRP_IPV4_NETCONF and RTNLGRP_IPV6_NETCONF: an interface's sysctls, such as `forwarding`."""
SETTINGS_NEWS = (80, 81)
"""RTM_NEWNETCONF and RTM_DELNETCONF."""

_MOST_AT_ONCE = 1000
_PAUSE = 1.0
_SO_ATTACH_FILTER = 26
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_SENDER_OFFSET = 12
_WHOLE = 0xFFFFFFFF
"""How many bytes of a message a filter lets through."""

_Item = TypeVar("_Item")


class News(NamedTuple, Generic[_Item]):
    items: list[_Item]
    is_complete: bool = True
    """If not, its subject must be read again."""


class Monitor:
    def __init__(self, writer: int) -> None:
        """`writer` is the netlink address from which our own routes are written."""
        self._loop = asyncio.get_running_loop()
        self._marshal = MarshalRtnl()
        self._general = subscribe(_INTERFACES | _RULES | _SETTINGS)
        self._routes = subscribe(_ROUTES)
        ignore_sender(self._routes, writer)
        self._on_news: Callable[[], None] | None = None
        self._pause: asyncio.TimerHandle | None = None

    def watch(self, on_news: Callable[[], None]) -> None:
        """`on_news` is called in each turn of the loop until the news has been read."""
        self._on_news = on_news
        self._loop.add_reader(self._general, on_news)
        if not self._pause:
            self._loop.add_reader(self._routes, on_news)

    def read(self) -> News[Answer]:
        """All but that of routes."""
        return read_news(self._general, self._marshal.parse)

    def read_routes(self) -> News[Reply]:
        if self._pause:
            return News([])
        news = read_news(self._routes, split)
        if not news.is_complete:
            self._loop.remove_reader(self._routes)
            self._pause = self._loop.call_later(_PAUSE, self._resume)
        return news

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        for channel in (self._general, self._routes):
            self._loop.remove_reader(channel)
            channel.close()

    def _resume(self) -> None:
        self._pause = None
        if self._on_news:
            self.watch(self._on_news)


def subscribe(groups: int, subject: int = socket.NETLINK_ROUTE) -> socket.socket:
    channel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, subject)
    channel.bind((0, groups))
    return channel


def read_news(channel: socket.socket, decode: Callable[[bytes], Iterable[_Item]]) -> News[_Item]:
    items: list[_Item] = []
    is_complete = True
    while True:
        try:
            for datagram in datagrams(channel):
                items += decode(datagram)
                if len(items) >= _MOST_AT_ONCE:
                    return News(items, is_complete=False)
            return News(items, is_complete)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            is_complete = False


def ignore_sender(channel: socket.socket, sender: int) -> None:
    """With a socket filter, so that the echo of our own changes does not wake us."""
    filter_by_word(channel, _SENDER_OFFSET, struct.pack("=I", sender), keep=False)


def filter_by_word(channel: socket.socket, offset: int, word: bytes, keep: bool) -> None:
    """Have the kernel keep only the messages with these four bytes at the offset, or else drop only those."""
    steps = [
        (_LOAD_WORD, 0, 0, offset),
        (_JUMP_IF_EQUAL, 0, 1, int.from_bytes(word)),
        (_RETURN, 0, 0, _WHOLE if keep else 0),
        (_RETURN, 0, 0, 0 if keep else _WHOLE),
    ]
    program = array("B", b"".join(struct.pack("=HBBI", *step) for step in steps))
    address, _ = program.buffer_info()
    channel.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), address))
