"""A run's `packets.pcapng` (draft-ietf-opsawg-pcapng): each direction of each link is an interface, named for it."""

import socket
import struct
from pathlib import Path

from lab.files import append_whole
from lab.model.deployment import link_address
from lab.model.network import Network
from routerd.protocol.codec import UDP_PORT

FILE_NAME = "packets.pcapng"

_SECTION, _INTERFACE, _ENHANCED_PACKET = 0x0A0D0D0A, 1, 6
_BYTE_ORDER_MAGIC, _VERSION, _UNKNOWN_LENGTH = 0x1A2B3C4D, (1, 0), -1
_RAW_IPV4, _NO_LIMIT = 228, 0
"""Not 101, for raw IP of either version: libpcap refuses a file with several interfaces of that type."""
_NAME, _END_OF_OPTIONS = 2, bytes(4)
_IPV4_WITHOUT_OPTIONS, _CS6, _TTL = 0x45, 0xC0, 1
_IP_HEADER, _UDP_HEADER = struct.Struct("!BBH4xBBH4s4s"), struct.Struct("!HHH2x")


class PacketFile:
    def __init__(self, path: Path, network: Network) -> None:
        self._path = path
        self._blocks = [_block(_SECTION, struct.pack("<IHHq", _BYTE_ORDER_MAGIC, *_VERSION, _UNKNOWN_LENGTH))]
        self._interfaces: dict[int, int] = {}
        self.network = network
        path.write_bytes(b"")
        self.flush()

    def add(self, time: float, arc: int, packet: bytes) -> None:
        """An IP packet, as it enters the wire."""
        if arc not in self._interfaces:
            self._describe(arc)
        high, low = divmod(round(time * 1e6), 1 << 32)
        header = struct.pack("<IIIII", self._interfaces[arc], high, low, len(packet), len(packet))
        self._blocks.append(_block(_ENHANCED_PACKET, header + packet))

    def add_datagram(self, time: float, arc: int, datagram: bytes) -> None:
        """In the headers that a daemon's kernel would have put around it."""
        source, target = (socket.inet_aton(link_address(*divmod(each, 2))) for each in (arc, arc ^ 1))
        udp = _UDP_HEADER.pack(UDP_PORT, UDP_PORT, _UDP_HEADER.size + len(datagram)) + datagram
        fields = _IPV4_WITHOUT_OPTIONS, _CS6, _IP_HEADER.size + len(udp), _TTL, socket.IPPROTO_UDP
        checksum = -int.from_bytes(_IP_HEADER.pack(*fields, 0, source, target)) % 0xFFFF  # RFC 1071
        self.add(time, arc, _IP_HEADER.pack(*fields, checksum, source, target) + udp)

    def flush(self) -> None:
        blocks, self._blocks = self._blocks, []
        if blocks:
            append_whole(self._path, b"".join(blocks))

    def _describe(self, arc: int) -> None:
        self._interfaces[arc] = len(self._interfaces)
        ends = self.network.links[arc // 2].ends
        name = ">".join(self.network.names[ends[each % 2]] for each in (arc, arc ^ 1)).encode(errors="replace")
        options = struct.pack("<HH", _NAME, len(name)) + _padded(name) + _END_OF_OPTIONS
        self._blocks.append(_block(_INTERFACE, struct.pack("<H2xI", _RAW_IPV4, _NO_LIMIT) + options))


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % 4)


def _block(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length
