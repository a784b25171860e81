"""Records the protocol's packets as they enter each wire, from before the first daemon starts."""

import asyncio
import ctypes
import socket
import struct
from pathlib import Path

from lab.emulator.fabric.layout import wire_name
from lab.emulator.system.namespaces import Namespace
from lab.logs.packets import PacketFile
from lab.model.network import Network
from routerd.protocol.codec import UDP_PORT

_ETH_P_ALL, _ETH_P_IP = 0x0003, 0x0800
_SO_ATTACH_FILTER, _SO_TIMESTAMP = 26, 29
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23
_LOAD_BYTE, _LOAD_HALF, _JUMP_IF_EQUAL, _RETURN = 0x30, 0x28, 0x15, 0x06
_IP_PROTOCOL_AT, _UDP_DESTINATION_AT = 9, 22
_LARGEST = 65535
_FILTER = (
    (_LOAD_BYTE, 0, 0, _IP_PROTOCOL_AT),
    (_JUMP_IF_EQUAL, 0, 3, socket.IPPROTO_UDP),
    (_LOAD_HALF, 0, 0, _UDP_DESTINATION_AT),
    (_JUMP_IF_EQUAL, 0, 1, UDP_PORT),
    (_RETURN, 0, 0, _LARGEST),
    (_RETURN, 0, 0, 0),
)
"""In classic BPF, so that the traffic never leaves the kernel. The daemons use no IP options."""
_TIMEVAL = struct.Struct("ll")
_BUFFER = 1 << 24
_AT_ONCE = 1000
"""Packets, after which the supervisor's other work gets a turn."""


class Wiretap:
    def __init__(self, middle: Namespace, network: Network, path: Path) -> None:
        self._file = PacketFile(path, network)
        self._arcs = {wire_name(*divmod(arc, 2)): arc for arc in range(2 * len(network.links))}
        self._missed = 0
        self._trouble: str | None = None
        with middle.entered():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_ALL))
        program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in _FILTER))
        self._socket.setsockopt(
            socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(_FILTER), ctypes.addressof(program))
        )
        self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        self._socket.setblocking(False)

    def start(self) -> None:
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def notices(self) -> list[str]:
        _, missed = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        self._missed += missed
        notices = [self._trouble] if self._trouble else []
        return [*notices, "some of the protocol's packets came too fast to be captured"] if self._missed else notices

    def _read(self) -> None:
        for _ in range(_AT_ONCE):
            try:
                packet, [(_, _, stamp)], _, (interface, kind, *_) = self._socket.recvmsg(
                    _LARGEST, socket.CMSG_SPACE(_TIMEVAL.size)
                )
            except BlockingIOError:
                break
            if kind == _ETH_P_IP and interface in self._arcs:
                seconds, microseconds = _TIMEVAL.unpack(stamp)
                self._file.add(seconds + microseconds / 1e6, self._arcs[interface], packet)
        try:
            self._file.flush()
        except OSError as error:
            self._trouble = f"the capture ended early: {error.strerror}"
            asyncio.get_running_loop().remove_reader(self._socket)
