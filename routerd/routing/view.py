"""What the database says of the part of the network that this router is in."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain, product
from weakref import WeakKeyDictionary

from routerd.model.arrays import np
from routerd.model.config import Port, RouterId
from routerd.protocol.database import Database
from routerd.protocol.lsa import AdvertisedState, Feature, LinkEntry, Links, Traffic
from routerd.routing.masks import members
from routerd.routing.shortest_paths import distances
from routerd.routing.topology import End, Floats, Group, LinkSet, Node, Topology


@dataclass(frozen=True)
class View:
    topology: Topology
    states: Mapping[int, AdvertisedState]
    """Of the ends that are not awake, by the arc that leaves each."""
    dissenter: str | None
    """A router whose scheme has crashed or differs from the others', if there is one."""
    features: tuple[int, ...]
    """Each router's set of `Feature`."""
    has_ipv6: bool
    """Whether any router announces an IPv6 prefix. The topology has those only if all routers route IPv6."""

    def all_have(self, feature: Feature) -> bool:
        return all(each & feature.value for each in self.features)

    @cached_property
    def off(self) -> LinkSet:
        """Links that either end has promised not to use, or is still waking."""
        return frozenset([arc // 2 for arc in self._ends_that_are(AdvertisedState.ASLEEP)]) | self.waking

    @cached_property
    def waking(self) -> LinkSet:
        return frozenset([arc // 2 for arc in self._ends_that_are(AdvertisedState.WAKING)])

    @cached_property
    def requested(self) -> LinkSet:
        """Links that both ends ask to have drained."""
        draining = self._ends_that_are(AdvertisedState.DRAINING)
        return frozenset([arc // 2 for arc in draining if arc ^ 1 in draining])

    @cached_property
    def half_requested(self) -> LinkSet:
        """Links that one end asks to have drained, and of whose other end nothing is known yet."""
        draining = self._ends_that_are(AdvertisedState.DRAINING)
        return frozenset([arc // 2 for arc in draining if arc ^ 1 not in self.states])

    def _ends_that_are(self, wanted: AdvertisedState) -> set[int]:
        return {arc for arc, state in self.states.items() if state is wanted}


def build_view(database: Database, own: RouterId) -> View:
    """Routers in one process that hold the same LSAs share one view, and all that is derived from it.

    Most news is of sleep states alone. The graph is then taken from a recent view, and only those LSAs are read.
    """
    adverts = database.adverts()
    recent = [(seen, view) for seen, view in _recent if own in view.topology.number and seen.keys() == adverts.keys()]
    if same := next((view for seen, view in recent if seen == adverts), None):
        return same
    for seen, view in recent:
        news = {router: lsa for router, lsa in adverts.items() if lsa is not seen[router]}
        if all(lsa.without_states == seen[router].without_states for router, lsa in news.items()):
            view = replace(view, states=_states(view.topology, news, view.states))
            break
    else:
        view = _view(*_connected(adverts, own))
    _recent.appendleft((dict(adverts), view))
    return view


_Pair = tuple[LinkEntry, LinkEntry]
_recent: deque[tuple[dict[RouterId, Links], View]] = deque(maxlen=4)
_known: WeakKeyDictionary[Links, tuple[Node, dict[Port, End]]] = WeakKeyDictionary()


def _states(
    topology: Topology, news: Mapping[RouterId, Links], before: Mapping[int, AdvertisedState]
) -> dict[int, AdvertisedState]:
    states, arc_at = dict(before), topology.arc_at
    for router, lsa in news.items():
        for port, entry in lsa.by_port.items():
            if (arc := arc_at.get((router, port))) is not None:
                states[arc] = entry.state
    return {arc: state for arc, state in states.items() if state}


def _connected(adverts: Mapping[RouterId, Links], own: RouterId) -> tuple[dict[RouterId, Links], list[_Pair]]:
    """The routers that links lead to from here, by id, and the two ends of each of those links."""
    pairs: dict[tuple[RouterId, Port], _Pair] = {}
    reached, frontier = {own}, [own]
    for router in frontier:
        for port, near in adverts[router].by_port.items():
            neighbor = near.neighbor
            far = adverts[neighbor].by_port.get(near.neighbor_port) if neighbor in adverts else None
            # RFC 2328, section 16.1, step 2b: a link counts only if its far end names it too.
            if far and far.neighbor == router and far.neighbor_port == port:
                if neighbor not in reached:
                    reached.add(neighbor)
                    frontier.append(neighbor)
                if router < neighbor:
                    pairs[router, port] = near, far
    return {router: adverts[router] for router in sorted(reached)}, [pairs[link] for link in sorted(pairs)]


def _view(adverts: dict[RouterId, Links], pairs: list[_Pair]) -> View:
    parts = {router: _parts(router, lsa) for router, lsa in adverts.items()}
    routers = tuple([node for node, _ in parts.values()])
    has_ipv6 = any(lsa.ipv6_prefixes for lsa in adverts.values())
    if has_ipv6 and all(lsa.features & Feature.IPV6.value for lsa in adverts.values()):
        routers = tuple(node._replace(prefixes=node.prefixes + adverts[node.id].ipv6_prefixes) for node in routers)
    links = tuple([(parts[far.neighbor][1][near.port], parts[near.neighbor][1][far.port]) for near, far in pairs])
    ends = chain.from_iterable(pairs)
    usual = next((lsa.scheme for lsa in adverts.values() if lsa.scheme), None)
    return View(
        _shared(_with_one_weight_a_bundle(Topology(routers, links, _groups(pairs)))),
        states={arc: end.state for arc, end in enumerate(ends) if end.state},
        dissenter=next((lsa.name for lsa in adverts.values() if lsa.scheme != usual), None),
        features=tuple([lsa.features for lsa in adverts.values()]),
        has_ipv6=has_ipv6,
    )


def _with_one_weight_a_bundle(topology: Topology) -> Topology:
    """The lowest of its members', so that no member's sleep moves a route."""
    ends = list(topology.arcs)
    for bundle, side in product(topology.bundles, (0, 1)):
        arcs = [2 * link + side for link in bundle]
        lowest = min(ends[arc].weight for arc in arcs)
        for arc in arcs:
            ends[arc] = ends[arc]._replace(weight=lowest)
    return replace(topology, links=tuple(zip(ends[::2], ends[1::2], strict=True))) if topology.bundles else topology


def _groups(pairs: list[_Pair]) -> tuple[Group, ...]:
    members: dict[str, set[int]] = {}
    for link, (near, far) in enumerate(pairs):
        for name in near.groups + far.groups:
            members.setdefault(name, set()).add(link)
    return tuple(Group(name, frozenset(members[name])) for name in sorted(members))


def _parts(router: RouterId, lsa: Links) -> tuple[Node, dict[Port, End]]:
    """Kept for as long as the LSA lives, so that a change costs little for the routers that it leaves alone."""
    parts = _known.get(lsa)
    if parts is None or parts[0].id != router:
        ends = {
            port: End(router, port, link.weight, link.capacity, link.delay, link.card, link.bundle, link.held)
            for port, link in lsa.by_port.items()
        }
        builds_bypasses, unwraps = (bool(lsa.features & each.value) for each in (Feature.BYPASS, Feature.UNWRAP))
        parts = _known[lsa] = Node(router, lsa.name, lsa.prefixes, lsa.priority, builds_bypasses, unwraps), ends
    return parts


@lru_cache(maxsize=4)
def _shared(topology: Topology) -> Topology:
    """The same object for the same graph, which keeps all that was derived from it."""
    return topology


def flooded_loads(database: Database, topology: Topology) -> Floats:
    """Mbit/s on each arc."""
    return _loads(topology, _reports(database, topology))


def flooded_target_demands(database: Database, topology: Topology) -> Floats:
    """Mbit/s by [source, target]."""
    return _demands(topology, _reports(database, topology))


def collected_target_demands(database: Database, topology: Topology) -> Floats:
    """The same where demands go to the coordinator and its stand-by alone. Other routers know only some."""
    return _demands(topology, tuple(database.demand(node.id) for node in topology.routers))


def by_nearest_router(topology: Topology, demand: Floats) -> Floats:
    """Credits the demand for each shared prefix to the nearest of its announcers, with every link awake."""
    size = len(topology.routers)
    if demand.shape[1] == size:
        return demand
    credited = demand[:, :size].copy()
    for target in range(size, demand.shape[1]):
        routers = list(topology.targets[target])
        distance = distances(topology)[:, routers]
        nearest = distance == distance.min(axis=1, keepdims=True)
        credited[:, routers] += demand[:, [target]] * nearest / nearest.sum(axis=1, keepdims=True)
    np.fill_diagonal(credited, 0)
    return credited


def flooded_totals(database: Database, topology: Topology) -> Floats:
    """Mbit/s entering the network at each router."""
    reports = enumerate(_reports(database, topology))
    return np.array([_crossing(topology, router, report) if report else 0.0 for router, report in reports])


def _crossing(topology: Topology, router: int, report: Traffic) -> float:
    """Less what leaves again where it has entered."""
    local = {topology.destinations[target].id for target in members(topology.targets_at[router]) if target != router}
    demand = report.demand()
    return float((demand[[to not in local for to in report.routers()]] if local else demand).sum())


def flooded_resolutions(database: Database, topology: Topology) -> Floats:
    return np.array([report.resolution if report else 0.0 for report in _reports(database, topology)])


def _reports(database: Database, topology: Topology) -> tuple[Traffic | None, ...]:
    return tuple(database.traffic(node.id) for node in topology.routers)


@lru_cache(maxsize=2)
def _loads(topology: Topology, reports: tuple[Traffic | None, ...]) -> Floats:
    by_port = [report.load if report else () for report in reports]
    ports = np.array(list(map(len, by_port)))
    every_load = np.fromiter(chain(*by_port, [0.0]), float)  # the last is for ports that no report covers
    place = (ports.cumsum() - ports)[topology.tail] + topology.port
    load = every_load[np.where(topology.port < ports[topology.tail], place, -1)]
    load.flags.writeable = False
    return load


@lru_cache(maxsize=2)
def _demands(topology: Topology, reports: tuple[Traffic | None, ...]) -> Floats:
    demand = np.zeros((len(topology.routers), len(topology.targets)))
    for source, report in enumerate(reports):
        if report:  # a destination that has left goes on the diagonal, which is cleared
            demand[source, [topology.target_of.get(to, source) for to in report.routers()]] = report.demand()
    np.fill_diagonal(demand, 0)
    demand.flags.writeable = False
    return demand
