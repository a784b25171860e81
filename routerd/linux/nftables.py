"""As much of nftables' netlink interface (linux/netfilter/nf_tables.h) as the daemon's one table needs."""

import socket
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count

from routerd.linux.constants import NFT_TABLE
from routerd.linux.monitor import ignore_sender, read_news, subscribe
from routerd.linux.netlink import (
    APPEND,
    CREATE,
    Message,
    Netlink,
    attribute,
    attributes,
    nested,
    raise_first,
    split,
    text,
)

PREROUTING, INPUT, FORWARD, OUTPUT, POSTROUTING = range(5)
DROP, ACCEPT, RETURN, _JUMP = 0, 1, -5, -3
PRIORITY, INPUT_NAME, OUTPUT_NAME, PROTOCOL = 2, 6, 7, 16
NETWORK_HEADER, TRANSPORT_HEADER = 1, 2
ADDRESS, IPV6_ADDRESS, INTERFACE_NAME = (7, 4), (8, 16), (41, 16)
"""The type, as `nft` numbers them, and the length of a set's keys."""
LANDMARK = "unwrapping"
"""A chain by which a table of ours is told from somebody else's with the same name."""

_NETFILTER = 12
_NEWS = 1 << 6
"""NFNLGRP_NFTABLES."""
_SUBSYSTEM = 10
_BEGIN, _END = 16, 17
_NEW_TABLE, _DELETE_TABLE, _NEW_CHAIN, _GET_CHAIN, _NEW_RULE, _DELETE_RULE, _NEW_SET = 0, 2, 3, 4, 6, 8, 9
_NEW_ELEMENTS, _GET_ELEMENTS, _DELETE_ELEMENTS = 12, 13, 14
_TABLE_NAME, _CHAIN_NAME = 1, 3
_INTERNET_CHECKSUM, _IPV4_CHECKSUM_OFFSET = 1, 10
_REGISTER = 1
_IPV4 = struct.pack("!BBH", socket.AF_INET, 0, 0)
_ELEMENTS_PER_MESSAGE = 1024
_set_ids = count(1)


class Table:
    """The kernel's table of each family.

    It has no owner: an owned one would end with the process, and a firewall that was saved with it could not be loaded.
    """

    def __init__(self) -> None:
        self.news = subscribe(_NEWS, _NETFILTER)
        self._netlink = Netlink(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETFILTER))
        ignore_sender(self.news, self._netlink.bind())
        self._is_disturbed = False
        self._gathered: list[Message] | None = None

    def close(self) -> None:
        self.news.close()
        self._netlink.close()

    @property
    def is_disturbed(self) -> bool:
        """Whether somebody else has changed it since `forget_news`."""
        news = read_news(self.news, split)
        self._is_disturbed |= not news.is_complete or any(_is_about_us(body) for _, _, body in news.items)
        return self._is_disturbed

    def forget_news(self) -> None:
        read_news(self.news, split)
        self._is_disturbed = False

    def is_somebody_elses(self) -> bool:
        chains = [body for body in self._netlink.dump(_SUBSYSTEM << 8 | _GET_CHAIN, bytes(4)) if _is_about_us(body)]
        ours = {body[0] for body in chains if text(_CHAIN_NAME, LANDMARK) in body}
        return any(body[0] not in ours for body in chains)

    @contextmanager
    def as_one_commit(self) -> Iterator[None]:
        gathered = self._gathered = []
        try:
            yield
        finally:
            self._gathered = None
        self.commit(gathered)

    def commit(self, messages: Sequence[Message]) -> None:
        """All or nothing. A table that is disturbed is due to be made anew, so its errors do not matter."""
        if self._gathered is not None:
            self._gathered += messages
            return
        batch = struct.pack("!BBH", 0, 0, _SUBSYSTEM)
        errors = self._netlink.transact([(_BEGIN, 0, batch), *messages, (_END, 0, batch)])
        if any(errors) and not self.is_disturbed:
            raise_first(errors)

    def counters(self, name: str, ipv6: bool = False) -> Iterator[tuple[bytes, int, int]]:
        """The key, bytes and packets of each element of a set."""
        for body in self._netlink.dump(*_request_for(name, ipv6)):
            if elements := dict(attributes(body, len(_IPV4))).get(3):
                yield from _layout(elements).iter_unpack(elements)


def _is_about_us(body: bytes) -> bool:
    """Every message about a table or its contents names the table first."""
    return body[0] in (socket.AF_INET, socket.AF_INET6) and body.startswith(text(_TABLE_NAME, NFT_TABLE), len(_IPV4))


@lru_cache(maxsize=256)
def _request_for(name: str, ipv6: bool) -> tuple[int, bytes]:
    request = _message(_GET_ELEMENTS, 0, text(2, name))
    kind, _, body = for_ipv6([request])[0] if ipv6 else request
    return kind, body


_layouts: dict[bytes, struct.Struct] = {}


def _layout(elements: bytes) -> struct.Struct:
    """The elements of one set differ only in their values, so where these lie is worked out once."""
    shape = elements[:12]  # the lengths of an element and of its key
    if shape not in _layouts:
        _, key, key_end = _locate(elements, 1, 1, 1)
        size, volume, volume_end = _locate(elements, 1, 7, 2, 1)
        _, packets, packets_end = _locate(elements, 1, 7, 2, 2)
        gaps = key, volume - key_end, packets - volume_end, size - packets_end
        _layouts[shape] = struct.Struct("!{1}x{0}s{2}xQ{3}xQ{4}x".format(key_end - key, *gaps))
    return _layouts[shape]


