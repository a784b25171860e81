"""Ordered installation (rule S1; RFC 6976 has the background).

Two plans that are each free of loops can loop when mixed, so routers move to a new one from the destination outward.

1. A plan's version is a counter and the digest of its inputs. Neighbors with one digest settle on the higher counter.
2. A router moves a destination once each new next hop has acknowledged that version for it with a `FibAck`.
3. Only then does it acknowledge the destination itself. Actions are carried out in order, so the kernel is ahead.

Versions therefore never fall along a path, and one plan has no cycle, so no mix of old and new routes has one either.

The order holds after a failure too. The router before it keeps to its backup until its turn comes. Only a
destination whose paths the failure has left alone is acknowledged at once, as no route on the way to it changes (RFC
6976, section 2.1). That spares most of the messages. It may make a brief loop if another change comes at the same time.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping

from routerd.model.actions import NextHop, Route
from routerd.model.config import DestinationId, Port, RouterId
from routerd.model.limits import MAX_FOLLOWED
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed
from routerd.protocol.messages import FibAck, Message, Version
from routerd.routing.backups.alternates import alternates
from routerd.routing.backups.exposure import Exposure, exposures
from routerd.routing.masks import Mask, everyone, members, union
from routerd.routing.plan import Plan
from routerd.routing.table import RouteTable, exact_hops, ports_of, weighted_hops


class Installer:
    def __init__(
        self, own: RouterId, plan: Plan, table: RouteTable, outbox: Outbox, send: Callable[[Port, Message], None]
    ) -> None:
        self._own, self._table, self._outbox, self._send = own, table, outbox, send
        self._usable: frozenset[Port] = frozenset()
        self._heard: dict[Port, tuple[Version, Mask]] = {}
        self._told: dict[Port, Mask | None] = {}
        """What each neighbor has been told of this version; None if nothing."""
        self.departs_from_plan = False
        """Set once a scheme has split traffic its own way."""
        self._new: Mask = 0
        """Destinations that have had no route since they joined the topology."""
        self._splits: dict[RouterId, Route] = {}
        self._dirty, self._has_abandoned = True, False
        self._load(plan, known=())
        self._begin(Version(0, plan.digest))

    @property
    def complete(self) -> bool:
        return self._done == self._everyone

    @property
    def settled(self) -> bool:
        """Whether every route that the plan has is installed."""
        return not self._routed & ~self._done

    @property
    def neighbors_complete(self) -> bool:
        return all(self._confirmed(port) == self._everyone for port in self._usable)

    def installed(self, destination: DestinationId, port: Port | None = None) -> bool:
        number = self.plan.topology.target_of.get(destination)
        return number is not None and bool((self._done if port is None else self._confirmed(port)) >> number & 1)

    def alternate(self, destination: DestinationId) -> Port | None:
        """The plan's, if the route is the plan's and the port can be used."""
        if self.departs_from_plan or not self.installed(destination):
            return None
        port = self._planned[self.plan.topology.target_of[destination]].backup
        return port if port in self._usable else None

    def follow(self, plan: Plan) -> None:
        # A link may fail and return between two plans. The routes that it took with it must be installed again.
        if (plan.digest, plan.topology) == (self.plan.digest, self.plan.topology) and not self._has_abandoned:
            return
        self._has_abandoned = False
        before, counter = self.plan.topology, self.version.counter + 1
        unaffected = 0 if self.departs_from_plan else self._done & plan.unaffected_since(self.plan, self._me)
        self._load(plan, known=before.target_of.keys() - {before.destinations[new].id for new in members(self._new)})
        rivals = [version.counter for version, _ in self._heard.values() if version.digest == plan.digest]
        self._begin(Version(max([counter, *rivals]), plan.digest))
        self._unaffected = unaffected if self.version.counter == counter else 0

    def on_fib_ack(self, port: Port, ack: FibAck) -> None:
        if ack.version.counter > MAX_FOLLOWED:
            raise Malformed("oversized", f"routes of version {ack.version.counter}")
        self._heard[port] = ack.version, int.from_bytes(ack.destinations, "little")
        self._dirty = True
        if ack.version.digest == self.version.digest and ack.version > self.version:
            self._begin(ack.version)

    def on_adjacency(self, port: Port, is_open: bool) -> None:
        self._heard.pop(port, None)
        self._told.pop(port, None)
        if is_open:
            self._told[port] = None
        self._dirty = True

    def set_usable(self, ports: frozenset[Port]) -> None:
        if lost := self._usable - ports:
            self._has_abandoned |= any(map(self._table.uses, lost))
            self._table.abandon(lost)
        if ports != self._usable:
            self._usable, self._dirty = ports, True

    def split(self, destination: RouterId, weights: Mapping[Port, float], backup: Port | None) -> None:
        route = Route(weighted_hops({(port, None): weight for port, weight in weights.items()}), backup)
        if not route.hops or destination not in self.plan.topology.number or destination == self._own:
            raise ValueError(f"a split needs a destination and a positive weight, not {destination}: {weights}")
        self._splits[destination] = route
        self._apply_split(destination)

    def advance(self) -> None:
        if not self._dirty:
            return
        self._dirty = False
        waiting = self._routed & ~self._done
        ready = self._in_order(waiting)
        if ready:
            self._install(ready)
            self._table.hand_over(self.plan.topology.destinations[target].id for target in members(ready))
            self._done |= ready
        if new := waiting & ~ready & self._new:
            self._install_new(new)
        for destination in list(self._splits):
            self._apply_split(destination)
        self._report()
        if ready and self.complete:
            changed = self._table.changes - self._changes_before
            self._outbox.log("debug", "routes.installed", version=self.version.counter, changed=changed)

    def _in_order(self, destinations: Mask) -> Mask:
        for port, needed in self._needs.items():
            destinations &= ~needed | self._confirmed(port) | (self._unaffected if port in self._usable else 0)
        return destinations

    def _confirmed(self, port: Port) -> Mask:
        version, destinations = self._heard.get(port, (None, 0))
        return destinations if version == self.version and port in self._usable else 0

    def _install_new(self, waiting: Mask) -> None:
        """A destination that was never reached from here has no traffic to lose, and need not wait."""
        for port, needed in self._needs.items():
            if port not in self._usable:
                waiting &= ~needed
        self._install(waiting)

    def _install(self, destinations: Mask) -> None:
        ids, planned, present = self.plan.topology.destinations, self._planned, self._table.routes.get
        self._new &= ~destinations
        for target in members(destinations):
            route, destination = planned[target], ids[target].id
            if route.backup is not None and route.backup not in self._usable:
                route = Route(route.hops)
            if route != present(destination):
                self._set(destination, route)

    def _set(self, destination: DestinationId, route: Route) -> None:
        """A route that stays with its next routers keeps its bypass, until `Protection` has chosen again."""
        old = self._table.routes.get(destination)
        if old and old.bypass and self._neighbors(old.hops) == self._neighbors(route.hops):
            route = old._replace(hops=route.hops)
        self._table.set(destination, route)

    def _neighbors(self, hops: tuple[NextHop, ...]) -> set[int | None]:
        return {self._neighbor_on.get(hop.port) for hop in hops}

    def _apply_split(self, destination: RouterId) -> None:
        route = self._splits[destination]
        ports = ports_of(route)
        if self.installed(destination) and all(p in self._needs and self.installed(destination, p) for p in ports):
            self._set(destination, self._splits.pop(destination))
            self.departs_from_plan = True

    def _report(self) -> None:
        """Tell a neighbor of a new version, of destinations that it waits for, and of the end."""
        width, complete = (len(self.plan.topology.targets) + 7) // 8, self.complete
        for port, told in self._told.items():
            if told is None or (self._done & ~told & (-1 if complete else self._needed_by.get(port, 0))):
                self._told[port] = self._done
                self._send(port, FibAck(self.version, self._done.to_bytes(width, "little")))

    def _begin(self, version: Version) -> None:
        self.version = version
        self._done: Mask = self.plan.topology.targets_at[self._me]
        self._unaffected = 0
        self._changes_before = self._table.changes
        self._told = dict.fromkeys(self._told)
        self._splits.clear()
        self._dirty = True

    def _load(self, plan: Plan, known: Container[DestinationId]) -> None:
        """A destination that the plan cannot reach keeps its route: the view may be stale, and a wake-up is coming."""
        topology, over = plan.topology, plan.forwarding.over
        self.plan = plan
        self._me = topology.number[self._own]
        self._table.address(topology)
        arcs = [arc for arc, _ in topology.leaving[self._me] if arc // 2 not in plan.avoided]
        self._neighbor_on = {topology.arcs[arc].port: far for arc, far in topology.leaving[self._me]}
        self._needs = {topology.arcs[arc].port: over(arc) for arc in arcs}
        self._needed_by = {topology.arcs[arc].port: over(arc ^ 1) for arc in arcs}
        self._routed = plan.forwarding.reached(self._me)
        self._everyone = everyone(len(topology.targets))
        self.exposures = exposures(plan, self._me)
        """The routes that need a backup."""
        self._planned = _routes(plan, arcs, self.exposures)
        self._new = union(1 << target for target, each in enumerate(topology.destinations) if each.id not in known)
        # A backup is safe against one failure. If even that has not sufficed, it may loop until links have woken.
        unreached = members(self._everyone & ~self._routed)
        self._table.give_up_backups({topology.destinations[target].id for target in unreached})


def _routes(plan: Plan, arcs: list[int], exposed: list[Exposure]) -> list[Route]:
    """The part of the plan that leaves by one router's arcs, by target."""
    ends = plan.topology.arcs
    ports = tuple(ends[arc].port for arc in arcs)
    backups: defaultdict[Port | None, Mask] = defaultdict(int)
    for exposure in exposed:
        for arc, served in alternates(exposure).items():
            backups[ends[arc].port] |= served
    backups[None] = ~union(backups.values())
    routes = [Route(())] * len(plan.topology.targets)
    for split, targets in plan.forwarding.splits(arcs).items():
        for backup, protected in backups.items():
            if alike := targets & protected:
                route = Route(exact_hops(ports, split), backup)
                for target in members(alike):
                    routes[target] = route
    return routes
