"""The network as a graph. Equal databases give equal topologies, numbered alike on every router.

Routers and links are numbered by their place in `routers` and `links`. Link `i` has two arcs: `2 * i` from its first
end to its second, and `2 * i + 1` back. So `arc // 2` is an arc's link and `arc ^ 1` its reverse.

Routes lead to targets. Each router is a target, under its own number. After those comes a target for each set of
routers that announce a prefix together, such as the exits that have a default route.
"""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from heapq import nsmallest
from itertools import chain
from typing import NamedTuple, TypeAlias

from routerd.model.arrays import Bools as Bools
from routerd.model.arrays import Floats as Floats
from routerd.model.arrays import Ints as Ints
from routerd.model.arrays import np
from routerd.model.config import Card, DestinationId, Port, RouterId
from routerd.model.limits import MAX_TARGETS, STUB_WEIGHT
from routerd.model.parts import Parts, connected_parts
from routerd.protocol.codec import digest_of
from routerd.protocol.messages import Path

LinkId: TypeAlias = tuple[RouterId, Port]
"""A link's first end. Unlike a link's number, it keeps its meaning when the topology changes."""
LinkSet: TypeAlias = frozenset[int]
"""Link numbers of one topology."""

DEFAULT_ROUTE, IPV6_DEFAULT_ROUTE = "0.0.0.0/0", "::/0"
DEFAULT_ROUTES = frozenset({DEFAULT_ROUTE, IPV6_DEFAULT_ROUTE})
"""A router that announces one is an exit."""
EXIT = "@exit"
"""The name of the nearest exit, as a destination."""
_FIRST_SHARED_ID = 2**32


class Node(NamedTuple):
    id: RouterId
    name: str
    prefixes: tuple[str, ...] = ()
    priority: int = 128
    builds_bypasses: bool = True
    unwraps: bool = True
    """Whether a tunnel may end at it."""

    @property
    def rank(self) -> tuple[int, RouterId]:
        """The router with the lowest is the coordinator."""
        return -self.priority, self.id


class Destination(NamedTuple):
    """A target, in the terms that keep their meaning when the topology changes."""

    id: DestinationId
    name: str
    prefixes: tuple[str, ...]
    routers: tuple[int, ...]
    """Traffic goes to the nearest of these."""


class End(NamedTuple):
    """One end of a link, and the direction that leaves it."""

    router: RouterId
    port: Port
    weight: float
    capacity: float
    delay: float = 0.0
    card: Card = Card()
    bundle: str = ""
    held: bool = False


Link: TypeAlias = tuple[End, End]

IS_HELD = "one of its ends holds it awake"
"""A scheme's reason for one of `Topology.held`."""


class Group(NamedTuple):
    """A shared-risk link group (RFC 4202, section 2.3): links that fail together."""

    name: str
    links: LinkSet


