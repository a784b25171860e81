"""Logs each change of the kernel's routes, with its cause. The records are enough to rebuild the tables at any moment.

It reads the actions that leave the router, so no layer can change a route behind its back.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from routerd.model.actions import DISCARD, Action, Log, NextHop, Route, SetRoute
from routerd.model.config import DestinationId, RouterId
from routerd.router.causes import Causes
from routerd.routing.signalling import Signalling
from routerd.routing.topology import DEFAULT_ROUTES, EXIT, is_shared, shared_name
from routerd.runtime.host import Layers

Entry = dict[str, object]


class _Change(NamedTuple):
    destination: DestinationId | None
    """None for the label of a tunnel."""
    ingress: bool
    old: Route | None
    new: Route | None


class RouteLog:
    def __init__(self, own: RouterId, layers: Layers, signalling: Signalling) -> None:
        self.causes = Causes(own)
        self._own, self._layers, self._signalling = own, layers, signalling
        self._routes: tuple[dict[str, Route], dict[str, Route]] = {}, {}
        """The main and the ingress table, as last logged."""
        self._prefixes: dict[tuple[str | None, bool], list[str]] = {}
        """Those of the last entry for each destination and table."""
        self._owners: dict[str, DestinationId] = {}
        self._owners_from: Mapping[DestinationId, tuple[str, ...]] = {}

    def annotate(self, actions: list[Action]) -> None:
        """Add the records to all that one poll has put out. They go last, so that no route or packet waits for them."""
        if writes := [action for action in actions if type(action) is SetRoute]:
            actions += self._describe(self._net_changes(writes))
        if self.causes.is_open and self._layers.installer.settled:
            self.causes.rest()

    def _net_changes(self, writes: list[SetRoute]) -> dict[_Change, list[str]]:
        """With the prefixes that share each."""
        owners = self._current_owners()
        changes = defaultdict(list)
        for (prefix, ingress), new in {(write.prefix, write.ingress): write.route for write in writes}.items():
            table = self._routes[ingress]
            old = table.pop(prefix, None)
            if new is not None:
                table[prefix] = new
            if old != new:
                changes[_Change(owners.get(prefix), ingress, old, new)].append(prefix)
        return changes

    def _current_owners(self) -> dict[str, DestinationId]:
        """A route may outlast its destination's place in the plan, and must not then pass for a label's."""
        if (prefixes := self._layers.table.prefixes) is not self._owners_from:
            self._owners_from = prefixes
            main, ingress = self._routes
            routed = {prefix: owner for prefix, owner in self._owners.items() if prefix in main or prefix in ingress}
            self._owners = routed | {prefix: owner for owner, own in prefixes.items() for prefix in own}
        return self._owners

    def _describe(self, changes: dict[_Change, list[str]]) -> list[Log]:
        grouped: defaultdict[tuple[str, str], list[Entry]] = defaultdict(list)
        for change, prefixes in changes.items():
            if change.destination is None:
                entries = [{"label": prefix.partition("/")[0], **self._in_kernel(change)} for prefix in prefixes]
                grouped["label.changed", ""] += entries
                continue
            name, shown = self._name(change.destination, prefixes), self._without_standby(change)
            ways = {"old": self._neighbors(shown.old), "new": self._neighbors(shown.new)}
            entry: Entry = {"destination": name, **ways, **self._in_kernel(change)}
            if change.ingress:
                entry["table"] = "ingress"
            if prefixes != self._prefixes.get((name, change.ingress)):
                entry["prefixes"] = self._prefixes[name, change.ingress] = prefixes
            if _in_use(shown.old) == _in_use(shown.new):
                grouped["backup.changed", ""].append(entry)
            else:
                grouped["route.changed", self._cause(change)].append(entry)
        return [
            Log("info", event, {"routes": routes, "cause": cause} if cause else {"routes": routes})
            for (event, cause), routes in grouped.items()
        ]

    def _name(self, destination: DestinationId, prefixes: list[str]) -> str | None:
        if destination == self._own and DEFAULT_ROUTES.issuperset(prefixes):
            return EXIT
        if is_shared(destination):
            return shared_name(self._layers.table.prefixes.get(destination, prefixes))
        return self._layers.database.name(destination)

    def _without_standby(self, change: _Change) -> _Change:
        """The backup of an uplink has no next hops before it, and yet is not in use."""
        if change.destination != self._own:
            return change
        old, new = (route if route and route.hops else None for route in (change.old, change.new))
        return change._replace(old=old, new=new)

    def _neighbors(self, route: Route | None) -> list[str | None]:
        ends, name = self._layers.power.ends, self._layers.database.name
        return [name(ends[hop.port].far_router) for hop in _in_use(route)]

    def _in_kernel(self, change: _Change) -> Entry:
        """The new route, as the kernel has it."""
        ends, route = self._layers.power.ends, change.new
        if route is None:
            return {"interfaces": []}
        entry: Entry = {"interfaces": [ends[hop.port].interface.name for hop in route.hops]}
        if any(hop.weight != 1 for hop in route.hops):
            entry["weights"] = [hop.weight for hop in route.hops]
        if change.ingress and route.hops:
            entry["labels"] = [hop.label for hop in route.hops]
        if route.backup is not None:
            entry["backup"] = ends[route.backup].interface.name
        if route.bypass:
            entry["bypass"] = route.bypass
        if change.new == DISCARD:
            entry["discard"] = True
        return entry

    def _cause(self, change: _Change) -> str:
        by_scheme = change.ingress or self._layers.installer.departs_from_plan
        if self.causes.is_open or not by_scheme:
            return self.causes.behind(change.destination)
        name = self._layers.database.name(self._own)
        labels = [hop.label for hop in _in_use(change.old) if hop.label and change.ingress]
        if not all(map(self._signalling.is_alive, labels)):
            return f"an explicit path from router {name} broke"
        return f"the scheme of router {name} moved traffic"


def _in_use(route: Route | None) -> tuple[NextHop, ...]:
    """Its hops, or else the backup that has taken over."""
    if route is None:
        return ()
    return route.hops if route.hops or route.backup is None else (NextHop(route.backup, 1, route.bypass),)
