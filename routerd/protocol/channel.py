"""A reliable, ordered stream of messages between two neighbors, cut into segments that fit a datagram.

Flooding, ordered installation, explicit paths and schemes all ride on it, so loss is dealt with in one place.

It is a small TCP. The sender numbers segments and keeps at most `WINDOW` in flight. Each segment carries the number
that its sender expects next, which acknowledges all before it (RFC 9293, section 3.4). On a timeout only the oldest is
sent again; an acknowledgement that then stops short shows the next loss (RFC 6582, section 3.2). If the neighbor is
heard and yet the oldest is lost again and again, the link is very lossy, and each timeout sends all that is in flight.
There is no congestion control, as the stream crosses one link. A channel ends with its adjacency, and the layers
above then start over.
"""

import struct
from collections import deque
from math import inf

from routerd.model.limits import MAX_BACKLOG, MAX_DATAGRAM, MAX_MESSAGE, WINDOW
from routerd.protocol.codec import Malformed, pack, unpack
from routerd.protocol.messages import Message, Segment

SEGMENT_BYTES = MAX_DATAGRAM - 80
"""What the largest packet header and the HMAC leave."""
_LENGTH = struct.Struct("!I")
_ATTEMPTS_IF_LOSSY = 4


class Reassembler:
    """The receiving half: segments in any order go in, messages come out. Each is its length, then msgpack."""

    def __init__(self, expected: int = 0, shape: object = Message) -> None:
        self.expected, self._shape = expected, shape
        self._early: dict[int, bytes] = {}
        self._stream = bytearray()

    @property
    def has_gap(self) -> bool:
        return bool(self._early)

    def feed(self, segment: Segment) -> list[Message]:
        early, stream = self._early, self._stream
        if segment.data and 0 <= segment.number - self.expected < WINDOW:
            early[segment.number] = segment.data
        while self.expected in early:
            stream += early.pop(self.expected)
            self.expected += 1
        messages = []
        while (size := len(stream)) >= _LENGTH.size:
            (length,) = _LENGTH.unpack_from(stream)
            if length > MAX_MESSAGE:
                raise Malformed("oversized", f"a message of {length} bytes, over the limit of {MAX_MESSAGE}")
            if size < (end := _LENGTH.size + length):
                break
            messages.append(unpack(stream[_LENGTH.size : end], self._shape))
            del stream[:end]
        return messages


class Channel:
    def __init__(self, retransmit: float) -> None:
        self.retransmissions = 0
        self.retransmit = retransmit
        self._attempts = 0
        """Retransmissions of the oldest segment in flight."""
        self._lossy = False
        self._incoming = Reassembler()
        self._unsent = bytearray()
        self._in_flight: deque[bytes] = deque()
        self._first_sent_at: deque[float] = deque()
        self._oldest = 0
        """The number of the first segment in flight."""
        self._recovering_until = 0
        self._acknowledged = 0
        self._waiting_since = self._acknowledge_at = inf
        """The timeout counts from the first, so that it shrinks with `retransmit` once a shortage of CPU is over."""

    @property
    def deadline(self) -> float:
        """When `segments` next has any."""
        if self._unsent and len(self._in_flight) < WINDOW:
            return -inf
        return min(self._waiting_since + self.retransmit, self._acknowledge_at)

    @property
    def has_room(self) -> bool:
        """Whether a message written now would leave at once."""
        return len(self._unsent) < (WINDOW - len(self._in_flight)) * SEGMENT_BYTES

    @property
    def idle(self) -> bool:
        return not self._unsent and not self._in_flight

    @property
    def overflowed(self) -> bool:
        return len(self._unsent) > MAX_BACKLOG

    @property
    def unacknowledged_since(self) -> float:
        """When the oldest segment in flight was first sent."""
        return self._first_sent_at[0] if self._first_sent_at else inf

    def write(self, message: Message) -> None:
        data = pack(message)
        self._unsent += _LENGTH.pack(len(data)) + data

    def note_neighbor_heard(self) -> None:
        """So it is not merely short of CPU, which more retransmissions would make worse."""
        self._lossy |= self._attempts >= _ATTEMPTS_IF_LOSSY

    def receive(self, segment: Segment, now: float) -> list[Message]:
        if 0 < segment.expected - self._oldest <= len(self._in_flight):
            self._take_acknowledgement(segment.expected, now)
        elif self._attempts:
            self.note_neighbor_heard()
        if not segment.data:
            return []
        incoming = self._incoming
        in_order = segment.number == incoming.expected and not incoming.has_gap
        messages = incoming.feed(segment)
        # An acknowledgement waits a little for data to ride on, unless the sender is likely to be stuck.
        if not in_order or incoming.expected - self._acknowledged >= WINDOW // 2:
            self._acknowledge_at = now
        elif self._acknowledge_at == inf:
            self._acknowledge_at = now + self.retransmit / 3
        return messages

    def segments(self, now: float) -> list[Segment]:
        """What is due: a retransmission, new data, or else a bare acknowledgement."""
        expected = self._incoming.expected
        due: list[Segment] = []
        if now >= self._waiting_since + self.retransmit:
            again = self._in_flight if self._lossy else [self._in_flight[0]]
            due += (Segment(number, expected, data) for number, data in enumerate(again, self._oldest))
            self._recovering_until = self._oldest + len(self._in_flight)
            self._waiting_since = now
            self.retransmissions += len(again)
            self._attempts += 1
        while self._unsent and len(self._in_flight) < WINDOW:
            data = bytes(self._unsent[:SEGMENT_BYTES])
            del self._unsent[:SEGMENT_BYTES]
            due.append(Segment(self._oldest + len(self._in_flight), expected, data))
            self._in_flight.append(data)
            self._first_sent_at.append(now)
            if self._waiting_since == inf:
                self._waiting_since = now
        if not due and now >= self._acknowledge_at:
            due.append(Segment(0, expected, b""))
        if due:
            self._acknowledged, self._acknowledge_at = expected, inf
        return due

    def _take_acknowledgement(self, expected: int, now: float) -> None:
        self._attempts = 0
        while self._oldest < expected:
            self._in_flight.popleft()
            self._first_sent_at.popleft()
            self._oldest += 1
        if not self._in_flight:
            self._waiting_since, self._lossy = inf, False
        elif expected < self._recovering_until:
            self._waiting_since = -inf  # RFC 6582: a partial acknowledgement shows the next loss
        else:
            self._waiting_since = now
