"""Bytes to typed values and back. A datagram is a version byte, a packet in msgpack, and a truncated HMAC."""

import hmac
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from typing import Any, TypeVar, overload

import msgspec

from routerd.model.limits import MAX_DATAGRAM
from routerd.protocol.messages import Packet

UDP_PORT = 6689
VERSION = 1
_VERSION_BYTE = bytes([VERSION])
_TAG_BYTES, _BLOCK_BYTES = 16, 64

T = TypeVar("T")


class Malformed(ValueError):
    """Bytes that must be dropped. `kind` is one word, under which they are counted."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def _from_numpy(value: Any) -> object:
    if not hasattr(value, "tolist"):
        raise TypeError(f"a {type(value).__name__} cannot be sent")
    return value.tolist()


pack = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode


@overload
def unpack(data: bytes, shape: type[T]) -> T: ...
@overload
def unpack(data: bytes, shape: object) -> Any: ...
def unpack(data: bytes, shape: Any) -> Any:
    return unpacker(shape)(data)


@cache
def unpacker(shape: Any) -> Callable[[bytes | bytearray], Any]:
    """Decodes and checks in one pass, so nothing is built from bytes of the wrong shape."""
    decode = msgspec.msgpack.Decoder(shape).decode

    def unpack(data: bytes | bytearray) -> Any:
        try:
            return decode(data)
        except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError) as error:
            raise Malformed("ill-typed", str(error) or type(error).__name__) from None

    return unpack


_unpack_packet: Callable[[bytes], Packet] = unpacker(Packet)


def read_packet(datagram: bytes) -> Packet:
    """Decode a datagram without asking who made it, as for a capture."""
    _check_frame(datagram)
    return _unpack_packet(datagram[1:-_TAG_BYTES])


class PacketAuthenticator:
    """Authenticates one direction of one link. The tag covers both addresses, so it is void on any other."""

    def __init__(self, key: str, source: str, destination: str) -> None:
        own_key = hmac.digest(key.encode(), f"{source}>{destination}".encode(), "sha256").ljust(_BLOCK_BYTES, b"\0")
        # RFC 2104, section 4: the padded keys are hashed once. `hmac` takes twice as long over a short datagram.
        self._inner, self._outer = (sha256(bytes(byte ^ pad for byte in own_key)) for pad in (0x36, 0x5C))

    def close(self, packet: Packet) -> bytes:
        return self.sign(_VERSION_BYTE + pack(packet))

    def sign(self, content: bytes) -> bytes:
        inner, outer = self._inner.copy(), self._outer.copy()
        inner.update(content)
        outer.update(inner.digest())
        return content + outer.digest()[:_TAG_BYTES]

    def open(self, datagram: bytes) -> Packet:
        _check_frame(datagram)
        if not hmac.compare_digest(self.sign(datagram[:-_TAG_BYTES]), datagram):
            raise Malformed("unauthentic", "the HMAC is wrong: another key, other addresses, or damage")
        return _unpack_packet(datagram[1:-_TAG_BYTES])


def _check_frame(datagram: bytes) -> None:
    if len(datagram) > MAX_DATAGRAM:
        raise Malformed("oversized", f"{len(datagram)} bytes, over the limit of {MAX_DATAGRAM}")
    if len(datagram) <= 1 + _TAG_BYTES:
        raise Malformed("truncated", f"only {len(datagram)} bytes")
    if datagram[0] != VERSION:
        raise Malformed("version", f"protocol version {datagram[0]}, not {VERSION}")
