"""Gives a bypass tunnel to each route that has neither a second next hop nor a loop-free alternate, or only such
as a shared-risk group would take with the first.

The tunnel is the route's backup in the kernel, which uses it as soon as the link loses carrier.

1. Once a plan's routes are installed, `routing.bypass` chooses the tunnels, and `routing.signalling` builds them.
2. A route keeps its old tunnel until the new one is ready.
3. A tunnel that no route names is released after the quiet time. Until then its links count as in use, so none sleeps.

Explicit paths that cross this router are protected too, by a tunnel to the next router. Tunnels themselves are not:
a second failure drops their packets rather than wrapping them again.
"""

from collections import defaultdict
from functools import cache
from math import inf

from routerd.model.actions import Route
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.protocol.messages import Path, PathId
from routerd.routing.alternates import shared_fate
from routerd.routing.bypass import bypasses, next_hop_bypass
from routerd.routing.installer import Installer
from routerd.routing.masks import Mask, members
from routerd.routing.plan import Plan
from routerd.routing.signalling import Signalling
from routerd.routing.table import RouteTable


class Protection:
    def __init__(self, config: RouterConfig, installer: Installer, table: RouteTable, signalling: Signalling) -> None:
        self.deadline = inf
        self._own, self._timers = config.id, config.timers
        self._installer, self._table, self._signalling = installer, table, signalling
        self._plan: Plan | None = None
        self._egresses: Mask = 0
        self._seen: object = None
        self._signalled: tuple[int, object] = -1, None
        self._choose_at = inf
        self._choices: dict[tuple[Port, Mask | None], dict[Path, Mask]] = {}
        """Under this plan: by port, and by the destinations that were asked for; None for all that the port carries."""
        self._built: dict[Path, PathId] = {}
        self._retry_at: dict[Path, float] = {}
        self._release_at: dict[Path, float] = {}

    def tunnels(self) -> dict[str, Path]:
        """Those that are ready, by label."""
        return {label: path for path, built in self._built.items() if (label := self._signalling.label(built))}

    def advance(self, egresses: Mask, now: float) -> None:
        """`egresses` are the routers at which a tunnel may end."""
        installer = self._installer
        if (installer.plan, egresses) != (self._plan, self._egresses):
            self._plan, self._egresses, self._choices = installer.plan, egresses, {}
            self._choose_at, self._seen = inf, None
        if self._choose_at == inf and installer.settled:
            # The routers that are still installing need the processor more, and another plan may be on its way.
            self._choose_at = self.deadline = now + self._timers.coalesce
            self._seen = None
        if now < self.deadline and self._seen == self._inputs(now):
            return
        self._forget_broken(now)
        for_routes, for_ports = self._choose() if now >= self._choose_at else (None, None)
        wanted = [*(for_routes or {}).values(), *(for_ports or {}).values()]
        for path in wanted:
            if path not in self._built and path not in self._retry_at:
                self._built[path] = self._signalling.build(tuple(port for _, port in path), bypass=True)
        self._signalled = -1, None
        named = self._assign(for_routes, for_ports)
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
        return self._table.changes if now >= self._choose_at else None, self._signalled[1]

    def _choose(self) -> tuple[dict[RouterId, Path], dict[Port, Path]]:
        """The tunnel for each destination that needs one, and for each port that explicit paths leave by."""
        topology = self._installer.plan.topology
        exposed: defaultdict[Port, Mask] = defaultdict(int)
        at_risk = shared_fate(self._installer.plan, topology.number[self._own])
        by_port: dict[Port | None, Mask] = {
            topology.arcs[arc].port: destinations for arc, destinations in at_risk.items()
        }
        alike: defaultdict[Route, Mask] = defaultdict(int)
        for destination, route in self._table.routes.items():
            alike[route] |= 1 << topology.number[destination]
        for route, destinations in alike.items():
            last_resort = route.hops[0].port if route.hops and (route.bypass or route.backup is None) else route.backup
            if route.hops and (needy := destinations & (-1 if _needs_bypass(route) else by_port.get(last_resort, 0))):
                exposed[route.hops[0].port] |= needy
        for_routes = {
            topology.routers[destination].id: path
            for port, needy in exposed.items()
            # Once a scheme splits traffic its own way, the plan no longer says where other routers send it.
            for path, served in self._around(port, None if self._installer.departs_from_plan else needy).items()
            for destination in members(served & needy)
        }
        return for_routes, {
            port: path for port in self._signalling.exposed_ports() for path in self._around(port, None)
        }

    def _around(self, port: Port, destinations: Mask | None) -> dict[Path, Mask]:
        plan = self._installer.plan
        arc = plan.topology.arc_at.get((self._own, port))
        if arc is None or not self._egresses:
            return {}
        if (port, destinations) not in self._choices:
            if destinations is None:
                path = next_hop_bypass(plan, arc, self._egresses)
                self._choices[port, None] = {path: -1} if path else {}
            else:
                self._choices[port, destinations] = bypasses(plan, arc, destinations, self._egresses)
        return self._choices[port, destinations]

    def _assign(self, for_routes: dict[RouterId, Path] | None, for_ports: dict[Port, Path] | None) -> set[Path]:
        """Point routes at their tunnels, and return the tunnels that are named. None: nothing is chosen yet."""
        tunnels = self.tunnels()
        labels: dict[Path | None, str] = {path: label for label, path in tunnels.items()}
        named = set()

        def pick(present: str | None, chosen: Path | None, keep: bool) -> tuple[Port, str] | tuple[None, None]:
            keep |= chosen in self._built  # it is being built
            label = labels.get(chosen) or (present if keep and present in tunnels else None)
            if label is None:
                return None, None
            named.add(tunnels[label])
            return tunnels[label][0][1], label

        @cache
        def protected(route: Route, chosen: Path | None) -> Route | None:
            if not (route.bypass or _needs_bypass(route) or (route.hops and chosen in labels)):
                return route
            # A route with no hop left is running on its tunnel, and holds it until the next plan is installed.
            return Route(route.hops, *pick(route.bypass, chosen, for_routes is None or not route.hops)).or_none()

        path_to = (for_routes or {}).get
        for destination, route in list(self._table.routes.items()):
            if (better := protected(route, path_to(destination))) != route:
                self._table.set(destination, better)
        for port in self._signalling.exposed_ports():
            keep = for_ports is None or not self._signalling.is_usable(port)
            self._signalling.protect(port, *pick(self._signalling.bypass_of(port), (for_ports or {}).get(port), keep))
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


def _needs_bypass(route: Route) -> bool:
    return len(route.hops) == 1 and (route.backup is None or route.bypass is not None)
