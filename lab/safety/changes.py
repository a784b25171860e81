"""Turns a series of snapshots into what changed between them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring
from routerd.model.actions import Route
from routerd.model.events import PortStatus


class RouteChange(NamedTuple):
    router: int
    prefix: str
    ingress: bool
    old: Route | None
    new: Route | None


class LinkChange(NamedTuple):
    """In the link's wire or in either of its ports."""

    link: int
    old: tuple[PortStatus, PortStatus]


class Changes(NamedTuple):
    routes: list[RouteChange]
    links: list[LinkChange]
    daemons: list[int]
    exits: list[int]


class ChangeTracker:
    """A copy of the last snapshot, which itself may have been a live view."""

    def __init__(self, wiring: Wiring, state: Snapshot) -> None:
        self._wiring = wiring
        self._routes = [dict(table) for table in state.routes]
        self._ingress = [dict(table) for table in state.ingress]
        self._ports = [list(ports) for ports in state.ports]
        self._wires = list(state.wires)
        self._running = list(state.running)
        self._exits = set(state.exits)
        self.state = Snapshot(
            state.time, self._routes, self._ingress, self._ports, self._wires, self._running, exits=self._exits
        )
        """Kept up to date, but for its time."""

    def grow(self) -> None:
        """Routers and links that the wiring has gained start out as ones that are missing."""
        for _ in range(len(self._routes), self._wiring.size):
            self._routes.append({})
            self._ingress.append({})
            self._ports.append([])
            self._running.append(False)
        for ports, arcs in zip(self._ports, self._wiring.arcs, strict=True):
            ports += [PortStatus.DISABLED] * (len(arcs) - len(ports))
        self._wires.extend("gone" for _ in self._wiring.links[len(self._wires) :])

    def update(self, state: Snapshot, prefixes: Mapping[int, Collection[str]] | None) -> Changes:
        routes = [*_sync(self._routes, state.routes, prefixes, ingress=False)]
        routes += _sync(self._ingress, state.ingress, prefixes, ingress=True)
        links, daemons = [], []
        if state.ports != self._ports or state.wires != self._wires:
            for link in self._wiring.links:
                old = self._wiring.statuses(self.state, link)
                if old != self._wiring.statuses(state, link) or self._wires[link] != state.wires[link]:
                    links.append(LinkChange(link, old))
            self._ports[:], self._wires[:] = map(list, state.ports), state.wires
        if state.running != self._running:
            daemons = [router for router, running in enumerate(state.running) if running != self._running[router]]
            self._running[:] = state.running
        exits = sorted(self._exits.symmetric_difference(state.exits))
        self._exits.symmetric_difference_update(exits)
        return Changes(routes, links, daemons, exits)


def _sync(
    copies: list[dict[str, Route]],
    tables: Sequence[Mapping[str, Route]],
    prefixes: Mapping[int, Collection[str]] | None,
    ingress: bool,
) -> Iterator[RouteChange]:
    for router in range(len(copies)) if prefixes is None else prefixes:
        copy, table = copies[router], tables[router]
        if prefixes is None and copy == table:
            continue
        for prefix in {**copy, **table} if prefixes is None else prefixes[router]:
            old, new = copy.get(prefix), table.get(prefix)
            if old is not new and old != new:
                if new is None:
                    del copy[prefix]
                else:
                    copy[prefix] = new
                yield RouteChange(router, prefix, ingress, old, new)
