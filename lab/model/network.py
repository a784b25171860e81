"""A network of routers and links. A router's id, like a link's, is its index."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

from lab.errors import BadInput, suggestion
from lab.model.elements import NOTHING, Elements
from routerd.model.config import Card
from routerd.model.parts import connected_parts
from routerd.routing.topology import EXIT as EXIT

DEFAULT_CAPACITY = 10_000.0
ANY_EXIT = -1
"""The nearest exit, where a target is a router's number. So it indexes the last column of a matrix."""

Protocol: TypeAlias = Literal["ospf", "isis"]


@dataclass(frozen=True)
class Router:
    name: str
    lat: float | None = None
    lon: float | None = None
    cards: Mapping[str, Card] = field(default_factory=dict)


@dataclass(frozen=True)
class Link:
    ends: tuple[int, int]
    capacity: float = DEFAULT_CAPACITY
    """Mbit/s, each way, of all its members together."""
    weight: tuple[float, float] = (10.0, 10.0)
    """From the first end to the second, then back."""
    delay: float = 0.0
    """Seconds."""
    cards: tuple[str | None, str | None] = (None, None)
    """The card at each end, among its router's `cards`; None for a card of its own."""
    groups: tuple[str, ...] = ()
    """Its shared-risk link groups (RFC 4202, section 2.3): links that fail together, as those in one duct do."""
    members: int = 1
    """The cables of a bundle, which is one link to routing."""
    module_watts: float | None = None
    """Of one optical module, of which each member has one at each end. None leaves it to the power model."""
    interfaces: tuple[str | None, str | None] = (None, None)
    """What the user's own routers call it at each end."""
    bundle: str = ""
    """In `Network.cables`, the bundle that it is a member of. Only links between the same routers are compared."""

    @property
    def member_capacity(self) -> float:
        return self.capacity / self.members

    def reversed(self) -> "Link":
        """The same link, named from its other end."""
        return replace(self, **{name: getattr(self, name)[::-1] for name in ("ends", "weight", "cards", "interfaces")})


