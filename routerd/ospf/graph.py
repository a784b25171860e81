"""An OSPF area as its routers see it at present: with the costs that are in force, and without the sleeping links."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network
from itertools import combinations
from typing import NamedTuple, TypeAlias

from routerd.model.arrays import np
from routerd.model.config import RouterId
from routerd.model.ospf import DRAINED, KernelRoutes, Lsdb, RouterLink, Segment, facing
from routerd.protocol.codec import digest_of
from routerd.routing.drain import drain_steps
from routerd.routing.shortest_paths import distances_under, on_shortest_path
from routerd.routing.topology import Bools, End, Node, Topology

Announcers: TypeAlias = tuple[tuple[RouterId, int], ...]
"""The routers at which the routes to a prefix end, each with the metric that it adds."""


class _Offer(NamedTuple):
    prefix: str
    router: RouterId
    metric: int
    rank: int = 0
    """The lowest is preferred, whatever the distance."""


class OspfEnd(NamedTuple):
    router: RouterId
    data: int
    cost: int


class OspfLink(NamedTuple):
    first: OspfEnd
    second: OspfEnd
    segment: str = ""
    """The prefix of a network that more than two routers share. Each pair of them counts as a link."""

    @property
    def ends(self) -> tuple[OspfEnd, OspfEnd]:
        return self.first, self.second


class OspfGraph:
    """The part that one router can reach."""

    def __init__(self, lsdb: Lsdb, own: RouterId) -> None:
        self.lsdb, self._own = lsdb, own
        links = sorted([*_point_to_point(lsdb), *_over_segments(lsdb)])
        self.routers = _reachable(links, own)
        self.links = [link for link in links if link.first.router in self.routers]
        self.ends = [end for link in self.links for end in link.ends]
        """By arc."""
        self.arc_at = {(end.router, end.data): arc for arc, end in enumerate(self.ends)}

    @cached_property
    def digest(self) -> bytes:
        """A drained arc carries nothing, so it makes no difference whether it is there."""
        carrying = [end for end in self.ends if end.cost != DRAINED]
        return digest_of(carrying)

    @cached_property
    def prefixes(self) -> dict[str, Announcers]:
        """A route within the area goes before any external one."""
        return _preferred(self._external_offers()) | self._internal

    def destinations(self, link_addresses: set[int]) -> dict[RouterId, tuple[str, ...]]:
        """What each router announces at the lowest metric, but for links' own subnets, which go with each sleep."""
        addresses = sorted(link_addresses.union(end.data for end in self.ends))
        found: defaultdict[RouterId, list[str]] = defaultdict(list)
        for prefix, announcers in self.prefixes.items():
            if prefix in self._internal and _covers(prefix, addresses):
                continue
            lowest = min(metric for _, metric in announcers)
            for router, metric in announcers:
                if metric == lowest:
                    found[router].append(prefix)
        return {router: tuple(prefixes) for router, prefixes in found.items()}

    def cost(self, router: RouterId, data: int) -> int | None:
        """None unless both ends advertise the link."""
        arc = self.arc_at.get((router, data))
        return None if arc is None else self.ends[arc].cost

    def segment_at(self, router: RouterId, data: int) -> str:
        arc = self.arc_at.get((router, data))
        return "" if arc is None else self.links[arc // 2].segment

    def steps(self, data: int, start: int) -> list[int] | None:
        """The loop-free costs that lead an interface of this router from `start` to `DRAINED`, if it can be drained."""
        arc = self.arc_at[self._own, data]
        ends = [*self.ends[:arc], self.ends[arc]._replace(cost=start), *self.ends[arc + 1 :]]
        topology = self._topology_of(ends)
        own_subnet = {prefix for prefix in self.prefixes if _covers(prefix, [data])}
        shared = {each for prefix, each in self.prefixes.items() if len(each) > 1 and prefix not in own_subnet}
        by_number = [{topology.number[router]: metric for router, metric in each} for each in shared]
        steps = drain_steps(topology, arc // 2, DRAINED, shared=by_number)
        return None if steps is None else [round(costs[arc % 2]) for costs in steps]

    def stray_route(self, kernel: KernelRoutes) -> str | None:
        """A prefix that the kernel sends off the shortest paths. Using only some of them can make no loop."""
        own_arcs = [arc for arc, end in enumerate(self.ends) if end.router == self._own]
        indexes = np.array([kernel.index_of.get(self.ends[arc].data, self.ends[arc].data) for arc in own_arcs])
        expected = [frozenset(indexes[used].tolist()) for used in self._next_hops[own_arcs].T]
        for prefix, hops in kernel.hops.items():
            announcers = self.prefixes.get(prefix)
            if announcers and self._own not in dict(announcers) and not hops <= expected[self._columns[announcers]]:
                return prefix
        return None

    def routes_beyond(self, routers: set[RouterId]) -> object:
        """Equal for two graphs if all other routers than these have the same next hops in both."""
        arcs = [arc for arc, end in enumerate(self.ends) if end.router not in routers]
        if not arcs:
            return None
        places = [self.ends[arc][:2] for arc in arcs]
        columns = {prefix: self._columns[announcers] for prefix, announcers in self.prefixes.items()}
        hops = self._next_hops[arcs].T
        return places, {prefix: hops[column].tobytes() for prefix, column in columns.items()}

    @cached_property
    def _columns(self) -> dict[Announcers, int]:
        return {announcers: column for column, announcers in enumerate(dict.fromkeys(self.prefixes.values()))}

    @cached_property
    def _next_hops(self) -> Bools:
        """By [arc, column]."""
        topology = self._topology_of(self.ends)
        to_routers = distances_under(topology, topology.weight)
        distance = np.empty((len(self.routers), len(self._columns)))
        for announcers, column in self._columns.items():
            numbers = [topology.number[router] for router, _ in announcers]
            distance[:, column] = (to_routers[:, numbers] + [metric for _, metric in announcers]).min(axis=1)
        return on_shortest_path(topology, topology.weight, distance)

    def _topology_of(self, ends: list[OspfEnd]) -> Topology:
        arcs = [End(end.router, arc, max(end.cost, 1), capacity=1.0) for arc, end in enumerate(ends)]
        nodes = tuple(Node(router, router_name(router)) for router in sorted(self.routers))
        return Topology(nodes, tuple(zip(arcs[::2], arcs[1::2], strict=True)))

    @cached_property
    def _internal(self) -> dict[str, Announcers]:
        return _preferred(self._internal_offers())

    def _internal_offers(self) -> Iterator[_Offer]:
        segments = {segment.address: segment for segment in self.lsdb.segments}
        for router in self.routers:
            for link in self.lsdb.routers.get(router, ()):
                if link.kind == "stub":
                    yield _Offer(_prefix(link.id, link.data.bit_count()), router, link.metric)
                elif link.kind == "transit" and (segment := segments.get(link.id)):
                    yield _Offer(_prefix(segment.address, segment.length), router, link.metric)

    def _external_offers(self) -> Iterator[_Offer]:
        """RFC 2328, section 16.4. Type 1 goes before type 2, whose metric ranks it and is not added."""
        for prefix, origin, is_type_2, metric, via in self.lsdb.externals:
            if origin not in self.routers:
                continue
            for router, last in self._announcers_of(via) if via else [(origin, 0)]:
                yield _Offer(prefix, router, last, 1 + metric) if is_type_2 else _Offer(prefix, router, last + metric)

    def _announcers_of(self, address: int) -> Announcers:
        longest_first = (_prefix(address, length) for length in range(32, -1, -1))
        return next((self._internal[prefix] for prefix in longest_first if prefix in self._internal), ())


def _preferred(offers: Iterator[_Offer]) -> dict[str, Announcers]:
    ranked: defaultdict[str, defaultdict[int, dict[RouterId, int]]] = defaultdict(lambda: defaultdict(dict))
    for prefix, router, metric, rank in offers:
        rivals = ranked[prefix][rank]
        rivals[router] = min(metric, rivals.get(router, metric))
    return {prefix: tuple(sorted(ranks[min(ranks)].items())) for prefix, ranks in sorted(ranked.items())}


def router_name(router: RouterId) -> str:
    return str(IPv4Address(router))


def _prefix(address: int, length: int) -> str:
    return str(IPv4Network((address, length), strict=False))


def _covers(prefix: str, addresses: list[int]) -> bool:
    """`addresses` is sorted."""
    network = IPv4Network(prefix)
    place = bisect_left(addresses, int(network.network_address))
    return place < len(addresses) and addresses[place] <= int(network.broadcast_address)


def _point_to_point(lsdb: Lsdb) -> Iterator[OspfLink]:
    """RFC 2328, section 16.1, step 2b: a link counts only if its far end names it too."""
    advertised: defaultdict[tuple[RouterId, RouterId], list[RouterLink]] = defaultdict(list)
    for router in lsdb.routers:
        for link in lsdb.routers[router]:
            if link.kind == "router":
                advertised[router, link.id].append(link)
    for (near, far), links in advertised.items():
        backs = list(advertised.get((far, near), ())) if near < far else []
        # From the side with fewer, so that a link which one end has not yet announced takes no other's far end.
        (one, fewer), (other, more) = sorted([(near, links), (far, backs)], key=lambda side: len(side[1]))
        more = list(more)
        for link in fewer:
            back = more.pop(facing(link.data, [each.data for each in more]))
            ends = sorted([OspfEnd(one, link.data, link.metric), OspfEnd(other, back.data, back.metric)])
            yield OspfLink(ends[0], ends[1])


def _over_segments(lsdb: Lsdb) -> Iterator[OspfLink]:
    for segment in lsdb.segments:
        ends = sorted(_attached(lsdb, segment))
        name = _prefix(segment.address, segment.length) if len(ends) > 2 else ""
        yield from (OspfLink(first, second, name) for first, second in combinations(ends, 2))


def _attached(lsdb: Lsdb, segment: Segment) -> Iterator[OspfEnd]:
    for router in set(segment.routers):
        links = (link for link in lsdb.routers.get(router, ()) if (link.kind, link.id) == ("transit", segment.address))
        if link := next(links, None):
            yield OspfEnd(router, link.data, link.metric)


def _reachable(links: list[OspfLink], own: RouterId) -> set[RouterId]:
    neighbors: defaultdict[RouterId, list[RouterId]] = defaultdict(list)
    for first, second, _ in links:
        neighbors[first.router].append(second.router)
        neighbors[second.router].append(first.router)
    reached, frontier = {own}, [own]
    for router in frontier:
        frontier += [far for far in dict.fromkeys(neighbors[router]) if far not in reached]
        reached.update(neighbors[router])
    return reached
