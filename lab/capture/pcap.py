"""The routers' datagrams in a pcap or pcapng file, whichever tool wrote it."""

import socket
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import dpkt

from lab.errors import BadInput
from routerd.protocol.codec import UDP_PORT

ETHERNET = 1

_LINK_TYPES: dict[int, Callable[[bytes], Any]] = {
    ETHERNET: lambda frame: dpkt.ethernet.Ethernet(frame).data,
    101: dpkt.ip.IP,
    113: lambda frame: dpkt.sll.SLL(frame).data,  # this and the next are what `tcpdump -i any` writes
    276: lambda frame: dpkt.sll2.SLL2(frame).data,
}
_UNREADABLE = (dpkt.Error, ValueError, IndexError, struct.error, MemoryError)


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
    """A damaged file yields all that precedes the damage, and then raises `BadInput`."""
    frames = None
    try:
        with path.open("rb") as file:
            reader, frames = dpkt.pcap.UniversalReader(file), 0
            if (link_type := reader.datalink()) not in _LINK_TYPES:
                raise BadInput(f"{path}: link type {link_type} is not Ethernet, raw IP or Linux's cooked capture")
            for time, frame in reader:
                frames += 1
                if datagram := control_datagram(time, frame, link_type):
                    yield datagram
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except BadInput:
        raise
    except _UNREADABLE:
        cause = "not a pcap or pcapng file" if frames is None else f"cut off or damaged after packet {frames}"
        raise BadInput(f"{path}: {cause}") from None
