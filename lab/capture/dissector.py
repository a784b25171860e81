"""Datagrams to packets, and runs of segments to the messages that they carry. No key is needed, and none is checked."""

import math
import re
from enum import Enum
from typing import Any

import msgspec

from lab.capture.pcap import Datagram
from routerd.protocol.channel import Reassembler
from routerd.protocol.codec import Malformed, read_packet, unpack
from routerd.protocol.lsa import BODY_TYPES, Traffic
from routerd.protocol.messages import FibAck, Hello, Message, Packet, Segment, Update, Version

_MESSAGE_START = re.compile(rb"\x00...[\x91-\x9f][\x00-\x1f]", re.DOTALL)
"""A length, then the head of a msgpack array and its tag."""
_PRINTED = {"fib-ack": "progress", "state": "mark"}
"""What the manual calls these messages and fields in a decoded capture."""


class Hurry(msgspec.Struct, frozen=True, array_like=True, tag=9):
    """No router sends it, but captures of protocol version 1 may hold it."""

    version: Version
    destinations: tuple[int, ...]


class Dissector:
    """A capture may begin in the middle of a stream or miss a segment. Reading then resumes at the next message."""

    def __init__(self) -> None:
        self._streams: dict[tuple[str, str, int, int], Reassembler] = {}

    def dissect(self, datagram: Datagram) -> dict[str, Any]:
        """As JSON values. A message is listed with the segment that completes it."""
        head = {"time": datagram.time, "source": datagram.source, "destination": datagram.destination}
        try:
            packet = read_packet(datagram.payload)
        except Malformed as error:
            return head | {"type": "malformed", "reason": f"{error.kind}: {error}"}
        head |= {"session": packet.session, "echo": packet.echo, "serial": packet.serial}
        body = packet.body
        if isinstance(body, Hello):
            return {**head, "type": "hello", **_plain(body)}
        messages = [_described(message) for message in self._reassemble(datagram, packet, body)]
        numbers = {"number": body.number, "expected": body.expected, "bytes": len(body.data)}
        return {**head, "type": "segment" if body.data else "ack", **numbers, "messages": messages}

    def _reassemble(self, datagram: Datagram, packet: Packet, segment: Segment) -> list[Message]:
        forth = (datagram.source, datagram.destination, packet.session, packet.echo)
        back = (datagram.destination, datagram.source, packet.echo, packet.session)
        if back in self._streams and segment.expected > self._streams[back].expected:
            del self._streams[back]  # The receiver has a segment that we never saw, so it will not come again.
        if forth not in self._streams:
            if not _MESSAGE_START.match(segment.data):
                return []
            self._streams[forth] = Reassembler(segment.number, Message | Hurry)
        try:
            return self._streams[forth].feed(segment)
        except Malformed:
            del self._streams[forth]
            return []


def _described(message: Message) -> dict[str, Any]:
    name = re.sub("(?<=.)([A-Z])", r"-\1", type(message).__name__).lower()
    fields: dict[str, Any] = {
        "type": _PRINTED.get(name, name),
        **_plain(message),
    }
    if isinstance(message, Update):
        fields["body"] = _opened(message.body, BODY_TYPES[message.kind]) if message.body else None
    elif isinstance(message, FibAck):
        fields["destinations"] = int.from_bytes(message.destinations).bit_count()
    return fields


def _opened(data: bytes, shape: object) -> Any:
    try:
        return _plain(unpack(data, shape))
    except (Malformed, RecursionError):
        return data.hex()


def _plain(value: object, name: str = "") -> Any:
    """On the wire, structures are bare arrays. This gives their fields their names back."""
    match value:
        case Traffic():
            demand = dict(zip(value.routers(), value.demand().tolist(), strict=True))
            return _plain({"load": value.load, "demand": demand})
        case msgspec.Struct():
            fields = msgspec.structs.asdict(value)
            return {_PRINTED.get(field, field): _plain(item, field) for field, item in fields.items()}
        case Enum():
            return value.name.lower()
        case bytes():
            return _opened(value, Any) if name == "payload" and value else value.hex()
        case tuple() | list():
            return [_plain(item) for item in value]
        case dict():
            return {str(key): _plain(item) for key, item in value.items()}
        case float():
            return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else repr(value)
