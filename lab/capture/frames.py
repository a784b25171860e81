"""The frames in a pcap or pcapng file (draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng).

dpkt's readers take the first interface's link type and clock for every packet, and pass over a file's broken end.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

_PCAP_MAGIC = {0xA1B2C3D4: (10**6, "IIII"), 0xA1B23C4D: (10**9, "IIII"), 0xA1B2CD34: (10**6, "IIII8x")}
"""Ticks in a second, and the layout of a record's header."""
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_END_OF_OPTIONS, _RESOLUTION, _OFFSET = 0, 9, 14
_LARGEST_RECORD = 1 << 27
_LATEST = 2**32
"""Seconds: the year 2106, where pcap's own times end."""


class Frame(NamedTuple):
    time: float
    link_type: int
    data: bytes


class NotACapture(ValueError):
    pass


class Damaged(ValueError):
    """Its text says how."""


class _Interface(NamedTuple):
    link_type: int
    snap_length: int
    ticks: int
    """In a second."""
    offset: int

    def time(self, stamp: int) -> float:
        if not 0 <= (time := self.offset + stamp / self.ticks) <= _LATEST:
            raise Damaged("damaged: a packet's time is out of range")
        return time


def read_frames(file: BinaryIO) -> Iterator[Frame]:
    head = file.read(24)
    if len(head) == 24:
        if head.startswith(_SECTION) and head[8:12] in _BYTE_ORDERS:
            return _pcapng(file, head)
        for order in "<>":
            magic, link_type = struct.unpack(f"{order}I16xI", head)
            if magic in _PCAP_MAGIC:
                ticks, layout = _PCAP_MAGIC[magic]
                return _pcap(file, struct.Struct(order + layout), ticks, link_type & 0xFFFF)
    raise NotACapture


def _pcap(file: BinaryIO, header: struct.Struct, ticks: int, link_type: int) -> Iterator[Frame]:
    while head := file.read(header.size):
        seconds, fraction, size, _ = header.unpack(_completed(file, head, header.size))
        yield Frame(seconds + fraction / ticks, link_type, _completed(file, b"", size))


def _pcapng(file: BinaryIO, head: bytes) -> Iterator[Frame]:
    """Each section has its own byte order and interfaces, and each interface its own link type and clock."""
    order, time = "<", 0.0
    interfaces: list[_Interface] = []
    while head:
        head = _completed(file, head, 12)
        try:
            if head.startswith(_SECTION):
                order, interfaces = _BYTE_ORDERS[head[8:12]], []
            kind, body = _block(file, head, order)
            if kind == _INTERFACE:
                interfaces.append(_interface(body, order))
            elif kind in (_ENHANCED_PACKET, _OLD_PACKET):
                layout = "IIII" if kind == _ENHANCED_PACKET else "H2xIII"
                number, high, low, size = struct.unpack_from(order + layout, body)
                time = interfaces[number].time(high << 32 | low)
                yield Frame(time, interfaces[number].link_type, *struct.unpack_from(f"{size}s", body, 20))
            elif kind == _SIMPLE_PACKET:  # It has no time, and is given that of the packet before.
                (size,) = struct.unpack_from(f"{order}I", body)
                yield Frame(time, interfaces[0].link_type, body[4:][: min(size, interfaces[0].snap_length or size)])
        except IndexError:
            raise Damaged("damaged: a packet is from an interface that the file does not describe") from None
        except (KeyError, struct.error):
            raise Damaged("damaged: a block does not hold what its kind requires") from None
        head = file.read(12)


def _block(file: BinaryIO, head: bytes, order: str) -> tuple[int, bytes]:
    """Its kind and body. Its length stands at both ends."""
    kind, length = struct.unpack_from(f"{order}II", head)
    block = _completed(file, head, length)
    if length != len(block) or block[4:8] != block[-4:]:
        raise Damaged("damaged: a block's length is wrong")
    return kind, block[8:-4]


def _interface(body: bytes, order: str) -> _Interface:
    link_type, snap_length = struct.unpack_from(f"{order}H2xI", body)
    ticks, offset, at = 10**6, 0, 8
    while at < len(body):
        code, size = struct.unpack_from(f"{order}HH", body, at)
        if code == _END_OF_OPTIONS:
            break
        if code == _RESOLUTION:
            (exponent,) = struct.unpack_from("B", body, at + 4)
            ticks = 2 ** (exponent & 0x7F) if exponent & 0x80 else 10**exponent
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(link_type, snap_length, ticks, offset)


def _completed(file: BinaryIO, start: bytes, size: int) -> bytes:
    """`start`, and what follows it in the file, up to `size` bytes in all."""
    if size > _LARGEST_RECORD:
        raise Damaged("damaged: a record's length is wrong")
    whole = start + file.read(max(size - len(start), 0))
    if len(whole) < size:
        raise Damaged("cut off")
    return whole
