"""What the OSPF daemon beside this router holds, with `igp: frr`. Ids and addresses are integers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

MAX_METRIC = 0xFFFF
"""The cost with which an operator drains a link or a router (RFC 6987)."""
DRAINED = MAX_METRIC - 1
"""The cost of a link that is drained for sleep. So the operator's own can always be told from it."""


class RouterLink(NamedTuple):
    """RFC 2328, appendix A.4.2."""

    kind: str
    """router, transit, stub or virtual."""
    id: int
    data: int
    """The interface's address, or its index if it is unnumbered. Of a stub network, the mask."""
    metric: int


class Segment(NamedTuple):
    """A network LSA."""

    address: int
    """The designated router's."""
    length: int
    routers: tuple[int, ...]


class External(NamedTuple):
    prefix: str
    router: int
    is_type_2: bool
    metric: int
    forwarding_address: int = 0


class Lsdb(NamedTuple):
    """Of one area."""

    routers: Mapping[int, tuple[RouterLink, ...]] = {}
    segments: tuple[Segment, ...] = ()
    externals: tuple[External, ...] = ()
    border_routers: tuple[int, ...] = ()
    """Those that are in another area too."""


class OspfInterface(NamedTuple):
    data: int
    """As in `RouterLink`."""
    cost: int
    """The operator's."""
    raised: int | None = None
    """The cost that stands in its place, by `SetCost`."""
    is_up: bool = True
    is_adjacent: bool = True
    in_use: bool = True
    """False only while its cost is raised, and the kernel has no route over it."""
    obstacle: str = ""
    """Why it must not sleep, if it must not."""


class KernelRoutes(NamedTuple):
    """Those that OSPF has made."""

    hops: Mapping[str, frozenset[int]] = {}
    """By prefix, the indexes of the interfaces."""
    index_of: Mapping[int, int] = {}
    """By address."""
    names: Mapping[int, str] = {}
    """By index."""


def facing(address: int, far_ends: Sequence[int]) -> int:
    """Which of parallel links' far ends has the longest prefix in common with this. Unnumbered ones go by order."""

    def distance(place: int) -> int:
        other = far_ends[place]
        return 0 if is_index(address) and is_index(other) else (address ^ other).bit_length()

    return min(range(len(far_ends)), key=distance)


def is_index(data: int) -> bool:
    """An unnumbered interface gives its index, which looks like an address in 0.0.0.0/8."""
    return data < 1 << 24
