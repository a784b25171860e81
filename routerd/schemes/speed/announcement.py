"""The coordinator's selection on its way to the other routers.

It is a note and no directive: next hops follow from the links that sleep alone, so it is no reason to plan anew.
"""

import zlib
from typing import Self

from msgspec import Struct

from routerd.model.limits import MAX_DATABASE
from routerd.protocol.codec import pack, unpack
from routerd.protocol.lsa import Count
from routerd.routing.topology import Topology
from routerd.schemes.speed.selection import Selection


class Announcement(Struct, frozen=True, array_like=True):
    topology: bytes
    """The digest of that in which the links are numbered."""
    asleep: tuple[Count, ...]
    packed_reasons: bytes
    """They are much alike, and would be nine tenths of the note if they were not compressed."""

    @classmethod
    def of(cls, topology: Topology, selection: Selection) -> Self:
        reasons = [selection.reasons[link] for link in range(len(topology.links))]
        return cls(topology.digest, tuple(sorted(selection.asleep)), zlib.compress(pack(reasons)))

    def reasons(self) -> list[str]:
        """By link."""
        return unpack(zlib.decompressobj().decompress(self.packed_reasons, MAX_DATABASE), list[str])
