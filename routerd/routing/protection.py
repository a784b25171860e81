"""Gives a bypass tunnel to each route whose next hops can fail together, unless an alternate does as well.

The tunnel is the route's backup in the kernel, which uses it as soon as the link loses carrier.

1. Once a plan's routes are installed, `routing.backups` chooses the tunnels, and `routing.signalling` builds them.
2. A route keeps its old tunnel until the new one is ready.
3. A tunnel that no route names is released after the quiet time. Until then its links count as in use, so none sleeps.

An exit that redistributes its default route backs its uplink up too, by a tunnel to another exit.

Explicit paths that cross this router are protected too, by a tunnel to the next router. Tunnels themselves are not:
a second failure drops their packets rather than wrapping them again.
"""

from functools import cache
from math import inf

from routerd.model.actions import DISCARD, Route
from routerd.model.config import DestinationId, Port, RouterConfig
from routerd.protocol.messages import Path, PathId
from routerd.routing.backups import tunnels
from routerd.routing.backups.bypass import exit_bypass, next_hop_bypass
from routerd.routing.backups.exposure import Exposure
from routerd.routing.installer import Installer
from routerd.routing.masks import everyone, members
from routerd.routing.plan import Plan
from routerd.routing.signalling import Signalling
from routerd.routing.table import RouteTable, ports_of
from routerd.routing.topology import DEFAULT_ROUTES


