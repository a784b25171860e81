"""Sets of destinations as the bits of an integer, so that one walk over the graph serves all of them at once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from routerd.model.arrays import np
from routerd.routing.topology import Bools

Mask: TypeAlias = int

_DIGITS = bytes.maketrans(b"\0\1", b"01")


def everyone(routers: int) -> Mask:
    return (1 << routers) - 1


def members(mask: Mask) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def mask_of(flags: Iterable[bool]) -> Mask:
    return int(bytes(flags)[::-1].translate(_DIGITS) or b"0", 2)


def union(masks: Iterable[Mask]) -> Mask:
    total = 0
    for mask in masks:
        total |= mask
    return total


def in_several(masks: Iterable[Mask]) -> Mask:
    once = twice = 0
    for mask in masks:
        twice |= once & mask
        once |= mask
    return twice


def pack(rows: Bools) -> list[Mask]:
    packed, width = np.packbits(rows, axis=1, bitorder="little").tobytes(), (rows.shape[1] + 7) // 8
    return [int.from_bytes(packed[row * width : (row + 1) * width], "little") for row in range(len(rows))]


def unpack(masks: Sequence[Mask], routers: int) -> Bools:
    width = (routers + 7) // 8
    packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), dtype=np.uint8)
    return np.unpackbits(packed.reshape(len(masks), width), axis=1, count=routers, bitorder="little").view(bool)
