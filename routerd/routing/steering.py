"""The ingress's side of explicit paths: make before break."""

from collections.abc import Mapping
from math import inf

from routerd.model.config import RouterConfig, RouterId
from routerd.model.limits import MAX_HOPS
from routerd.model.outbox import Outbox
from routerd.protocol.messages import Path, PathId
from routerd.routing.plan import Plan
from routerd.routing.signalling import Signalling
from routerd.routing.table import RouteTable, Way
from routerd.routing.topology import Topology

PLAIN: Path = ()


def arcs_of(topology: Topology, path: Path, source: RouterId, destination: RouterId) -> list[int] | None:
    """None unless the path leads from the source to the destination over working links."""
    arcs, here = [], source
    for step in path:
        arc = topology.arc_at.get(step)
        if arc is None or step[0] != here:
            return None
        arcs.append(arc)
        here = topology.arcs[arc ^ 1].router
    return arcs if here == destination else None


def _can_carry(plan: Plan, arcs: list[int] | None) -> bool:
    return arcs is not None and len(arcs) <= MAX_HOPS and not any(arc // 2 in plan.avoided for arc in arcs)


class Steering:
    def __init__(self, config: RouterConfig, signalling: Signalling, table: RouteTable, outbox: Outbox) -> None:
        self.deadline = inf
        self._own, self._timers = config.id, config.timers
        self._signalling, self._table, self._outbox = signalling, table, outbox
        self._wanted: dict[RouterId, dict[Path, float]] = {}
        self._active: dict[RouterId, dict[Path, float]] = {}
        self._built: dict[RouterId, dict[Path, PathId]] = {}
        self._retry_at: dict[RouterId, float] = {}
        self._release_at: dict[PathId, float] = {}
        self._stale: dict[RouterId, None] = {}
        self._plan: Plan | None = None

    def steer(self, destination: RouterId, weights: Mapping[Path, float]) -> None:
        wanted = {tuple((router, port) for router, port in path): w for path, w in weights.items() if w > 0}
        if wanted != self._wanted.get(destination, {}):
            self._wanted[destination] = wanted
            self._stale[destination] = None

    def clear(self) -> None:
        for destination in self._wanted:
            self.steer(destination, {})

    def steered(self, destination: RouterId) -> dict[Path, float]:
        route = self._table.ingress.get(destination)
        if route is None:
            return {}
        paths = {self._label(destination, path): path for path in self._active.get(destination, ()) if path}
        shares: dict[Path, float] = {}
        total = sum(hop.weight for hop in route.hops)
        for hop in route.hops:
            if (path := paths.get(hop.label) if hop.label else PLAIN) is not None:
                shares[path] = shares.get(path, 0.0) + hop.weight / total
        return shares

    def advance(self, plan: Plan, now: float) -> None:
        if plan is not self._plan:
            self._plan, self._stale = plan, dict.fromkeys(self._wanted)
        if news := self._signalling.news:
            self._stale |= {to: None for to, built in self._built.items() if not news.isdisjoint(built.values())}
            news.clear()
        if not self._stale and now < self.deadline:
            return
        for destination in [destination for destination, when in self._retry_at.items() if now >= when]:
            del self._retry_at[destination]
            self._stale[destination] = None
        stale, self._stale = self._stale, {}
        for destination in stale:
            self._update(destination, plan, now)
        for path in [path for path, when in self._release_at.items() if now >= when]:
            del self._release_at[path]
            self._signalling.release(path)
        self.deadline = min([*self._retry_at.values(), *self._release_at.values()], default=inf)

    def _update(self, destination: RouterId, plan: Plan, now: float) -> None:
        built = self._built.setdefault(destination, {})
        wanted = self._wanted[destination]
        arcs = {path: arcs_of(plan.topology, path, self._own, destination) for path in (*wanted, *built) if path}
        target = {path: weight for path, weight in wanted.items() if not path or _can_carry(plan, arcs[path])}
        if destination not in self._retry_at:
            for path in target:
                if path and path not in built:
                    built[path] = self._signalling.build(tuple(port for _, port in path))
        for path in [path for path in built if built[path] not in self._signalling.paths]:
            del built[path]
            self._retry_at[destination] = now + self._timers.hello
            self._outbox.log("debug", "path.broken", destination=destination, path=path)

        # The old split stays until all of the new one is ready, less whatever has failed or is being drained.
        ready = {path: weight for path, weight in target.items() if not path or self._label(destination, path)}
        active = self._active.get(destination, {})
        if len(ready) == len(target) or any(path and not (path in built and arcs[path]) for path in active):
            active = ready
        elif destination in self._retry_at:
            active = ready  # a path was refused: do not hold old ones, and their links, while it is tried again
        self._activate(destination, active)

        for path in [path for path in built if path not in target and path not in active]:
            delay = sum(plan.topology.arcs[arc].delay for arc in arcs[path] or ())
            self._release_at[built.pop(path)] = now + self._timers.quiet + delay

    def _activate(self, destination: RouterId, active: dict[Path, float]) -> None:
        self._active[destination] = active
        tunnels: dict[Way, float] = {
            (path[0][1], self._label(destination, path)): weight for path, weight in active.items() if path
        }
        self._table.steer(destination, tunnels, active.get(PLAIN, 0.0))

    def _label(self, destination: RouterId, path: Path) -> str | None:
        built = self._built[destination].get(path)
        return self._signalling.label(built) if built else None
