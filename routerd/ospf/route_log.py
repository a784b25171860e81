"""Logs each change of the routes that FRR has put in the kernel, in the form that routerd logs its own."""

from routerd.model.ospf import KernelRoutes
from routerd.ospf.overlay import Overlay
from routerd.routing.topology import Topology
from routerd.sleep.link import LinkEnd

Entry = dict[str, object]


class OspfRouteLog:
    def __init__(self, overlay: Overlay, ends: list[LinkEnd]) -> None:
        self._overlay, self._ends = overlay, ends
        self._seen: tuple[KernelRoutes, Topology] | None = None
        self._logged: dict[str, tuple[str, tuple[str, ...]]] = {}
        """For each prefix, its destination and its route's interfaces."""

    def changes(self, routes: KernelRoutes, topology: Topology) -> list[Entry]:
        if self._seen == (routes, topology):
            return []
        self._seen = routes, topology
        owners = {prefix: each.name for each in topology.destinations for prefix in each.prefixes}
        owners = {prefix: owner for prefix, (owner, _) in self._logged.items()} | owners
        before, self._logged = self._logged, {}
        changed: dict[tuple[str, tuple[str, ...], tuple[str, ...]], list[str]] = {}
        for prefix, owner in owners.items():
            _, old = before.get(prefix, (owner, ()))
            new = tuple(sorted(routes.names.get(index, "?") for index in routes.hops.get(prefix, ())))
            if new:
                self._logged[prefix] = owner, new
            if new != old:
                changed.setdefault((owner, old, new), []).append(prefix)
        return [
            {
                "destination": owner,
                "old": self._via(old),
                "new": self._via(new),
                "interfaces": new,
                "prefixes": prefixes,
            }
            for (owner, old, new), prefixes in changed.items()
        ]

    def _via(self, interfaces: tuple[str, ...]) -> list[str]:
        """The neighbors. One that runs no routerd goes by the interface."""
        neighbors = {end.interface.name: self._overlay.name(end.neighbor.router) for end in self._ends}
        return [neighbors.get(name) or name for name in interfaces]
