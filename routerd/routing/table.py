"""The routes that this router has asked the kernel to hold, by destination."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from math import gcd, isclose
from typing import NamedTuple

from routerd.model.actions import DISCARD, MAX_HOP_WEIGHT, NextHop, Route, SetRoute
from routerd.model.config import DestinationId, Port, RouterId
from routerd.model.outbox import Outbox
from routerd.routing.covers import Covers
from routerd.routing.topology import Topology

Way = tuple[Port, str | None]
"""A port, and the label of the explicit path that begins there, if any."""


def weighted_hops(shares: Mapping[Way, float], heaviest: int = MAX_HOP_WEIGHT) -> tuple[NextHop, ...]:
    """The kernel takes small whole weights. A share too small for them gets no hop."""
    largest = max(shares.values(), default=0.0)
    weights = {way: round(heaviest * share / largest) for way, share in shares.items() if share > 0}
    unit = gcd(*weights.values())
    hops = [NextHop(port, weight // unit, label) for (port, label), weight in weights.items() if weight]
    return tuple(sorted(hops, key=lambda hop: (hop.port, hop.label or "")))


@lru_cache(maxsize=1024)
def exact_hops(ports: tuple[Port, ...], shares: tuple[float, ...]) -> tuple[NextHop, ...]:
    """With no rounding if the kernel's weights allow: three members of a bundle must weigh just one next hop."""
    largest = max(shares, default=0.0)
    ratios = [share / largest for share in shares if share]
    exact = (k for k in range(1, MAX_HOP_WEIGHT) if all(isclose(k * ratio, round(k * ratio)) for ratio in ratios))
    ways: dict[Way, float] = {(port, None): share for port, share in zip(ports, shares, strict=True)}
    return weighted_hops(ways, next(exact, MAX_HOP_WEIGHT))


def ports_of(route: Route) -> list[Port]:
    return [hop.port for hop in route.hops] + ([] if route.backup is None else [route.backup])


def plain_hops(route: Route | None) -> tuple[NextHop, ...]:
    """Where a route sends packets unwrapped: its hops, or else the alternate that has taken over."""
    if route is None or route.hops or route.backup is None or route.bypass:
        return route.hops if route else ()
    return (NextHop(route.backup),)


class Held(NamedTuple):
    """A prefix that has moved to another destination. It keeps its route until that one is installed in order.

    Traffic moves too when a prefix comes or goes under a shorter one, such as the default route.
    """

    destination: DestinationId
    route: Route | None
    is_withdrawn: bool
    """If so, the destination is that of the shorter prefix."""


