"""A program that runs inside a router, and writes what passes its interfaces to standard output as a pcap.

Its socket is bound to no interface, so it goes on through a link's sleep. It ends when its standard input does.
"""

import math
import select
import socket
import struct
import sys
import time
from collections.abc import Iterator

import dpkt
import msgspec

from routerd.protocol.codec import UDP_PORT

SNAP_LENGTH = 65535

_ETH_P_ALL = 0x0003
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("ll")


class Order(msgspec.Struct, frozen=True):
    interfaces: frozenset[str]
    control_only: bool = False
    count: int | None = None
    seconds: float | None = None


def _frames(tap: socket.socket, seconds: float) -> Iterator[tuple[float, str, bytes]]:
    """Each frame with the kernel's time for it, and its interface."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        readable, _, _ = select.select([tap, sys.stdin], [], [], min(left, 60))
        if sys.stdin in readable:
            return
        if readable:
            frame, [(_, _, stamp)], _, (interface, *_) = tap.recvmsg(SNAP_LENGTH, socket.CMSG_SPACE(_TIMEVAL.size))
            whole, micro = _TIMEVAL.unpack(stamp)
            yield whole + micro / 1e6, interface, frame


def _is_control(frame: bytes) -> bool:
    """By offsets, as this runs for each packet of a loaded link. The daemons use no IP options."""
    return frame[12:15] == b"\x08\x00\x45" and frame[23] == socket.IPPROTO_UDP and frame[36:38] == UDP_PORT.to_bytes(2)


def sniff(order: Order) -> int:
    """Returns how many frames the kernel dropped because they were not read in time."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL)) as tap:
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
        writer, taken = dpkt.pcap.Writer(sys.stdout.buffer, snaplen=SNAP_LENGTH), 0
        sys.stdout.flush()
        for stamp, interface, frame in _frames(tap, order.seconds or math.inf):
            if interface in order.interfaces and (not order.control_only or _is_control(frame)):
                writer.writepkt(frame, stamp)
                sys.stdout.flush()
                if (taken := taken + 1) == order.count:
                    break
        _, dropped = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        return int(dropped)


if __name__ == "__main__":
    print(sniff(msgspec.json.decode(sys.argv[1], type=Order)), file=sys.stderr)