class Protection:
    def __init__(self, config: RouterConfig, installer: Installer, table: RouteTable, signalling: Signalling) -> None:
        self.deadline = inf
        self.has_uplink = "default" in config.redistribute
        """A default route that is only announced, with none in the kernel, would go to and fro between exits."""
        self._own, self._timers = config.id, config.timers
        self._installer, self._table, self._signalling = installer, table, signalling
        self._plan: Plan | None = None
        self._seen: object = None
        self._signalled: tuple[int, object] = -1, None
        self._choose_at = inf
        self._planned: dict[DestinationId, Path] | None = None
        self._to_exit: dict[str, Path] | None = None
        self._to_next_hop: dict[tuple[Port, ...], Path | None] = {}
        """By the ports that it goes around. All three are for this plan alone."""
        self._built: dict[Path, PathId] = {}
        self._retry_at: dict[Path, float] = {}
        self._release_at: dict[Path, float] = {}

    def tunnels(self) -> dict[str, Path]:
        """Those that are ready, by label."""
        return {label: path for path, built in self._built.items() if (label := self._signalling.label(built))}

    def advance(self, now: float) -> None:
        installer = self._installer
        if installer.plan is not self._plan:
            self._plan, self._planned, self._to_exit, self._to_next_hop = installer.plan, None, None, {}
            self._signalling.set_bundles(installer.plan)
            self._choose_at, self._seen = inf, None
        if self._choose_at == inf and installer.settled:
            # The routers that are still installing need the processor more, and another plan may be on its way.
            self._choose_at = self.deadline = now + self._timers.coalesce
            self._seen = None
        if now < self.deadline and self._seen == self._inputs(now):
            return
        self._forget_broken(now)
        for_routes, for_ports = self._choose() if now >= self._choose_at else (None, None)
        for_uplink = self._choose_exits() if now >= self._choose_at else None
        wanted = [path for chosen in (for_routes, for_ports, for_uplink) for path in (chosen or {}).values()]
        for path in wanted:
            if path not in self._built and path not in self._retry_at:
                self._built[path] = self._signalling.build(tuple(port for _, port in path), bypass=True)
        self._signalled = -1, None
        named = self._assign(for_routes, for_ports, for_uplink)
        self._release_all_but({*wanted, *named}, now)
        self._seen = self._inputs(now)
        times = self._choose_at if self._choose_at > now else inf, *self._retry_at.values(), *self._release_at.values()
        self.deadline = min(times)

    def _inputs(self, now: float) -> object:
        """Changes whenever there may be work. Routes that are still moving can wait for the choice."""
        signalling = self._signalling
        if signalling.changes != self._signalled[0]:
            own = [(built in signalling.paths, signalling.label(built)) for built in self._built.values()]
            self._signalled = signalling.changes, (own, signalling.exposed_ports())
        return self._table.changes if now >= self._choose_at else None, self._signalled[1], self.has_uplink

    def _choose(self) -> tuple[dict[DestinationId, Path], dict[Port, Path]]:
        """The tunnel for each destination that needs one, and for each port that explicit paths leave by."""
        exposed = self._signalling.exposed_ports()
        for_ports = {port: path for port in exposed if (path := self._around(self._signalling.bundle_of(port)))}
        if self._installer.departs_from_plan:
            # Once a scheme splits traffic its own way, the plan no longer says where other routers send it.
            routes = self._table.routes
            paths = {route: self._around_route(route) for route in set(routes.values())}
            return {destination: path for destination, route in routes.items() if (path := paths[route])}, for_ports
        if self._planned is None:
            topology = self._installer.plan.topology
            self._planned = {}
            for exposure in self._installer.exposures:
                for arcs, served in tunnels(exposure).items():
                    destinations = [topology.destinations[target].id for target in members(served)]
                    self._planned |= dict.fromkeys(destinations, topology.spell(arcs))
        return self._planned, for_ports

    def _choose_exits(self) -> dict[str, Path]:
        """The tunnel for each default route that this router shares with others."""
        if not self.has_uplink:
            return {}
        if self._to_exit is None:
            plan, self._to_exit = self._installer.plan, {}
            topology = plan.topology
            for target in members(topology.targets_at[me := topology.number[self._own]]):
                defaults = sorted(DEFAULT_ROUTES.intersection(topology.destinations[target].prefixes))
                if defaults and (arcs := exit_bypass(plan, me, target)):
                    self._to_exit |= dict.fromkeys(defaults, topology.spell(arcs))
        return self._to_exit

    def _around_route(self, route: Route) -> Path | None:
        """A tunnel, if one cable or one group can take all the ways that the route has without."""
        ports = tuple(hop.port for hop in route.hops)
        ways = self._exposure(ports if route.bypass else tuple(ports_of(route))) if ports else None
        return self._around(ports) if ways and (len(ways.arcs) == 1 or ways.groups) else None

    def _around(self, ports: tuple[Port, ...]) -> Path | None:
        if ports not in self._to_next_hop:
            exposure = self._exposure(ports)
            arcs = next_hop_bypass(exposure) if exposure else None
            self._to_next_hop[ports] = self._installer.plan.topology.spell(arcs) if arcs else None
        return self._to_next_hop[ports]

    def _exposure(self, ports: tuple[Port, ...]) -> Exposure | None:
        plan = self._installer.plan
        arc_at, me = plan.topology.arc_at, plan.topology.number[self._own]
        arcs = tuple(arc_at[self._own, port] for port in ports if (self._own, port) in arc_at)
        return Exposure(plan, me, arcs, everyone(len(plan.topology.routers))) if arcs else None

    def _assign(
        self,
        for_routes: dict[DestinationId, Path] | None,
        for_ports: dict[Port, Path] | None,
        for_uplink: dict[str, Path] | None,
    ) -> set[Path]:
        """Point routes at their tunnels, and return the tunnels that are named. None: nothing is chosen yet."""
        ready = self.tunnels()
        labels: dict[Path | None, str] = {path: label for label, path in ready.items()}
        named = {ready[route.bypass] for route in self._table.held_routes if route.bypass in ready}

        def pick(present: str | None, chosen: Path | None, keep: bool) -> tuple[Port, str] | tuple[None, None]:
            keep |= chosen in self._built  # it is being built
            label = labels.get(chosen) or (present if keep and present in ready else None)
            if label is None:
                return None, None
            named.add(ready[label])
            return ready[label][0][1], label

        @cache
        def protected(route: Route, chosen: Path | None) -> Route:
            if not (route.bypass or (route.hops and chosen in labels)):
                return route
            # A route with no hop left is running on its tunnel, and holds it until the next plan is installed.
            if not route.hops:
                return Route((), *pick(route.bypass, None, keep=True))
            return Route(route.hops, *pick(route.bypass, chosen, for_routes is None))

        path_to = (for_routes or {}).get
        for destination, route in list(self._table.routes.items()):
            better = protected(route, path_to(destination))
            if route.bypass and not better.bypass and better.hops:
                better = better._replace(backup=self._installer.alternate(destination))
            if better != route:
                self._table.set(destination, better)
        for port in self._signalling.exposed_ports():
            keep = for_ports is None or not self._signalling.is_usable(port)
            self._signalling.protect(port, *pick(self._signalling.bypass_of(port), (for_ports or {}).get(port), keep))
        for prefix in dict.fromkeys([*self._table.standby, *(for_uplink or {})]):
            present = self._table.standby.get(prefix, DISCARD).bypass
            backup = pick(present, (for_uplink or {}).get(prefix), for_uplink is None)
            self._table.stand_by(prefix, Route((), *backup).or_none())
        return named

    def _forget_broken(self, now: float) -> None:
        self._retry_at = {path: when for path, when in self._retry_at.items() if when > now}
        for path in [path for path, built in self._built.items() if built not in self._signalling.paths]:
            del self._built[path]
            self._retry_at[path] = now + self._timers.hello

    def _release_all_but(self, needed: set[Path], now: float) -> None:
        topology = self._installer.plan.topology
        pending, self._release_at = self._release_at, {}
        for path in [path for path in self._built if path not in needed]:
            delay = sum(topology.arcs[topology.arc_at[step]].delay for step in path if step in topology.arc_at)
            when = pending.get(path, now + self._timers.quiet + delay)
            if now >= when:
                self._signalling.release(self._built.pop(path))
            else:
                self._release_at[path] = when