class RouteTable:
    def __init__(self, own: RouterId, outbox: Outbox) -> None:
        self.routes: dict[DestinationId, Route] = {}
        self.ingress: dict[DestinationId, Route] = {}
        self.prefixes: Mapping[DestinationId, tuple[str, ...]] = {}
        """All that this router announces itself are under its own id, which has no route."""
        self.held: dict[str, Held] = {}
        self.standby: dict[str, Route] = {}
        """For the default routes that this router announces: a tunnel to another exit, behind the kernel's own."""
        self.changes = 0
        self._own, self._outbox = own, outbox
        self._ports_in_use: tuple[int, Collection[Port]] = 0, ()
        """As of that count of changes."""
        self._steering: dict[DestinationId, tuple[Mapping[Way, float], float]] = {}

    @property
    def held_routes(self) -> list[Route]:
        return [held.route for held in self.held.values() if held.route]

    def entries(self) -> Iterator[tuple[str, bool, Route]]:
        """Each prefix that has a route, whether that is in the ingress table, and the route."""
        for ingress, routes in ((False, self.routes), (True, self.ingress)):
            for destination, route in sorted(routes.items()):
                yield from ((prefix, ingress, route) for prefix in self._following(destination))
        yield from ((prefix, False, held.route) for prefix, held in self.held.items() if held.route)
        yield from ((prefix, False, route) for prefix, route in self.standby.items())

    def uses(self, port: Port) -> bool:
        if self._ports_in_use[0] != self.changes:
            routes = {*self.routes.values(), *self.ingress.values(), *self.held_routes, *self.standby.values()}
            self._ports_in_use = self.changes, {port for route in routes for port in ports_of(route)}
        return port in self._ports_in_use[1]

    def set(self, destination: DestinationId, route: Route | None) -> None:
        if route != self.routes.get(destination):
            self._store(destination, route, ingress=False)
            if destination in self._steering:
                self.steer(destination, *self._steering[destination])

    def stand_by(self, prefix: str, route: Route | None) -> None:
        self._write(prefix, self.standby.pop(prefix, None), route)
        if route:
            self.standby[prefix] = route

    def steer(self, destination: DestinationId, tunnels: Mapping[Way, float], plain: float) -> None:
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

        def without(route: Route) -> Route:
            hops = tuple(hop for hop in route.hops if hop.port not in ports)
            return Route(hops) if route.backup in ports else route._replace(hops=hops)

        for destination, route in list(self.routes.items()):
            self.set(destination, without(route))
        for prefix, held in list(self.held.items()):
            if held.route:
                self._hold(prefix, without(held.route))
        for prefix in [prefix for prefix, route in self.standby.items() if route.backup in ports]:
            self.stand_by(prefix, None)

    def give_up_backups(self, destinations: Collection[DestinationId]) -> None:
        """Discard where their routes have no next hop left."""
        for destination in destinations:
            if destination in self.routes and not self.routes[destination].hops:
                self.set(destination, DISCARD)
        for prefix, (destination, route, _) in list(self.held.items()):
            if destination in destinations and route and not route.hops:
                self._hold(prefix, DISCARD)

    def address(self, topology: Topology) -> None:
        """Follow the prefixes that routers announce."""
        before, after = self.prefixes, _prefixes(topology, self._own)
        if after == before:
            return
        changed = [each for each in {**before, **after} if before.get(each) != after.get(each)]
        old = {prefix: destination for destination in changed for prefix in before.get(destination, ())}
        new = {prefix: destination for destination in changed for prefix in after.get(destination, ())}
        moved = [prefix for prefix in {**old, **new} if old.get(prefix) != new.get(prefix)]
        withdrawn = [prefix for prefix, held in self.held.items() if held.is_withdrawn and prefix not in new]
        were_covered, are_covered = Covers(before), Covers(after)
        for prefix in [*moved, *withdrawn]:
            if prefix not in new:
                self._move(prefix, old.get(prefix), are_covered.owner(prefix), is_withdrawn=True)
            elif prefix in old or prefix in self.held or were_covered.owner(prefix) is not None:
                self._move(prefix, old.get(prefix), new[prefix], is_withdrawn=False)
            else:
                self._follow(prefix, None, new[prefix])
        self.prefixes = after
        for destination in before.keys() - after.keys():
            self.steer(destination, {}, 1.0)
            self.set(destination, None)

    def hand_over(self, destinations: Iterable[DestinationId]) -> None:
        """The routes to them are installed in order, so the prefixes that they take from others cannot loop."""
        installed = set(destinations) if self.held else ()
        for prefix, (destination, route, is_withdrawn) in list(self.held.items()):
            if destination not in installed:
                continue
            del self.held[prefix]
            if is_withdrawn:
                self._write(prefix, route, None)
            else:
                self._follow(prefix, route, destination)

    def _follow(self, prefix: str, route: Route | None, destination: DestinationId) -> None:
        self._write(prefix, route, self.routes.get(destination))
        self._write(prefix, None, self.ingress.get(destination), ingress=True)

    def _move(self, prefix: str, old: DestinationId | None, new: DestinationId | None, is_withdrawn: bool) -> None:
        route = None
        if prefix in self.standby:
            route = self.standby.pop(prefix)
        elif prefix in self.held:
            route = self.held.pop(prefix).route
        elif old is not None:
            route = self.routes.get(old)
            self._write(prefix, self.ingress.get(old), None, ingress=True)
        if new is None or new == self._own:
            self._write(prefix, route, None)
        else:
            self.held[prefix] = Held(new, route, is_withdrawn)

    def _hold(self, prefix: str, route: Route) -> None:
        self._write(prefix, self.held[prefix].route, route)
        self.held[prefix] = self.held[prefix]._replace(route=route)

    def _write(self, prefix: str, old: Route | None, new: Route | None, ingress: bool = False) -> None:
        if new != old:
            self.changes += 1
            self._outbox.put(SetRoute(prefix, new, ingress))

    def _following(self, destination: DestinationId) -> Iterable[str]:
        """The prefixes that follow a destination's routes."""
        prefixes = self.prefixes.get(destination, ())
        return [prefix for prefix in prefixes if prefix not in self.held] if self.held else prefixes

    def _store(self, destination: DestinationId, route: Route | None, ingress: bool) -> None:
        table = self.ingress if ingress else self.routes
        if route is None:
            del table[destination]
        else:
            table[destination] = route
        self.changes += 1
        for prefix in self._following(destination):
            self._outbox.put(SetRoute(prefix, route, ingress))


def _prefixes(topology: Topology, own: RouterId) -> Mapping[DestinationId, tuple[str, ...]]:
    me = topology.number[own]
    announced = topology.routers[me].prefixes
    if topology.destinations[me].prefixes == announced:
        return _by_destination(topology)
    local = set(announced)
    others = {
        each.id: tuple(prefix for prefix in each.prefixes if prefix not in local)
        for each in topology.destinations
        if me not in each.routers
    }
    return others | {own: announced}


@lru_cache(maxsize=1)
def _by_destination(topology: Topology) -> Mapping[DestinationId, tuple[str, ...]]:
    return {destination.id: destination.prefixes for destination in topology.destinations}
