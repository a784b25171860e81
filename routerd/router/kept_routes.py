"""Routes that the kernel keeps though the table has lost them, because a daemon has stalled and its kernel has not.

A *pinned* route leads to a silent neighbor. A *stale* one is this router's own from before a stall: its neighbors have
given it up meanwhile, but they still forward what it sends. As after a restart, it serves until replaced or swept.
"""

from collections.abc import Iterator, Mapping
from math import inf

from routerd.model.actions import Action, Route, SetRoute
from routerd.model.config import Port, Timers
from routerd.model.outbox import Outbox
from routerd.routing.table import RouteTable, ports_of


class KeptRoutes:
    def __init__(self, timers: Timers, table: RouteTable, outbox: Outbox) -> None:
        self.deadline = inf
        """When `sweep` is due."""
        self._grace, self._table, self._outbox = timers.recovery / 2, table, outbox
        self._pinned: Mapping[str, Route] = {}
        self._stale: dict[str, Route] = {}

    def entries(self) -> Iterator[tuple[str, bool, Route]]:
        """The table's, as the kernel has them."""
        kept = {**self._stale, **self._pinned}
        yield from (entry for entry in self._table.entries() if entry[1] or entry[0] not in kept)
        yield from ((prefix, False, route) for prefix, route in kept.items())

    def uses(self, port: Port) -> bool:
        return any(port in ports_of(route) for route in (*self._pinned.values(), *self._stale.values()))

    def pin(self, routes: Mapping[str, Route], now: float) -> None:
        """In place of the earlier ones, which become stale."""
        before = self._pinned
        self._pinned = {prefix: before[prefix] if before.get(prefix) == new else new for prefix, new in routes.items()}
        for prefix, route in self._pinned.items():
            if route != before.get(prefix):
                self._stale.pop(prefix, None)
                self._outbox.put(SetRoute(prefix, route))
        if freed := {prefix: route for prefix, route in before.items() if prefix not in routes}:
            self._stale |= freed
            self.deadline = now + self._grace

    def outlast_stall(self, now: float) -> None:
        present = {prefix: route for prefix, route in self._main_table().items() if route.hops}
        self._stale = {prefix: route for prefix, route in (present | self._stale).items() if prefix not in self._pinned}
        self.deadline = now + self._grace

    def sweep(self) -> None:
        stale, self._stale, self.deadline = self._stale, {}, inf
        table = self._main_table() if stale else {}
        for prefix, route in stale.items():
            if table.get(prefix) != route:
                self._outbox.put(SetRoute(prefix, table.get(prefix)))

    def screen(self, actions: list[Action]) -> list[Action]:
        """Without the writes that would undo a kept route."""
        if not (self._pinned or self._stale):
            return actions
        return [action for action in actions if type(action) is not SetRoute or action.ingress or self._admits(action)]

    def _admits(self, write: SetRoute) -> bool:
        if write.prefix in self._pinned:
            return write.route is self._pinned[write.prefix]
        if write.prefix not in self._stale:
            return True
        if not (write.route and write.route.hops):
            return False
        self._stale[write.prefix] = write.route
        return True

    def _main_table(self) -> dict[str, Route]:
        return {prefix: route for prefix, ingress, route in self._table.entries() if not ingress}
