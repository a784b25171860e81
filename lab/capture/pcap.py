"""The routers' datagrams in a pcap or pcapng file, whichever tool wrote it."""

import socket
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import dpkt

from lab.capture.frames import Damaged, NotACapture, read_frames
from lab.errors import BadInput
from lab.text import count
from routerd.protocol.codec import UDP_PORT

ETHERNET = 1

_LINK_TYPES: dict[int, Callable[[bytes], Any]] = {
    ETHERNET: lambda frame: dpkt.ethernet.Ethernet(frame).data,
    101: dpkt.ip.IP,
    228: dpkt.ip.IP,
    113: lambda frame: dpkt.sll.SLL(frame).data,  # this and the next are what `tcpdump -i any` writes
    276: lambda frame: dpkt.sll2.SLL2(frame).data,
}
_UNREADABLE = (dpkt.Error, ValueError, IndexError, struct.error, MemoryError, RecursionError)


class Datagram(NamedTuple):
    time: float
    source: str
    destination: str
    payload: bytes


def control_datagram(time: float, frame: bytes, link_type: int = ETHERNET) -> Datagram | None:
    """None for any other kind of frame."""
    if UDP_PORT.to_bytes(2) not in frame[:128]:  # spares most traffic the parsing
        return None
    try:
        packet = _LINK_TYPES[link_type](frame)
    except _UNREADABLE:
        return None
    if isinstance(packet, dpkt.ip.IP) and isinstance(packet.data, dpkt.udp.UDP) and packet.data.dport == UDP_PORT:
        return Datagram(float(time), socket.inet_ntoa(packet.src), socket.inet_ntoa(packet.dst), packet.data.data)
    return None


def read_datagrams(path: Path) -> Iterator[Datagram]:
    """Yields all that can be read, and then raises `BadInput` if the file holds more."""
    frames, problems = 0, []
    foreign: Counter[int] = Counter()
    try:
        with path.open("rb") as file:
            for time, link_type, frame in read_frames(file):
                frames += 1
                if link_type not in _LINK_TYPES:
                    foreign[link_type] += 1
                elif datagram := control_datagram(time, frame, link_type):
                    yield datagram
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except NotACapture:
        raise BadInput(f"{path}: not a pcap or pcapng file") from None
    except Damaged as damage:
        problems.append(f"after packet {frames} the file is {damage}")
    for link_type, packets in foreign.items():
        cause = f"link type {link_type} is not Ethernet, raw IP or Linux's cooked capture"
        problems.append(f"left out {count(packets, 'packet')}: {cause}")
    if problems:
        raise BadInput(f"{path}: {'; '.join(problems)}")
