"""Bytes to typed values and back. A datagram is a version byte, a packet in msgpack, and a truncated HMAC."""

import hmac
from functools import lru_cache
from hashlib import blake2b, sha256
from typing import Any, TypeVar, overload

import msgpack
import msgspec

from routerd.model.limits import MAX_DATAGRAM
from routerd.protocol.messages import Packet

UDP_PORT = 6689
VERSION = 2
"""Routers of different versions refuse each other."""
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


def _as_map(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    try:
        return dict(pairs)
    except TypeError:  # a key was a tuple, and has arrived as a list
        return {_hashable(key): value for key, value in pairs}


def _hashable(key: object) -> object:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


_BINARY = (bytes, bytearray, memoryview)
_packer = msgpack.Packer()


def pack(value: object) -> bytes:
    data: bytes = _packer.pack(msgspec.to_builtins(value, builtin_types=_BINARY, enc_hook=_from_numpy))
    return data


def digest_of(value: object) -> bytes:
    """Of the bytes that `pack` gives. They are never sent, and msgspec makes them without a copy of the value."""
    return blake2b(msgspec.msgpack.encode(value, enc_hook=_from_numpy), digest_size=16).digest()


@overload
def unpack(data: bytes | bytearray, shape: type[T]) -> T: ...
@overload
def unpack(data: bytes | bytearray, shape: object) -> Any: ...
def unpack(data: bytes | bytearray, shape: Any) -> Any:
    """msgpack reads the bytes, and msgspec checks that what they hold has the shape."""
    try:
        if len(data) > MAX_DATAGRAM:
            _check_lengths(data)
        plain = msgpack.unpackb(data, strict_map_key=False, object_pairs_hook=_as_map)
        return msgspec.convert([plain], _holder(shape), builtin_types=_BINARY).value
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException) as error:
        cause = str(error).replace(" - at `$[0]`", "").replace("`$[0]", "`$")
        raise Malformed("ill-typed", cause or type(error).__name__) from None


@lru_cache(maxsize=64)
def _holder(shape: Any) -> Any:
    """msgspec analyses a struct once, but a union or a list at every call, which takes far longer than the check."""
    return msgspec.defstruct("Holder", [("value", shape)], array_like=True)


def _check_lengths(data: bytes | bytearray) -> None:
    """msgpack makes room for an array before it reads it, so nested arrays that lie could claim gigabytes."""
    reader = msgpack.Unpacker()
    reader.feed(data)
    reader.skip()


def read_packet(datagram: bytes) -> Packet:
    """Decode a datagram of a capture: of any version so far, and without asking who made it."""
    _check_frame(datagram)
    if not 1 <= datagram[0] <= VERSION:
        raise Malformed("version", f"protocol version {datagram[0]}, not {VERSION}")
    return unpack(datagram[1:-_TAG_BYTES], Packet)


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
        if datagram[0] != VERSION:
            raise Malformed("version", f"the neighbor speaks protocol version {datagram[0]}, and this router {VERSION}")
        if not hmac.compare_digest(self.sign(datagram[:-_TAG_BYTES]), datagram):
            raise Malformed("unauthentic", "the HMAC is wrong: another key, other addresses, or damage")
        return unpack(datagram[1:-_TAG_BYTES], Packet)


def _check_frame(datagram: bytes) -> None:
    if len(datagram) > MAX_DATAGRAM:
        raise Malformed("oversized", f"{len(datagram)} bytes, over the limit of {MAX_DATAGRAM}")
    if len(datagram) <= 1 + _TAG_BYTES:
        raise Malformed("truncated", f"only {len(datagram)} bytes")