@dataclass(frozen=True)
class Network:
    name: str
    routers: tuple[Router, ...]
    links: tuple[Link, ...]
    exits: tuple[int, ...] = ()
    """The routers at which traffic may leave for the rest of the Internet."""
    protocol: Protocol | None = None
    """What the user's own routers speak, where the network's file tells."""
    removed: Elements = NOTHING
    """What `apply` has taken out of a running lab. It keeps its place, so that nothing else gets another number."""

    @cached_property
    def present(self) -> Elements:
        return Elements(frozenset(range(len(self.routers))), frozenset(range(len(self.links)))) - self.removed

    def without(self, elements: Elements) -> "Network":
        """With these removed too, and the links of these routers."""
        if not elements:
            return self
        attached = frozenset(link for router in elements.routers for link, _ in self.ports[router])
        exits = tuple(router for router in self.exits if router not in elements.exits | elements.routers)
        return replace(self, exits=exits, removed=self.removed | Elements(elements.routers, elements.links | attached))

    def compact(self) -> "Network":
        """What is present, numbered afresh."""
        if not self.removed:
            return self
        links = tuple(self.links[link] for link in sorted(self.present.links))
        return replace(self, links=links, removed=NOTHING).only(sorted(self.present.routers))

    @cached_property
    def cables(self) -> "Network":
        """With a link for each member of a bundle, one after the other. This is what a lab builds."""
        if all(link.members == 1 for link in self.links):
            return self
        cables: list[Link] = []
        bundles: Counter[frozenset[int]] = Counter()
        for link in self.links:
            if link.members == 1:
                cables.append(link)
                continue
            bundles[frozenset(link.ends)] += 1
            name = f"bundle{bundles[frozenset(link.ends)]}"
            cables += [replace(link, capacity=link.member_capacity, members=1, bundle=name)] * link.members
        return replace(self, links=tuple(cables))

    def bundled(self) -> "Network":
        """The reverse of `cables`."""
        links = (
            replace(link, capacity=link.capacity * len(cables), members=link.members * len(cables), bundle="")
            for index, link in enumerate(self.links)
            if index == (cables := self.siblings(index))[0]
        )
        return replace(self, links=tuple(links))

    def siblings(self, cable: int) -> list[int]:
        """The members of a link's bundle, or the link alone."""
        link = self.links[cable]
        if not link.bundle:
            return [cable]
        parallel = (other for other, _ in self.ports[link.ends[0]] if link.ends[1] in self.links[other].ends)
        return [other for other in parallel if self.links[other].bundle == link.bundle]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(router.name for router in self.routers)

    @cached_property
    def ports(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        """For each router, the (link, end) behind each of its ports."""
        ports: list[list[tuple[int, int]]] = [[] for _ in self.routers]
        for index, link in enumerate(self.links):
            for end, router in enumerate(link.ends):
                ports[router].append((index, end))
        return tuple(map(tuple, ports))

    @cached_property
    def parts(self) -> tuple[tuple[int, ...], ...]:
        """The routers of each connected part, largest first."""
        parts: dict[int, list[int]] = {}
        for router, part in enumerate(connected_parts(len(self.routers), (link.ends for link in self.links))):
            parts.setdefault(part, []).append(router)
        return tuple(sorted(map(tuple, parts.values()), key=len, reverse=True))

    @cached_property
    def groups(self) -> Mapping[str, tuple[int, ...]]:
        """The links of each shared-risk group, in order of first appearance."""
        groups: dict[str, list[int]] = {}
        for index, link in enumerate(self.links):
            for group in link.groups:
                groups.setdefault(group, []).append(index)
        return {group: tuple(links) for group, links in groups.items()}

    def only(self, routers: Sequence[int]) -> "Network":
        """These routers, numbered afresh, and the links among them."""
        number = {router: index for index, router in enumerate(routers)}
        links = (
            replace(link, ends=(number[link.ends[0]], number[link.ends[1]]))
            for link in self.links
            if all(end in number for end in link.ends)
        )
        exits = tuple(number[router] for router in self.exits if router in number)
        return replace(self, routers=tuple(self.routers[router] for router in routers), links=tuple(links), exits=exits)

    def with_exits(self, names: Iterable[str]) -> "Network":
        return replace(self, exits=tuple(sorted(set(map(self.router_id, names)))))

    def exit_id(self, name: str) -> int:
        if (router := self.router_id(name)) not in self.exits:
            exits = ", ".join(self.names[each] for each in self.exits)
            hint = f"the exits are {exits}" if exits else "name the exits in the network's file, or with --exits"
            raise BadInput(f"{name!r} is not an exit; {hint}")
        return router

    def target_id(self, name: str) -> int:
        """A router's number, or `ANY_EXIT`."""
        if name != EXIT or name in self.names:
            return self.router_id(name)
        if not self.exits:
            raise BadInput(f"{EXIT} needs exits; name them in the network's file, or with --exits")
        return ANY_EXIT

    def target_name(self, target: int) -> str:
        return EXIT if target == ANY_EXIT else self.names[target]

    def router_id(self, name: str) -> int:
        if name not in self.names:
            raise BadInput(f"unknown router {name!r}{suggestion(name, self.names)}")
        if (router := self.names.index(name)) in self.removed.routers:
            raise BadInput(f"the router {name!r} has been removed")
        return router

    def links_between(self, first: str, second: str, which: int | None = None) -> list[int]:
        """`which` picks one of several, counted from 1."""
        ends = {self.router_id(first), self.router_id(second)}
        links = [index for index in sorted(self.present.links) if set(self.links[index].ends) == ends]
        if not links:
            raise BadInput(f"there is no link between {first!r} and {second!r}")
        if which is not None and not 1 <= which <= len(links):
            raise BadInput(f"there is no link {which} between {first!r} and {second!r}: they have {len(links)}")
        return links if which is None else [links[which - 1]]

    def links_in(self, group: str) -> list[int]:
        if group not in self.groups:
            hint = suggestion(group, self.groups) if self.groups else "; no link of this network has `groups`"
            raise BadInput(f"unknown group {group!r}{hint}")
        return list(self.groups[group])

    def links_on(self, name: str, card: str) -> list[int]:
        """Those with a port on this line card of this router."""
        router = self.router_id(name)
        if card not in (cards := self.routers[router].cards):
            hint = suggestion(card, cards) or (f"; it has {', '.join(cards)}" if cards else "; it has no `cards`")
            raise BadInput(f"router {name!r} has no card {card!r}{hint}")
        links = [link for link, end in self.ports[router] if self.links[link].cards[end] == card]
        if not links:
            raise BadInput(f"no link has a port on the card {card!r} of {name!r}")
        return links

    def link_name(self, link: int) -> str:
        return "–".join(self.names[router] for router in self.links[link].ends)
