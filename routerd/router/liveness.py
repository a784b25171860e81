"""What a router makes of its probes: a link that has failed in silence, or a neighbor whose daemon alone has.

A silent daemon is given up as ever, so transit traffic and the coordinator's role move away from it. But while its
kernel returns probes, its neighbors *stand in* for it: they announce its prefixes as theirs, and pass that traffic on.
This cannot loop, whatever changes meanwhile: its frozen routes lead to routers that send it only its own traffic.
Where it has a short prefix, such as the default route, what has been withdrawn under that is therefore discarded.
"""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from routerd.model.actions import DISCARD, Level, NextHop, Probe, Route
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.events import Echo, EchoChanged, PortStatus
from routerd.model.limits import MAX_PREFIXES, STUB_WEIGHT
from routerd.protocol.lsa import Kind
from routerd.protocol.neighbor import NO_ECHO, SILENT
from routerd.router.kept_routes import KeptRoutes
from routerd.routing.covers import Covers
from routerd.runtime.host import Layers

_OVERLAP = 5
"""Retransmission intervals for which a neighbor that is back is still stood in for, so that all have heard of it."""
_UNANSWERED = "its probes do not come back, so a silent failure takes the dead interval to notice; check the firewalls"


@dataclass
class _Absence:
    router: RouterId
    sequence: int
    """Of its Links LSA. Another shows that its daemon runs."""
    known: frozenset[str]
    """The prefixes that it may have routes to."""
    ends_at: float = inf


class Liveness:
    def __init__(self, config: RouterConfig, layers: Layers, kept: KeptRoutes) -> None:
        self.echoing: set[Port] = set()
        self._absences: dict[Port, _Absence] = {}
        self.prefixes: tuple[str, ...] = ()
        """Those that this router announces for silent neighbors."""
        self.deadline = inf
        self._own, self._timers, self._layers, self._kept = config.id, config.timers, layers, kept
        self._probed: frozenset[Port] = frozenset()
        self._warned_of: set[Port] = set()
        self._has_news = False

    @property
    def hung(self) -> set[RouterId]:
        return {absence.router for absence in self._absences.values()}

    def on_echo(self, event: EchoChanged) -> None:
        port = event.port
        if port not in self._probed:
            return
        end = self._layers.power.ends[port]
        (self.echoing.add if event.echo is Echo.RETURNING else self.echoing.discard)(port)
        if event.echo is Echo.LOST:
            self._kept.sweep()
            end.neighbor.reset(NO_ECHO)
        elif event.echo is Echo.UNANSWERED and end.usable and port not in self._warned_of:
            self._warned_of.add(port)
            self._log("warning", "probe.unanswered", port, _UNANSWERED)

    def on_adjacency_lost(self, port: Port) -> None:
        """Due before the link's end hears of it."""
        end, database = self._layers.power.ends[port], self._layers.database
        router = end.neighbor.router
        if router is None or end.neighbor.reason != SILENT or not end.usable or port not in self.echoing:
            return
        lsa = database.links(router)
        entry = lsa.by_port.get(end.neighbor.far_port) if lsa else None
        if entry and entry.neighbor == self._own and entry.weight < STUB_WEIGHT:  # or it was leaving
            known = frozenset(each for lsa in database.adverts().values() for each in lsa.prefixes + lsa.ipv6_prefixes)
            self._absences[port] = _Absence(router, database.sequence((router, Kind.LINKS)), known)
            self._has_news = True
            self._log("warning", "neighbor.hung", port, "its kernel returns probes, so its prefixes stay reachable")

    def on_plan(self) -> None:
        self._has_news |= bool(self._absences)

    def advance(self, routes_ipv6: bool, now: float) -> None:
        is_lost = self._end_absences(now) if self._absences else False
        if self._has_news:
            self._has_news = False
            routes = self._routes(routes_ipv6)
            self.prefixes = tuple(routes)
            self._kept.pin(self._discards(routes) | routes, now)
        if is_lost or now >= self._kept.deadline:
            self._kept.sweep()
        self.deadline = min([self._kept.deadline, *(absence.ends_at for absence in self._absences.values())])

    def choose_probed(self, usable: frozenset[Port]) -> None:
        if (ports := usable.union(self._absences)) != self._probed:
            self._probed = ports
            self.echoing &= ports
            ends = self._layers.power.ends
            self._layers.outbox.put(Probe({port: ends[port].interface.capacity for port in ports}))

    def _end_absences(self, now: float) -> bool:
        """Returns whether one has ended because the neighbor is gone."""
        is_lost = False
        for port, absence in list(self._absences.items()):
            if reason := self._why_gone(port, absence):
                is_lost = True
            elif not self._is_back(absence):
                absence.ends_at = inf
            elif now >= absence.ends_at:
                reason = "its daemon is back"
            else:
                absence.ends_at = min(absence.ends_at, now + _OVERLAP * self._timers.retransmit)
            if reason:
                del self._absences[port]
                self._has_news = True
                self._log("info", "neighbor.released", port, reason)
        if self._has_news:
            self.choose_probed(self._layers.power.usable)
        return is_lost

    def _why_gone(self, port: Port, absence: _Absence) -> str | None:
        end = self._layers.power.ends[port]
        if end.status is not PortStatus.UP or port not in self.echoing:
            return "its probes no longer come back"
        if end.neighbor.router != absence.router:
            return "another router has taken its place"
        return None if self._layers.database.links(absence.router) else "its LSA has aged out"

    def _is_back(self, absence: _Absence) -> bool:
        plan = self._layers.installer.plan
        number = plan.topology.number
        has_spoken = self._layers.database.sequence((absence.router, Kind.LINKS)) != absence.sequence
        if not has_spoken or absence.router not in number:
            return False
        return bool(plan.forwarding.reached(number[self._own]) >> number[absence.router] & 1)

    def _routes(self, routes_ipv6: bool) -> dict[str, Route]:
        """A prefix that a running router announces too is left to that one."""
        database, silent = self._layers.database, self.hung
        served: set[str] = set()
        for node in self._layers.installer.plan.topology.routers if silent else ():
            if node.id not in silent and (lsa := database.links(node.id)):
                served |= {*lsa.prefixes, *lsa.ipv6_prefixes}.difference(lsa.stands_in_for)
        hops: dict[str, list[NextHop]] = {}
        for port, absence in sorted(self._absences.items()):
            lsa = database.links(absence.router)
            assert lsa
            for prefix in lsa.prefixes + (lsa.ipv6_prefixes if routes_ipv6 else ()):
                if prefix not in served and prefix not in lsa.stands_in_for:
                    hops.setdefault(prefix, []).append(NextHop(port))
        return {prefix: Route(tuple(hops[prefix])) for prefix in list(hops)[:MAX_PREFIXES]}

    def _discards(self, stood_in: Collection[str]) -> dict[str, Route]:
        """Its frozen routes to these would send the packets back."""
        if not stood_in:
            return {}
        announced = (prefix for node in self._layers.installer.plan.topology.routers for prefix in node.prefixes)
        gone = frozenset().union(*(absence.known for absence in self._absences.values())).difference(announced)
        covers = Covers({True: stood_in})
        return {prefix: DISCARD for prefix in sorted(gone) if covers.owner(prefix)}

    def _log(self, level: Level, event: str, port: Port, reason: str) -> None:
        end = self._layers.power.ends[port]
        neighbor = self._layers.database.name(end.neighbor.router)
        self._layers.outbox.log(level, event, interface=end.interface.name, neighbor=neighbor, reason=reason)