def _locate(data: bytes, *path: int) -> tuple[int, int, int]:
    """The length of the first attribute, and where the value starts and ends that `path` leads to inside it."""
    offset = end = 0
    for wanted in path:
        length, kind = struct.unpack_from("=HH", data, offset)
        while kind & 0x3FFF != wanted:
            offset += (length + 3) & ~3
            length, kind = struct.unpack_from("=HH", data, offset)
        offset, end = offset + 4, offset + length
    return struct.unpack_from("=H", data)[0], offset, end


def new_table() -> Message:
    return _message(_NEW_TABLE, CREATE)


def delete_table() -> list[Message]:
    """If there is one."""
    return [new_table(), _message(_DELETE_TABLE, 0)]


def for_ipv6(messages: Iterable[Message]) -> list[Message]:
    """The same changes, to the table of the family ip6."""
    return [(kind, flags, bytes([socket.AF_INET6]) + body[1:]) for kind, flags, body in messages]


def chain(name: str, hook: int | None = None, priority: int = 0) -> Message:
    return _message(_NEW_CHAIN, CREATE, text(_CHAIN_NAME, name), b"" if hook is None else _hook(hook, priority))


def rule(chain: str, *expressions: bytes) -> Message:
    return _message(_NEW_RULE, CREATE | APPEND, text(2, chain), nested(4, *expressions))


def flush(chain: str) -> Message:
    return _message(_DELETE_RULE, 0, text(2, chain))


def new_set(name: str, key: tuple[int, int], counted: bool = False) -> Message:
    shape = _number(4, key[0]) + _number(5, key[1]) + _number(10, next(_set_ids))
    # `nft list` takes the byte order of keys from here: host order for names, network order for addresses.
    order = attribute(13, struct.pack("=BBI", 0, 4, 1 if key == INTERFACE_NAME else 2))
    return _message(_NEW_SET, CREATE, text(2, name), shape, order, nested(17, text(1, "counter")) if counted else b"")


def add_elements(name: str, keys: Iterable[bytes]) -> Iterator[Message]:
    return _elements(_NEW_ELEMENTS, CREATE, name, list(keys))


def delete_elements(name: str, keys: Iterable[bytes]) -> Iterator[Message]:
    return _elements(_DELETE_ELEMENTS, 0, name, list(keys))


def meta(key: int) -> bytes:
    return _expression("meta", _number(1, _REGISTER), _number(2, key))


def payload(header: int, offset: int, length: int) -> bytes:
    return _expression("payload", _number(1, _REGISTER), _number(2, header), _number(3, offset), _number(4, length))


def udp_to(port: int) -> bytes:
    is_udp = meta(PROTOCOL) + equals(bytes([socket.IPPROTO_UDP]))
    return is_udp + payload(TRANSPORT_HEADER, 2, 2) + equals(port.to_bytes(2))


def masked(mask: bytes, then_flipped: bytes = b"") -> bytes:
    registers = _number(1, _REGISTER) + _number(2, _REGISTER)
    flipped = then_flipped or bytes(len(mask))
    return _expression("bitwise", registers, _number(3, len(mask)), _data(4, mask), _data(5, flipped))


def set_dscp(dscp: int) -> bytes:
    """`ip dscp set DSCP`. The checksum is mended for whole words, so the version and ECN are written too."""
    word = payload(NETWORK_HEADER, 0, 2) + masked(b"\xff\x03", (dscp << 2).to_bytes(2))
    place = _number(2, NETWORK_HEADER) + _number(3, 0) + _number(4, 2)
    checksum = _number(6, _INTERNET_CHECKSUM) + _number(7, _IPV4_CHECKSUM_OFFSET)
    return word + _expression("payload", _number(5, _REGISTER), place, checksum)


def equals(value: bytes) -> bytes:
    return _expression("cmp", _number(1, _REGISTER), _number(2, 0), _data(3, value))


def member(name: str) -> bytes:
    """Goes on only if the value is in the set, and adds the packet to that element's counter if it has one."""
    return _expression("lookup", text(1, name), _number(2, _REGISTER))


def verdict(code: int, target: bytes = b"") -> bytes:
    return _expression("immediate", _number(1, 0), nested(2, nested(2, _number(1, code & 0xFFFFFFFF), target)))


def jump(chain: str) -> bytes:
    return verdict(_JUMP, text(2, chain))


def _elements(kind: int, flags: int, name: str, keys: list[bytes]) -> Iterator[Message]:
    for start in range(0, len(keys), _ELEMENTS_PER_MESSAGE):
        some = (nested(1, _data(1, key)) for key in keys[start : start + _ELEMENTS_PER_MESSAGE])
        yield _message(kind, flags, text(2, name), nested(3, *some))


def _message(kind: int, flags: int, *parts: bytes) -> Message:
    return _SUBSYSTEM << 8 | kind, flags, _IPV4 + text(_TABLE_NAME, NFT_TABLE) + b"".join(parts)


def _hook(hook: int, priority: int) -> bytes:
    return nested(4, _number(1, hook), _number(2, priority)) + text(7, "filter")


def _expression(name: str, *parts: bytes) -> bytes:
    return nested(1, text(1, name), nested(2, *parts))


def _data(kind: int, value: bytes) -> bytes:
    return nested(kind, attribute(1, value))


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, value.to_bytes(4, "big"))
