"""A network as a file gives it. Every reader fills a draft; the defaults, repairs and limits are all here."""

import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from lab.errors import quoted, suggestion
from lab.formats.text.limits import MAX_DELAY, MAX_LINKS
from lab.formats.text.names import loosest
from lab.formats.text.source import MANY, TextFile, some
from lab.model.network import DEFAULT_CAPACITY, Link, Network, Protocol, Router
from lab.text import count
from routerd.model.config import Card, default_weight
from routerd.model.limits import MAX_NAME, MAX_PORTS, MAX_ROUTERS, MAX_WEIGHT, MIN_WEIGHT

_EARTH_RADIUS = 6371.0
FIBRE_SPEED = 200_000.0
"""km/s."""
_SMALLEST = 1e-6
"""The least capacity: one bit per second."""
_IMPLAUSIBLE = 1e7
_ADDRESS = re.compile(r"\d+(\.\d+){3}(/\d+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Edge:
    """A link, or one direction of it, between two routers' keys. None stands for what the file does not say."""

    line: int | None
    source: str
    target: str
    capacity: float | None = None
    weight: float | None = None
    delay: float | None = None
    weight_back: float | None = None
    cards: tuple[str | None, str | None] = (None, None)
    groups: tuple[str, ...] = ()
    interfaces: tuple[str, str] = ("", "")
    """Names, or addresses where the file has no names."""
    members: int = 1
    module_watts: float | None = None
    idle: str = ""
    """Why it carries no routing, if the file says so."""


@dataclass(frozen=True, slots=True)
class Demand:
    """A network's own demand, between two routers' keys."""

    line: int | None
    source: str
    target: str
    mbps: float


@dataclass
class Draft:
    file: TextFile
    name: str = ""
    sort_links: bool = False
    """By their ends. The Topology Zoo lists a network's links in one order in GML, and in another in GraphML."""
    demands: list[Demand] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    ids: dict[str, int] = field(default_factory=dict)
    """By key: whatever the file's links call a router, which need not be its name."""
    exits: dict[str, int | None] = field(default_factory=dict)
    """By key, the line that names each."""
    protocol: Protocol | None = None
    unrouted: list[tuple[str, str]] = field(default_factory=list)
    """The ends of the links that exist, but are no path. Loads may still tell of them."""
    stubs: list[str] = field(default_factory=list)
    """The routers that have a segment to themselves."""
    edges: list[Edge] = field(default_factory=list)
    """Once finished: what the file said of each of the network's links."""
    _routers: list[Router] = field(default_factory=list)
    _edges: list[Edge] = field(default_factory=list)
    _arcs: list[Edge] = field(default_factory=list)
    _left_out: defaultdict[str, list[Edge]] = field(default_factory=lambda: defaultdict(list))
    _ignored: dict[str, dict[str, None]] = field(default_factory=dict)

    @property
    def has_capacities(self) -> bool:
        return any(edge.capacity for edge in (*self._edges, *self._arcs))

    def add_router(
        self,
        line: int | None,
        key: str,
        name: str | None = None,
        lat: float | None = None,
        lon: float | None = None,
        cards: Mapping[str, Card] | None = None,
    ) -> None:
        name = name or key
        if key in self.ids:
            raise self.file.error(line, f"router {quoted(key)} is listed twice")
        if len(self.ids) >= MAX_ROUTERS:
            raise self.file.error(line, f"more than the limit of {MAX_ROUTERS:,} routers")
        self._check_name(line, name, "router")
        self.ids[key] = len(self._routers)
        placed = lat is not None and lon is not None
        self._routers.append(Router(name, lat if placed else None, lon if placed else None, cards or {}))

    def _check_name(self, line: int | None, name: str, of: str) -> None:
        if not name.strip():
            raise self.file.error(line, f"a {of}'s name is missing")
        if len(name) > MAX_NAME:
            raise self.file.error(line, f"the name {quoted(name)} is over the limit of {MAX_NAME:,} characters")
        if _CONTROL.search(name):
            raise self.file.error(line, f"the name {quoted(name)} holds a control character")

    def add_ends(self, edge: Edge) -> None:
        """For a file that lists links alone: routers come in order of first appearance."""
        for key in (edge.source, edge.target):
            if key not in self.ids:
                self.add_router(edge.line, key)

    def ignore(self, owner: str, keys: Iterable[str]) -> None:
        """Keys that were not understood, of `routers`, `links` or whatever else has them."""
        self._ignored.setdefault(owner, {}).update(dict.fromkeys(keys))

    def leave_out(self, source: str, target: str, why: str) -> None:
        """A link that carries no routing is no path."""
        self.unrouted.append((source, target))
        self._left_out[why].append(Edge(None, source, target))

    def forget_ignored(self) -> None:
        self._ignored.clear()

    def add_link(self, edge: Edge, *, directed: bool = False) -> None:
        """A directed edge is one direction of a link. The other is looked for at the end."""
        for group in edge.groups:
            self._check_name(edge.line, group, "group")
        for interface in filter(str.strip, edge.interfaces):
            self._check_name(edge.line, interface, "interface")
        (self._arcs if directed else self._edges).append(edge)
        if len(self._edges) + len(self._arcs) / 2 > MAX_LINKS:
            raise self.file.error(edge.line, f"more than the limit of {MAX_LINKS:,} links")

    def add_listed(self, edges: list[Edge], *, directed: bool = False, multigraph: bool = False) -> None:
        """Unless the file says that it lists directions, or has parallel links: directions if each has its reverse."""
        pairs = [] if directed else [pair for pair in pair_directions(edges) if pair[0].source != pair[0].target]
        lone = [arc for arc, back in pairs if not back]
        if pairs and not lone and not multigraph:
            directed = True
            self.notices.append("every link is listed once each way; joined the two directions")
        elif lone and len(lone) <= 2 * (len(pairs) - len(lone)):
            self.notices.append(
                f"most links are listed each way, but there is no reverse of {some(map(self._row, lone))}; "
                "took every row as a link of its own. If the rows are directions, add what is missing"
            )
        elif both := [arc for arc, back in pairs if back and (not any(arc.interfaces) or not lone)]:
            self.notices.append(f"took {some(map(self._row, both))} and the reverse of each as parallel links")
        for edge in edges:
            self.add_link(edge, directed=directed)

    def _row(self, edge: Edge) -> str:
        names = (self._router(key).name if key in self.ids else key for key in (edge.source, edge.target))
        return "–".join(names) + (f" (line {edge.line})" if edge.line else "")

    def router_id(self, line: int | None, key: str) -> int:
        if key not in self.ids:
            raise self.file.error(line, f"unknown router {quoted(key)}{suggestion(key[:200], self.ids)}")
        return self.ids[key]

    def finish(self) -> Network:
        if not self._routers:
            raise self.file.error(None, "the network has no routers")
        for edge in (*self._edges, *self._arcs):
            self.router_id(edge.line, edge.source)
            self.router_id(edge.line, edge.target)
        self._note_lookalikes()
        self._distinguish_names()
        self._check_coordinates()
        edges, arcs = (self._without_false_delays(self._without_loops(given)) for given in (self._edges, self._arcs))
        edges += self._join_directions(arcs)
        for edge in edges:
            if edge.idle:
                self.leave_out(edge.source, edge.target, edge.idle)
        edges = [edge for edge in edges if not edge.idle]
        self._check_size(edges)
        self._note_defaults(edges)
        name = _CONTROL.sub(" ", self.name or self.file.stem)[:MAX_NAME]
        links = list(zip(map(self._link, edges), edges, strict=True))
        if self.sort_links:
            links.sort(key=lambda pair: (sorted(pair[0].ends), pair[0].capacity))
        self.edges = [edge for _, edge in links]
        self._note_omissions()
        exits = sorted({self._exit_id(line, key) for key, line in self.exits.items()})
        return Network(name, tuple(self._routers), tuple(link for link, _ in links), tuple(exits), self.protocol)

    def _exit_id(self, line: int | None, key: str) -> int:
        """A list of exits may go by the routers' names, where links go by other keys."""
        names = [router.name for router in self._routers]
        return names.index(key) if key not in self.ids and key in names else self.router_id(line, key)

    def _note_omissions(self) -> None:
        for why, edges in self._left_out.items():
            links = some(map(self._row, edges))
            self.notices.append(f"left out {count(len(edges), 'link')} without routing ({why}): {links}")
        if self.stubs:
            self.notices.append(f"dropped {count(len(self.stubs), 'segment')} with one router: {some(self.stubs)}")
        for owner, keys in self._ignored.items():
            if keys:
                self.notices.append(f"ignored {count(len(keys), 'key')} of {owner}: {some(map(quoted, keys), MANY)}")

    def _note_lookalikes(self) -> None:
        spellings: dict[str, str] = {}
        alike = [
            f"{quoted(first)} and {quoted(name)}"
            for name in dict.fromkeys(router.name for router in self._routers)
            if (first := spellings.setdefault(loosest(name) or name, name)) != name
        ]
        if alike:
            self.notices.append(f"took {some(alike, MANY)} as two routers, though they look alike")

    def _distinguish_names(self) -> None:
        """The first of a name keeps it; the others become `name-2`, `name-3` and so on."""
        taken = {router.name for router in self._routers}
        seen: Counter[str] = Counter()
        renamed = []
        for index, router in enumerate(self._routers):
            seen[router.name] += 1
            if seen[router.name] > 1:
                while (name := f"{router.name[: MAX_NAME - 6]}-{seen[router.name]}") in taken:
                    seen[router.name] += 1
                taken.add(name)
                renamed.append(quoted(name))
                self._routers[index] = replace(router, name=name)
        if renamed:
            self.notices.append(f"repeated labels: gave {count(len(renamed), 'router')} a new name: {some(renamed)}")

    def _check_coordinates(self) -> None:
        places = [
            (router.lat, router.lon) for router in self._routers if router.lat is not None and router.lon is not None
        ]
        if any(abs(lat) > 90 or abs(lon) > 360 for lat, lon in places):
            self.notices.append("ignored the coordinates: they are not latitudes and longitudes")
        elif any(place != (0, 0) for place in places):
            return
        self._routers = [replace(router, lat=None, lon=None) for router in self._routers]

    def _without_loops(self, edges: list[Edge]) -> list[Edge]:
        if loops := [quoted(self._router(edge.source).name) for edge in edges if edge.source == edge.target]:
            self.notices.append(f"dropped {count(len(loops), 'self-loop')}, at {some(loops)}")
        return [edge for edge in edges if edge.source != edge.target]

    def _without_false_delays(self, edges: list[Edge]) -> list[Edge]:
        """Rocketfuel writes 100000 for a latency that it does not know."""
        false = [edge for edge in edges if (edge.delay or 0) > MAX_DELAY]
        self._note(f"with a delay over {MAX_DELAY:g} s; took it as unknown", (a for a, _ in pair_directions(false)))
        if false and len(false) == sum(bool(edge.delay) for edge in edges):
            self.notices.append("if the delays are not in milliseconds, give --delay-unit")
        return [replace(edge, delay=None) if (edge.delay or 0) > MAX_DELAY else edge for edge in edges]

    def _join_directions(self, arcs: list[Edge]) -> list[Edge]:
        pairs = pair_directions(arcs)
        self._note("listed in one direction only; made the other the same", (a for a, back in pairs if not back))
        unequal = (a for a, back in pairs if back and a.capacity and back.capacity and a.capacity != back.capacity)
        self._note("with a different capacity each way; took the smaller", unequal)
        unequal = (a for a, back in pairs if back and a.delay and back.delay and not math.isclose(a.delay, back.delay))
        self._note("with a different delay each way; took the mean", unequal)
        return [_joined(arc, back) if back else arc for arc, back in pairs]

    def _check_size(self, edges: list[Edge]) -> None:
        if len(edges) > MAX_LINKS:
            raise self.file.error(edges[MAX_LINKS].line, f"more than the limit of {MAX_LINKS:,} links")
        ports: Counter[str] = Counter()
        for edge in edges:
            for key in (edge.source, edge.target):
                ports[key] += edge.members
                if ports[key] > MAX_PORTS:
                    raise self.file.error(edge.line, f"{quoted(key)} has more than the limit of {MAX_PORTS:,} links")
            if edge.capacity and edge.capacity < _SMALLEST:
                raise self.file.error(edge.line, "a capacity is below the limit of 1 bit/s")
            for weight in (edge.weight, edge.weight_back):
                if weight and not MIN_WEIGHT <= weight <= MAX_WEIGHT:
                    limits = f"{MIN_WEIGHT:g} to {MAX_WEIGHT:,.0f}"
                    raise self.file.error(edge.line, f"the weight {weight:g} is outside the limits, {limits}")

    def _note_defaults(self, edges: list[Edge]) -> None:
        weight = "took max(1, round(100000 / Mbit/s))"
        unrated = [edge for edge in edges if edge.capacity is None]
        each = " for each member" if any(edge.members > 1 for edge in unrated) else ""
        self._note(f"without a capacity; took 10 Gbit/s{each}", unrated)
        self._note("with capacity 0; took 10 Gbit/s", (edge for edge in edges if edge.capacity == 0))
        huge = [edge for edge in edges if (edge.capacity or 0) >= _IMPLAUSIBLE]
        unit = "bit/s" if any((edge.capacity or 0) >= 100 * _IMPLAUSIBLE for edge in huge) else "bit/s or kbit/s"
        self._note(f"of 10 Tbit/s or more; if the file does not mean Mbit/s, give --capacity-unit {unit}", huge)
        self._note(f"without a weight; {weight}", (edge for edge in edges if edge.weight is None))
        self._note(f"with weight 0; {weight}", (edge for edge in edges if 0 in (edge.weight, edge.weight_back)))
        measured = (edge for edge in edges if edge.delay is None and self._is_placed(edge))
        self._note("without a delay; took it from the coordinates, at 200 km/ms", measured)
        unknown = [edge for edge in edges if edge.delay is None and not self._is_placed(edge)]
        if len(unknown) < len(edges):
            self._note("without a delay or coordinates; took 0", unknown)

    def _note(self, what: str, edges: Iterable[Edge]) -> None:
        names = [f"{self._router(edge.source).name}–{self._router(edge.target).name}" for edge in edges]
        if names:
            self.notices.append(
                f"{count(len(names), 'link')} {what}" + (f" ({some(names)})" if len(names) <= 3 else "")
            )

    def _router(self, key: str) -> Router:
        return self._routers[self.ids[key]]

    def _is_placed(self, edge: Edge) -> bool:
        return self._router(edge.source).lat is not None and self._router(edge.target).lat is not None

    def _distance(self, edge: Edge) -> float:
        return _great_circle(self._router(edge.source), self._router(edge.target))

    def _link(self, edge: Edge) -> Link:
        capacity = edge.capacity or DEFAULT_CAPACITY * edge.members
        back = edge.weight if edge.weight_back is None else edge.weight_back
        return Link(
            ends=(self.ids[edge.source], self.ids[edge.target]),
            capacity=capacity,
            weight=(edge.weight or default_weight(capacity), back or default_weight(capacity)),
            delay=round(self._distance(edge) / FIBRE_SPEED, 9) if edge.delay is None else edge.delay,
            cards=edge.cards,
            groups=tuple(dict.fromkeys(edge.groups)),
            members=edge.members,
            module_watts=edge.module_watts,
            interfaces=(_interface_name(edge.interfaces[0]), _interface_name(edge.interfaces[1])),
        )


def _interface_name(text: str) -> str | None:
    return None if _ADDRESS.fullmatch(text) else text.strip() or None


def _great_circle(first: Router, second: Router) -> float:
    """Kilometres, by the haversine formula; 0 where either has no coordinates."""
    if first.lat is None or first.lon is None or second.lat is None or second.lon is None:
        return 0.0
    lat1, lon1, lat2, lon2 = map(math.radians, (first.lat, first.lon, second.lat, second.lon))
    haversine = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS * math.asin(min(1.0, math.sqrt(haversine)))


def pair_directions(arcs: list[Edge]) -> list[tuple[Edge, Edge | None]]:
    """Each link's two directions, in the order of the first. Among parallel links, like goes with like."""
    partner: dict[int, int] = {}
    for likeness in (("capacity", "weight"), ("capacity",), ()):
        waiting: defaultdict[tuple[object, ...], deque[int]] = defaultdict(deque)
        for index, arc in enumerate(arcs):
            if index in partner:
                continue
            like = tuple(getattr(arc, name) for name in likeness)
            if opposite := waiting[arc.target, arc.source, like]:
                partner[index] = opposite.popleft()
                partner[partner[index]] = index
            else:
                waiting[arc.source, arc.target, like].append(index)
    return [
        (arc, arcs[partner[index]] if index in partner else None)
        for index, arc in enumerate(arcs)
        if partner.get(index, index) >= index
    ]


def _joined(arc: Edge, back: Edge) -> Edge:
    delays = [delay for delay in (arc.delay, back.delay) if delay is not None]
    return replace(
        arc,
        capacity=min(filter(None, (arc.capacity, back.capacity)), default=arc.capacity),
        weight=back.weight if arc.weight is None else arc.weight,
        weight_back=back.weight,
        delay=sum(delays) / len(delays) if delays else None,
        groups=arc.groups + back.groups,
        idle=arc.idle or back.idle,
        members=max(arc.members, back.members),
        module_watts=back.module_watts if arc.module_watts is None else arc.module_watts,
        interfaces=(arc.interfaces[0] or back.interfaces[1], arc.interfaces[1] or back.interfaces[0]),
    )