@dataclass(frozen=True, eq=False)
class Topology:
    """Working links, sleeping ones included. Routers are sorted by id and links by their ends, lower end first.

    A link is one cable, so each member of a bundle is a link.
    """

    routers: tuple[Node, ...]
    links: tuple[Link, ...]
    groups: tuple[Group, ...] = ()
    """Sorted by name. They decide no next hop, so the digest leaves them out."""

    @cached_property
    def digest(self) -> bytes:
        return digest_of((self.routers, self.links))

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
    def destinations(self) -> tuple[Destination, ...]:
        """By target."""
        return _destinations(self)

    @cached_property
    def targets(self) -> tuple[tuple[int, ...], ...]:
        """The routers of each."""
        return tuple(destination.routers for destination in self.destinations)

    @cached_property
    def target_of(self) -> dict[DestinationId, int]:
        return {destination.id: target for target, destination in enumerate(self.destinations)}

    @cached_property
    def targets_at(self) -> list[int]:
        """For each router, the targets that traffic has reached once it is there, as the bits of an integer."""
        reached = [0] * len(self.routers)
        for target, routers in enumerate(self.targets):
            for router in routers:
                reached[router] |= 1 << target
        return reached

    @property
    def has_shared_prefixes(self) -> bool:
        return len(self.targets) > len(self.routers)

    @cached_property
    def exit(self) -> int | None:
        """The target that has the default route."""
        return next((target for target, each in enumerate(self.destinations) if DEFAULT_ROUTE in each.prefixes), None)

    @cached_property
    def held(self) -> LinkSet:
        """The links that either end keeps awake, whatever the traffic. A scheme plans around them."""
        return frozenset(link for link, (first, second) in enumerate(self.links) if first.held or second.held)

    @cached_property
    def bundles(self) -> tuple[LinkSet, ...]:
        """Those with more than one member."""
        members: dict[object, set[int]] = {}
        for link, (first, second) in enumerate(self.links):
            if first.bundle or second.bundle:
                members.setdefault((first.router, first.bundle, second.router, second.bundle), set()).add(link)
        return tuple(frozenset(links) for links in members.values() if len(links) > 1)

    @cached_property
    def _bundle_by_member(self) -> dict[int, LinkSet]:
        return {link: bundle for bundle in self.bundles for link in bundle}

    @cached_property
    def risks(self) -> tuple[Group, ...]:
        """The groups, and then the line cards that have more than one port."""
        cards: dict[tuple[int, str], set[int]] = {}
        for arc, end in enumerate(self.arcs):
            if end.card.name:
                cards.setdefault((self.tails[arc], end.card.name), set()).add(arc // 2)
        return self.groups + tuple(
            Group(f"{self.routers[router].name} card {card}", frozenset(links))
            for (router, card), links in sorted(cards.items())
            if len(links) > 1
        )

    @cached_property
    def risks_of(self) -> list[list[LinkSet]]:
        """For each link, the links of each of `risks` that it is in."""
        found: list[list[LinkSet]] = [[] for _ in self.links]
        for _, links in self.risks:
            for link in links:
                found[link].append(links)
        return found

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
        return self.leaders[0]

    @cached_property
    def leaders(self) -> tuple[RouterId, ...]:
        """The coordinator, and then its stand-by, which would succeed it."""
        return tuple(node.id for node in nsmallest(2, self.routers, key=lambda node: node.rank))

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

    def bundle_of(self, link: int) -> LinkSet:
        """The members of a link's bundle, or the link alone."""
        return self._bundle_by_member.get(link) or frozenset({link})

    def arc_share(self, arc: int, without: LinkSet) -> float:
        """How much of one next hop an arc is. The members that are left of a bundle make one, by their capacities."""
        if arc // 2 in without:
            return 0.0
        left = sorted(self.bundle_of(arc // 2) - without)
        return self.arcs[arc].capacity / sum(self.arcs[2 * link + arc % 2].capacity for link in left)

    def arc_shares(self, without: LinkSet) -> Floats:
        shares = self.arcs_without(without).astype(float)
        for link in self._bundle_by_member:
            for arc in (2 * link, 2 * link + 1):
                shares[arc] = self.arc_share(arc, without)
        return shares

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


def shared_id(prefix: str) -> DestinationId:
    """Shared prefixes are named after the first of them, so that their id outlasts the loss of an announcer."""
    return _FIRST_SHARED_ID + int.from_bytes(hashlib.blake2b(prefix.encode(), digest_size=7).digest())


def shared_name(prefixes: Collection[str]) -> str:
    return min(prefixes) if DEFAULT_ROUTES.isdisjoint(prefixes) else EXIT


def is_shared(destination: DestinationId) -> bool:
    return destination >= _FIRST_SHARED_ID


def _destinations(topology: Topology) -> tuple[Destination, ...]:
    announcers: dict[str, list[int]] = {}
    for router, node in enumerate(topology.routers):
        for prefix in dict.fromkeys(node.prefixes):
            announcers.setdefault(prefix, []).append(router)

    def takes_transit(router: int) -> bool:
        return any(topology.arcs[arc].weight < STUB_WEIGHT for arc, _ in topology.leaving[router])

    prefixes: dict[tuple[int, ...], list[str]] = {(router,): [] for router in range(len(topology.routers))}
    for prefix, announcing in announcers.items():
        routers = tuple(announcing)
        if len(routers) > 1:
            routers = tuple(filter(takes_transit, routers)) or routers  # one that is leaving hands its traffic over
        if routers not in prefixes and len(prefixes) == MAX_TARGETS:
            routers = routers[:1]
        prefixes.setdefault(routers, []).append(prefix)

    def destination(routers: tuple[int, ...], own: list[str]) -> Destination:
        if len(routers) > 1:
            return Destination(shared_id(min(own)), shared_name(own), tuple(own), routers)
        node = topology.routers[routers[0]]
        return Destination(node.id, node.name, tuple(own), routers)

    return tuple(destination(routers, own) for routers, own in prefixes.items())


@lru_cache(maxsize=8)
def is_connected(topology: Topology, without: LinkSet) -> bool:
    return not any(topology.parts(without))
