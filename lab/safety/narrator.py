"""Logs what the lab sees from outside: each change of a link or a daemon, and when routes come to rest."""

from typing import NamedTuple

from lab.backend import Lossy, Snapshot
from lab.dataplane.wiring import Wiring
from lab.logs.lab_log import LabLog
from lab.safety.changes import Changes, RouteChange
from lab.safety.monitor import Monitor

STILL = 0.3
"""A network has converged when it delivers everything and no route has changed for this long."""
_JUST_AFTER = 1e-6
"""So that the line follows those of the last route change, which it may share a tick with."""


class _Change(NamedTuple):
    time: float
    description: str
    noticed_by: float
    """Routers may take until then to notice it. Before that, a network in which nothing moves has not converged."""


class Narrator:
    """Times count from `origin`."""

    def __init__(self, log: LabLog, wiring: Wiring, monitor: Monitor, origin: float) -> None:
        self._log, self._wiring, self._monitor, self._origin = log, wiring, monitor, origin
        self._change: _Change | None = None
        self._moved_at: float | None = None
        """When the routes last changed, or began to deliver, since that change."""
        self._delivers = True
        monitor.listeners.append(self._observe)

    def begin(self, seconds: float) -> None:
        """The first convergence, which is time 0."""
        state = self._monitor.state
        self._tell_converged(self._origin, seconds, "the start")
        self._tell_state(0.0, state, list(self._wiring.links), [])

    def follow(self, time: float, description: str, noticed_by: float | None = None) -> None:
        """A fault or a planned change is being made."""
        self.audit(time)
        self._change, self._moved_at = _Change(time, description, noticed_by or time + STILL), None

    def audit(self, time: float) -> None:
        change, moved_at = self._change, self._moved_at
        if change is None or not self._delivers:
            return
        if time >= (change.noticed_by if moved_at is None else moved_at + STILL):
            self._change = None
            last = change.time if moved_at is None else max(moved_at, change.time)
            self._tell_converged(self._origin + last + _JUST_AFTER, last - change.time, change.description)

    def _observe(self, time: float, changes: Changes) -> None:
        self.audit(time)
        if changes.links or changes.daemons or changes.exits:
            self._tell_state(time, self._monitor.state, [link for link, _ in changes.links], changes.daemons)
        delivered, self._delivers = self._delivers, self._monitor.paths.delivers
        if self._delivers > delivered or any(map(self._moves_traffic, changes.routes)):
            self._change = self._change or _Change(time, "a change that the routers began", time)
            self._moved_at = time

    def _moves_traffic(self, change: RouteChange) -> bool:
        """Backups and their tunnels follow at leisure."""
        old, new = (route.hops if route else None for route in (change.old, change.new))
        return old != new and change.prefix in self._wiring.owner

    def _tell_converged(self, time: float, seconds: float, after: str) -> None:
        self._log.write(time, "info", "network.converged", seconds=round(seconds, 6), reason=f"after {after}")

    def _tell_state(self, time: float, state: Snapshot, links: list[int], daemons: list[int]) -> None:
        wiring, names = self._wiring, self._wiring.network.names
        seen = [
            {
                "link": link,
                "ports": [status.name.lower() for status in wiring.statuses(state, link)],
                "wire": list(wire) if isinstance(wire := state.wires[link], Lossy) else str(wire),
            }
            for link in links
        ]
        # A daemon that is killed between a route and its line leaves a log that differs from its kernel.
        left = {names[router]: _kernel_entries(state, router) for router in daemons if not state.running[router]}
        running = {names[router]: state.running[router] for router in daemons}
        exits = {"exits": [names[router] for router in sorted(state.exits)]} if wiring.network.exits else {}
        self._log.write(self._origin + time, "info", "lab.observed", states=seen, running=running, left=left, **exits)


def _kernel_entries(state: Snapshot, router: int) -> list[object]:
    """Each with whether it is in the ingress table, its prefix and its `Route`."""
    tables = (False, state.routes[router]), (True, state.ingress[router])
    return [(ingress, prefix, route) for ingress, table in tables for prefix, route in sorted(table.items())]
