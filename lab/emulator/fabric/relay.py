"""Delay for kernels without netem: one process that holds every link's frames until they are due.

Frames arrive in a ring shared with the kernel (packet(7), PACKET_RX_RING), since without root a socket's own buffer is
too small for a burst. The kernel stamps each as it arrives, so the time that it waits in the ring is part of its delay.
"""

import ctypes
import heapq
import mmap
import select
import socket
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from multiprocessing.connection import Connection

from lab.emulator.system.namespaces import Namespace, join
from lab.emulator.system.scheduling import go_first, wake_promptly
from lab.emulator.system.worker import Worker

_LATE = 0.002
_TOLERATED_LATE = 0.01
"""The share of all frames that may leave more than `_LATE` seconds late without a notice."""

_ETH_P_ALL = 0x0003
_SOL_PACKET = 263
_RX_RING, _STATISTICS, _VERSION, _VNET_HDR, _IGNORE_OUTGOING = 5, 6, 10, 15, 23
_TPACKET_V2 = 1
_SO_ATTACH_FILTER = 26
_VNET_HEADER = 10
"""Bytes of struct virtio_net_hdr. It goes before each frame, to pass on that veth has left the checksum undone."""

_SLOT_BYTES, _BLOCK_BYTES, _RING_BYTES = 2048, 1 << 16, 32 << 20
_SLOT = struct.Struct("=I4xIH2xII12xi")
"""struct tpacket2_hdr and sockaddr_ll: status, length, offset of the frame, seconds, nanoseconds and ifindex."""
_FILLED, _EMPTY = 1, bytes(4)
_BATCH = 64
"""Frames taken in between looks at what is due."""

Outlets = Mapping[int, tuple[str, float]]
"""By the ifindex at which frames arrive: the interface by which they leave, and after how many seconds."""


class Relay:
    def __init__(self, namespace: Namespace, first_index: int) -> None:
        """It takes the frames that arrive at the namespace's interfaces from this ifindex up."""
        self._worker = Worker("relay", lambda connection: _Queue(namespace, first_index).serve(connection))

    def hold(self, outlets: Outlets) -> None:
        """Due before any frame arrives at one of these. The others stay as they are."""
        self._worker.ask(outlets)

    def notices(self) -> list[str]:
        frames, late, dropped = self._worker.ask({})
        faults = [f"dropped {dropped:,} frames"] if dropped else []
        if late > _TOLERATED_LATE * frames:
            faults.append(f"held {late / frames:.0%} of the frames over {_LATE * 1000:g} ms too long")
        return [f"the relay that delays the links {fault}; the machine was too busy" for fault in faults]

    def close(self) -> None:
        self._worker.close()


class _Queue:
    def __init__(self, namespace: Namespace, first_index: int) -> None:
        join(namespace.path)
        self._outlets: dict[int, tuple[tuple[str, int], float]] = {}
        self._last_due: defaultdict[int, float] = defaultdict(float)
        self._tap = _tap(first_index)
        self._ring = mmap.mmap(self._tap.fileno(), _RING_BYTES)
        self._slot = 0
        self._senders = [_packet_socket(0)]
        self._held: list[tuple[float, int, bytes, tuple[str, int]]] = []
        """A heap of the time due, a serial number, the frame and its outlet."""
        self._frames = self._late = self._dropped = 0

    def hold(self, outlets: Outlets) -> None:
        self._outlets |= {index: ((name, 0), delay) for index, (name, delay) in outlets.items()}

    def serve(self, connection: Connection) -> None:
        go_first()
        wake_promptly()
        inputs = [self._tap.fileno(), connection.fileno()]
        while True:
            wait = max(self._held[0][0] - time.monotonic(), 0) if self._held else None
            readable, _, _ = select.select(inputs, [], [], wait)  # poll rounds up to milliseconds
            self._take_in()
            self._send_due()
            if connection.fileno() in readable:
                self.hold(connection.recv())
                self._dropped += struct.unpack("=4xI", self._tap.getsockopt(_SOL_PACKET, _STATISTICS, 8))[0]
                connection.send((self._frames, self._late, self._dropped))

    def _take_in(self) -> None:
        ring, wall_ahead = self._ring, time.time() - time.monotonic()  # in this order, an error only adds delay
        for _ in range(_BATCH):
            slot = self._slot
            if not int.from_bytes(ring[slot : slot + 4], sys.byteorder) & _FILLED:
                return
            _, length, start, seconds, nanoseconds, index = _SLOT.unpack_from(ring, slot)
            frame = ring[slot + start - _VNET_HEADER : slot + start + length]
            ring[slot : slot + 4] = _EMPTY
            self._slot = (slot + _SLOT_BYTES) % _RING_BYTES
            outlet, delay = self._outlets[index]
            arrived = min(seconds + nanoseconds / 1e9 - wall_ahead, time.monotonic())  # the wall clock may step back
            # Two clocks are never read at one instant, and their jitter must not reorder a link's frames.
            due = self._last_due[index] = max(arrived + delay, self._last_due[index])
            self._frames += 1
            heapq.heappush(self._held, (due, self._frames, frame, outlet))

    def _send_due(self) -> None:
        held, now = self._held, time.monotonic()
        while held and held[0][0] <= now:
            due, _, frame, outlet = heapq.heappop(held)
            self._late += now - due > _LATE
            self._send(frame, outlet)

    def _send(self, frame: bytes, outlet: tuple[str, int]) -> None:
        """A frame in a shaper's queue counts against its socket. One full queue must not stop the other links."""
        for sender in self._senders:
            try:
                sender.sendto(frame, outlet)
            except BlockingIOError:
                continue
            except OSError:  # the wire is cut or gone, or its shaper has dropped the frame
                pass
            return
        self._senders.insert(0, _packet_socket(0))
        self._send(frame, outlet)


def _packet_socket(protocol: int) -> socket.socket:
    channel = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(protocol))
    channel.setsockopt(_SOL_PACKET, _VNET_HDR, 1)
    return channel


def _tap(first_index: int) -> socket.socket:
    """One socket for all the interfaces from this one up: closing a packet socket takes the kernel milliseconds."""
    tap = _packet_socket(_ETH_P_ALL)
    program = (
        (0x20, 0, 0, 0xFFFFF008),  # ld ifidx
        (0x35, 0, 1, first_index),  # jge
        (0x06, 0, 0, _SLOT_BYTES),  # ret: keep the frame
        (0x06, 0, 0, 0),  # ret: pass it by
    )
    code = ctypes.create_string_buffer(b"".join(struct.pack("=HBBI", *instruction) for instruction in program))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)))
    tap.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
    tap.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
    shape = _BLOCK_BYTES, _RING_BYTES // _BLOCK_BYTES, _SLOT_BYTES, _RING_BYTES // _SLOT_BYTES
    tap.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("=4I", *shape))
    return tap
