"""The network as a graph. Equal databases give equal topologies, numbered alike on every router.

Routers and links are numbered by their place in `routers` and `links`. Link `i` has two arcs: `2 * i` from its first
end to its second, and `2 * i + 1` back. So `arc // 2` is an arc's link and `arc ^ 1` its reverse.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple, TypeAlias

from routerd.model.arrays import Bools as Bools
from routerd.model.arrays import Floats as Floats
from routerd.model.arrays import Ints as Ints
from routerd.model.arrays import np
from routerd.model.config import Card, Port, RouterId
from routerd.model.parts import Parts, connected_parts
from routerd.protocol.codec import pack
from routerd.protocol.messages import Path

LinkId: TypeAlias = tuple[RouterId, Port]
"""A link's first end. Unlike a link's number, it keeps its meaning when the topology changes."""
LinkSet: TypeAlias = frozenset[int]
"""Link numbers of one topology."""


class Node(NamedTuple):
    id: RouterId
    name: str
    prefixes: tuple[str, ...] = ()
    priority: int = 128

    @property
    def rank(self) -> tuple[int, RouterId]:
        """The router with the lowest is the coordinator."""
        return -self.priority, self.id


class End(NamedTuple):
    """One end of a link, and the direction that leaves it."""

    router: RouterId
    port: Port
    weight: float
    capacity: float
    delay: float = 0.0
    card: Card = Card()


Link: TypeAlias = tuple[End, End]


class Group(NamedTuple):
    """A shared-risk link group (RFC 4202, section 2.3): links that fail together."""

    name: str
    links: LinkSet


@dataclass(frozen=True, eq=False)
class Topology:
    """Working links, sleeping ones included. Routers are sorted by id and links by their ends, lower end first."""

    routers: tuple[Node, ...]
    links: tuple[Link, ...]
    groups: tuple[Group, ...] = ()
    """Sorted by name. They decide no next hop, so the digest leaves them out."""

    @cached_property
    def digest(self) -> bytes:
        return hashlib.blake2b(pack((self.routers, self.links)), digest_size=16).digest()

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Topology) and self.digest == other.digest and self.groups == other.groups
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def number(self) -> dict[RouterId, int]:
        return {node.id: number for number, node in enumerate(self.routers)}

    @cached_property
    def arcs(self) -> tuple[End, ...]:
        """The end that each arc leaves."""
        return tuple(chain.from_iterable(self.links))

    @cached_property
    def arc_at(self) -> dict[tuple[RouterId, Port], int]:
        return {(end.router, end.port): arc for arc, end in enumerate(self.arcs)}

    @cached_property
    def tails(self) -> list[int]:
        """The router that each arc leaves. The arrays below are for work on the whole network."""
        number = self.number
        return [number[end.router] for end in self.arcs]

    @cached_property
    def ends(self) -> list[tuple[int, int]]:
        """The two routers of each link."""
        return list(zip(self.tails[::2], self.tails[1::2], strict=True))

    @cached_property
    def tail(self) -> Ints:
        return np.array(self.tails, dtype=np.intp)

    @cached_property
    def head(self) -> Ints:
        return self.tail.reshape(-1, 2)[:, ::-1].ravel()

    @cached_property
    def port(self) -> Ints:
        return np.array([end.port for end in self.arcs], dtype=np.intp)

    @cached_property
    def weight(self) -> Floats:
        return np.array([end.weight for end in self.arcs], dtype=float)

    @cached_property
    def capacity(self) -> Floats:
        return np.array([end.capacity for end in self.arcs], dtype=float)

    @cached_property
    def delay(self) -> Floats:
        return np.array([end.delay for end in self.arcs], dtype=float)

    @cached_property
    def leaving(self) -> list[list[tuple[int, int]]]:
        """For each router, its (arc, neighbor) pairs."""
        pairs: list[list[tuple[int, int]]] = [[] for _ in self.routers]
        tails = self.tails
        for arc, tail in enumerate(tails):
            pairs[tail].append((arc, tails[arc ^ 1]))
        return pairs

    @cached_property
    def is_symmetric(self) -> bool:
        return all(first.weight == second.weight for first, second in self.links)

    @cached_property
    def coordinator(self) -> RouterId:
        return min(self.routers, key=lambda node: node.rank).id

    def link_id(self, link: int) -> LinkId:
        first = self.links[link][0]
        return first.router, first.port

    def link_numbers(self, ids: Iterable[LinkId]) -> LinkSet:
        """Links that are no longer in the topology are left out."""
        return frozenset(self.arc_at[link] // 2 for link in ids if link in self.arc_at)

    def link_name(self, link: int) -> str:
        return "–".join(self.routers[self.number[end.router]].name for end in self.links[link])

    def spell(self, arcs: Iterable[int]) -> Path:
        """A path in the form that keeps its meaning when the topology changes."""
        return tuple((self.arcs[arc].router, self.arcs[arc].port) for arc in arcs)

    def shared_risk(self, link: int) -> LinkSet:
        """The links that may fail with this one, itself included."""
        return frozenset({link}).union(*(links for _, links in self.groups if link in links))

    def arcs_without(self, links: Iterable[int]) -> Bools:
        """For each arc, whether it is left once `links` are taken away."""
        left = np.ones(len(self.links), dtype=bool)
        left[list(links)] = False
        return left.repeat(2)

    def parts(self, without: LinkSet = frozenset()) -> list[int]:
        """For each router, the lowest router that it is connected to."""
        return connected_parts(len(self.routers), (ends for link, ends in enumerate(self.ends) if link not in without))

    def reachable(self, start: int, without: LinkSet = frozenset()) -> set[int]:
        parts = self.parts(without)
        return {router for router, part in enumerate(parts) if part == parts[start]}

    def spanning_forest(self, preference: Iterable[int]) -> LinkSet:
        """Kruskal's algorithm, over the given links in the given order."""
        parts = Parts(len(self.routers))
        return frozenset(link for link in preference if parts.join(*self.ends[link]))


@lru_cache(maxsize=8)
def is_connected(topology: Topology, without: LinkSet) -> bool:
    return not any(topology.parts(without))
