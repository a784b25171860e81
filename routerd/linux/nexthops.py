"""Has zebra send a group of equal-cost next hops again, once a member that the kernel dropped from it is back.

Linux takes an interface that goes down out of every group, and tells nobody. FRR 8.4 goes on using the group as if it
were whole, so traffic would stay off a link that has woken. But zebra rewrites any group that somebody else has
written. So routerd writes the group just as it is.
"""

import socket
import struct
from collections.abc import Container
from contextlib import closing

from routerd.linux.netlink import REPLACE, Netlink, attribute, attributes, read_u32, u32

_NEW_NEXT_HOP, _GET_NEXT_HOP = 104, 106
_HEADER = struct.Struct("=BBBBI")
_MEMBER = struct.Struct("=I4x")
_ID, _GROUP, _INTERFACE = 1, 2, 5
_ZEBRA = 11


class ZebraGroups:
    def __init__(self) -> None:
        self._whole: dict[int, list[int]] = {}
        """The interface of each member of each group, as of when it had the most."""

    def mend(self, working: Container[int]) -> None:
        """Due after each change of routes. `working` holds the indexes of the interfaces that have an adjacency."""
        objects = [
            dict(attributes(body, _HEADER.size))
            for body in Netlink.scan(_GET_NEXT_HOP, _HEADER.pack(socket.AF_UNSPEC, 0, 0, 0, 0))
            if _HEADER.unpack_from(body)[2] == _ZEBRA
        ]
        interface_of = {read_u32(each[_ID]): read_u32(each[_INTERFACE]) for each in objects if _INTERFACE in each}
        groups = {read_u32(each[_ID]): each[_GROUP] for each in objects if _GROUP in each}
        before, self._whole = self._whole, {}
        for id, members in groups.items():
            present = [interface_of.get(member, 0) for (member,) in _MEMBER.iter_unpack(members)]
            whole = self._whole[id] = max(present, before.get(id, []), key=len)
            if any(interface in working for interface in set(whole).difference(present)):
                _rewrite(id, members)


def _rewrite(id: int, members: bytes) -> None:
    body = _HEADER.pack(socket.AF_UNSPEC, 0, _ZEBRA, 0, 0) + u32(_ID, id) + attribute(_GROUP, members)
    with closing(Netlink()) as netlink:
        netlink.execute([(_NEW_NEXT_HOP, REPLACE, body)])  # it fails only if zebra has just deleted the group
