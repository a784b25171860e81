"""The database that schemes plan from: OSPF's, overlaid with what the routers that run routerd have flooded.

Those routers are the *members*, and a link over which two of them speak is *managed*. Only a managed link can sleep,
and only routerd knows of it while it does. All other links and routers, and every prefix, come from OSPF.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import count

from msgspec.structs import replace

from routerd.model.config import Card, Port, RouterId
from routerd.model.limits import MAX_PORTS
from routerd.ospf.graph import OspfEnd, OspfGraph, OspfLink, router_name
from routerd.ospf.holds import Place, Unknowns, holds_for_unknowns
from routerd.protocol.database import Database
from routerd.protocol.lsa import AdvertisedState, LinkEntry, Links, Ospf, OspfPort, Traffic
from routerd.routing.view import View, build_view

_NO_REPORT = Ospf()
_FREE_CARD = Card(port_watts=0.0)
"""For a link that never sleeps."""


class Overlay(Database):
    def __init__(self, flooded: Database, own: RouterId) -> None:
        super().__init__(lambda *_: None)
        self.entries = flooded.entries
        self.members: View
        """The members and the managed links alone."""
        self.unknowns = Unknowns()
        self.holds: dict[int, str] = {}
        """Why a managed link must stay awake, by its number in the latest view."""
        self._flooded, self._own = flooded, own
        self._links: defaultdict[RouterId, list[LinkEntry]] = defaultdict(list)
        self._measured_at: defaultdict[RouterId, dict[Port, Place]] = defaultdict(dict)
        """For each port of a router without routerd, the member's port that receives what it sends."""

    @property
    def member_ids(self) -> set[RouterId]:
        return set(self.members.topology.number)

    @property
    def measured_outsiders(self) -> list[RouterId]:
        return list(self._measured_at)

    def report(self, router: RouterId) -> Ospf:
        return self._flooded.ospf(router) or _NO_REPORT

    def traffic(self, origin: RouterId) -> Traffic | None:
        if origin in self.members.topology.number:
            return super().traffic(origin)
        load = [0.0] * len(self._links.get(origin, ()))
        for port, (member, far_port) in self._measured_at.get(origin, {}).items():
            received = self.report(member).received
            load[port] = received[far_port] if far_port < len(received) else 0.0
        return Traffic(tuple(load))

    def trouble(self) -> str | None:
        """Why nothing at all may sleep, if a member cannot rely on its FRR."""
        reports = ((node.name, self.report(node.id)) for node in self.members.topology.routers)
        return next((f"on {name}, {report.trouble}" for name, report in reports if report.trouble), None)

    def rebuild(self, graph: OspfGraph) -> View:
        self.members = build_view(self._flooded, self._own)
        self._links.clear()
        self._measured_at.clear()
        ports = {(router, port.data): port for router in self.member_ids for port in self.report(router).ports}
        managed = self._add_managed()
        self.unknowns = self._add_unmanaged(graph, ports, managed)
        prefixes = graph.destinations({data for _, data in ports})
        view = self._view(prefixes)
        self.holds = holds_for_unknowns(view.topology, self.unknowns) | self._own_holds(view, graph)
        if not self.holds:
            return view
        held = {view.topology.links[link][side][:2] for link in self.holds for side in (0, 1)}
        for router, entries in self._links.items():
            entries[:] = [replace(entry, held=True) if (router, entry.port) in held else entry for entry in entries]
        return self._view(prefixes)

    def _add_managed(self) -> set[tuple[RouterId, int]]:
        """Returns their ends, as OSPF names them."""
        managed = set()
        for end in self.members.topology.arcs:
            lsa, port = self._flooded.links(end.router), self.report(end.router).by_port.get(end.port)
            if lsa and port:
                self._links[end.router].append(replace(lsa.by_port[end.port], weight=float(port.cost), bundle=""))
                managed.add((end.router, port.data))
        return managed

    def _add_unmanaged(
        self, graph: OspfGraph, ports: Mapping[tuple[RouterId, int], OspfPort], managed: set[tuple[RouterId, int]]
    ) -> Unknowns:
        members, unmanaged, unmeasured = self.member_ids, set(), {}
        widest = max((port.capacity for port in ports.values()), default=1.0)
        # A member's own numbers stay those of its configuration, as its loads go by them.
        spare = {router: count(MAX_PORTS if router in members else 0) for router in graph.routers}
        for link in graph.links:
            listed = [None if link.segment else ports.get(end[:2]) for end in link.ends]
            has_failed = any(port and not port.has_carrier for port in listed)  # OSPF may be slow to say so
            if has_failed or (not link.segment and any(end[:2] in managed for end in link.ends)):
                continue
            places = [
                (end.router, port.port if port else next(spare[end.router]))
                for end, port in zip(link.ends, listed, strict=True)
            ]
            capacity = min((port.capacity for port in listed if port), default=widest)
            for near, far in ((0, 1), (1, 0)):
                router, number = places[near]
                port = listed[near]
                cost = port.cost if port else link.ends[near].cost
                self._links[router].append(_entry(number, places[far], cost, capacity, link.segment))
                unmanaged.add(places[near])
                if not port and listed[far] and router not in members:
                    self._measured_at[router][number] = places[far]
                elif not port:
                    unmeasured[places[near]] = self._describe(link)
        return Unknowns(frozenset(unmanaged), tuple(unmeasured.items()))

    def _describe(self, link: OspfLink) -> str:
        if link.segment:
            return f"the shared segment {link.segment}"
        return "–".join(map(self._name_at, link.ends))

    def _name_at(self, end: OspfEnd) -> str:
        return str(self._flooded.name(end.router)) if end.router in self.member_ids else router_name(end.router)

    def _view(self, prefixes: Mapping[RouterId, tuple[str, ...]]) -> View:
        own = {router: lsa for router in sorted(self.member_ids) if (lsa := self._flooded.links(router))}
        scheme = next((lsa.scheme for lsa in own.values() if lsa.scheme), "")
        self._adverts = {}
        for router in [*own, *sorted(self._links.keys() - own.keys())]:
            # Any member goes before a router that could not be the coordinator.
            lsa = own.get(router)
            head = (lsa.name, lsa.priority + 1, lsa.scheme) if lsa else (router_name(router), 0, scheme)
            self._adverts[router] = Links(*head, prefixes.get(router, ()), tuple(self._links.get(router, ())))
        return build_view(self, self._own)

    def _own_holds(self, view: View, graph: OspfGraph) -> dict[int, str]:
        """Those that the members have given."""
        everywhere = self.trouble() or _several_areas(graph)
        all_observe = all(self.report(router).observes for router in self.member_ids)
        holds = {}
        for arc, end in enumerate(view.topology.arcs):
            if end[:2] in self.unknowns.unmanaged:
                continue
            name, report = self.name(end.router), self.report(end.router)
            if everywhere:
                holds[arc // 2] = everywhere
            elif hold := report.by_port[end.port].hold:
                holds[arc // 2] = f"on {name}, {hold}"
            elif report.observes and not all_observe:
                holds[arc // 2] = f"{name} has `observe: true`"
        return holds


def _entry(port: Port, far: Place, cost: int, capacity: float, segment: str) -> LinkEntry:
    groups = (segment,) if segment else ()
    attributes = float(max(cost, 1)), capacity, 0.0, _FREE_CARD
    return LinkEntry(port, far[0], far[1], *attributes, AdvertisedState.AWAKE, cycle=0, groups=groups, held=True)


def _several_areas(graph: OspfGraph) -> str | None:
    borders = [router for router in graph.lsdb.border_routers if router in graph.routers]
    if not borders:
        return None
    return f"OSPF has several areas, which routerd cannot model: {router_name(borders[0])} is a border router"
