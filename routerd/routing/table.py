"""The routes that this router has asked the kernel to hold, by destination."""

from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import chain
from math import gcd

from routerd.model.actions import MAX_HOP_WEIGHT, NextHop, Route, SetRoute
from routerd.model.config import Port, RouterId
from routerd.model.outbox import Outbox
from routerd.routing.topology import Topology

Way = tuple[Port, str | None]
"""A port, and the label of the explicit path that begins there, if any."""


def weighted_hops(shares: Mapping[Way, float]) -> tuple[NextHop, ...]:
    """The kernel takes small whole weights. A share too small for them gets no hop."""
    largest = max(shares.values(), default=0.0)
    weights = {way: round(MAX_HOP_WEIGHT * share / largest) for way, share in shares.items() if share > 0}
    unit = gcd(*weights.values())
    hops = [NextHop(port, weight // unit, label) for (port, label), weight in weights.items() if weight]
    return tuple(sorted(hops, key=lambda hop: (hop.port, hop.label or "")))


def ports_of(route: Route) -> list[Port]:
    return [hop.port for hop in route.hops] + ([] if route.backup is None else [route.backup])


def plain_hops(route: Route | None) -> tuple[NextHop, ...]:
    """Where a route sends packets unwrapped: its hops, or else the alternate that has taken over."""
    if route is None or route.hops or route.backup is None or route.bypass:
        return route.hops if route else ()
    return (NextHop(route.backup),)


class RouteTable:
    def __init__(self, own: RouterId, outbox: Outbox) -> None:
        self.routes: dict[RouterId, Route] = {}
        self.ingress: dict[RouterId, Route] = {}
        self.announced: Mapping[RouterId, tuple[str, ...]] = {}
        self.prefixes: Mapping[RouterId, tuple[str, ...]] = {}
        """As they are routed. One that has moved stays with its last owner until `hand_over`."""
        self.changes = 0
        self._own, self._outbox = own, outbox
        self._ports_in_use: tuple[int, Collection[Port]] = 0, ()
        """As of that count of changes."""
        self._moving: dict[RouterId, dict[str, RouterId]] = {}
        """By their new owner: prefixes, and the owner that they are still routed to."""
        self._steering: dict[RouterId, tuple[Mapping[Way, float], float]] = {}

    def uses(self, port: Port) -> bool:
        if self._ports_in_use[0] != self.changes:
            routes = {*self.routes.values(), *self.ingress.values()}
            self._ports_in_use = self.changes, {port for route in routes for port in ports_of(route)}
        return port in self._ports_in_use[1]

    def set(self, destination: RouterId, route: Route | None) -> None:
        if route != self.routes.get(destination):
            self._store(destination, route, ingress=False)
            if destination in self._steering:
                self.steer(destination, *self._steering[destination])

    def steer(self, destination: RouterId, tunnels: Mapping[Way, float], plain: float) -> None:
        """Split entering traffic over explicit paths, and the share `plain` over whatever the main route is."""
        route = None
        if tunnels:
            self._steering[destination] = tunnels, plain
            hops = plain_hops(self.routes.get(destination))
            total = sum(hop.weight for hop in hops)
            route = Route(weighted_hops({**tunnels, **{(hop.port, None): plain * hop.weight / total for hop in hops}}))
        else:
            self._steering.pop(destination, None)
        if route != self.ingress.get(destination):
            self._store(destination, route, ingress=True)

    def abandon(self, ports: Collection[Port]) -> None:
        """Stop using ports that have failed, at once. A route left with no hop runs on its backup."""
        for destination, route in list(self.routes.items()):
            hops = tuple(hop for hop in route.hops if hop.port not in ports)
            self.set(destination, (Route(hops) if route.backup in ports else route._replace(hops=hops)).or_none())

    def address(self, topology: Topology) -> None:
        """Follow the prefixes that routers announce. Of two that announce the same, the lower id gets it."""
        if (announced := _prefixes(topology, self._own)) == self.announced:
            return
        for destination in [destination for destination in self.prefixes if destination not in announced]:
            self.steer(destination, {}, 1.0)
            self.set(destination, None)
        changed = [router for router, prefixes in self.prefixes.items() if announced.get(router, prefixes) != prefixes]
        given_up = {p: router for router in changed for p in set(self.prefixes[router]).difference(announced[router])}
        self.announced, self._moving = announced, {}
        for router, prefixes in announced.items() if given_up else ():
            if router != self._own and (taken := {p: given_up[p] for p in prefixes if p in given_up}):
                self._moving[router] = taken
        self._route_prefixes()

    def hand_over(self, destinations: Iterable[RouterId]) -> None:
        """The routes to them are installed in order, so the prefixes that they take from others cannot loop."""
        if self._moving and (arrived := self._moving.keys() & destinations):
            self._moving = {owner: moving for owner, moving in self._moving.items() if owner not in arrived}
            self._route_prefixes()

    def _route_prefixes(self) -> None:
        prefixes = dict(self.announced)
        for owner, moving in self._moving.items():
            prefixes[owner] = tuple(prefix for prefix in prefixes[owner] if prefix not in moving)
            for prefix, holder in moving.items():
                prefixes[holder] += (prefix,)
        previous, self.prefixes = self.prefixes, prefixes
        changed = [router for router in previous if router in prefixes and previous[router] != prefixes[router]]
        for ingress, table in ((False, self.routes), (True, self.ingress)):
            routed = [router for router in changed if router in table]
            before = {prefix: table[router] for router in routed for prefix in previous[router]}
            after = {prefix: table[router] for router in routed for prefix in prefixes[router]}
            for prefix in after | before:
                if after.get(prefix) != before.get(prefix):
                    self._outbox.put(SetRoute(prefix, after.get(prefix), ingress))

    def _store(self, destination: RouterId, route: Route | None, ingress: bool) -> None:
        table = self.ingress if ingress else self.routes
        if route is None:
            del table[destination]
        else:
            table[destination] = route
        self.changes += 1
        for prefix in self.prefixes.get(destination, ()):
            self._outbox.put(SetRoute(prefix, route, ingress))


def _prefixes(topology: Topology, own: RouterId) -> Mapping[RouterId, tuple[str, ...]]:
    if (announced := _uncontested(topology)) is not None:
        return announced
    owners = {prefix: node.id for node in reversed(topology.routers) for prefix in node.prefixes}
    owners |= dict.fromkeys(topology.routers[topology.number[own]].prefixes, own)
    return {node.id: tuple(p for p in node.prefixes if owners[p] == node.id) for node in topology.routers}


@lru_cache(maxsize=1)
def _uncontested(topology: Topology) -> Mapping[RouterId, tuple[str, ...]] | None:
    announced = {node.id: node.prefixes for node in topology.routers}
    every = list(chain.from_iterable(announced.values()))
    return announced if len(set(every)) == len(every) else None
