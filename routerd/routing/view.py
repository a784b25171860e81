"""What the database says of the part of the network that this router is in."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from routerd.model.config import Port, RouterId
from routerd.protocol.database import Database
from routerd.protocol.lsa import AdvertisedState, Feature, LinkEntry, Links, Traffic
from routerd.routing.masks import Mask, union
from routerd.routing.topology import End, Floats, Group, Link, LinkSet, Node, Topology


@dataclass(frozen=True)
class View:
    topology: Topology
    off: LinkSet
    """Links that either end has promised not to use, or is still waking."""
    waking: LinkSet
    requested: LinkSet
    """Links that both ends ask to have drained."""
    dissenter: str | None
    """A router whose scheme has crashed or differs from the others', if there is one."""
    features: tuple[int, ...]
    """Each router's set of `Feature`."""

    def all_have(self, feature: Feature) -> bool:
        return all(features & feature.value for features in self.features)

    @cached_property
    def egresses(self) -> Mask:
        """The routers at which a bypass may end."""
        unwrap = Feature.UNWRAP.value
        able = (1 << router for router, features in enumerate(self.features) if features & unwrap)
        return union(able) if self.all_have(Feature.BYPASS) else 0


def build_view(database: Database, own: RouterId) -> View:
    adverts: dict[RouterId, Links] = {}
    ports: dict[RouterId, dict[Port, LinkEntry]] = {}

    def entries(router: RouterId) -> dict[Port, LinkEntry]:
        if router not in ports:
            advert = database.links(router)
            ports[router] = {entry.port: entry for entry in advert.links} if advert else {}
        return ports[router]

    pairs: dict[tuple[RouterId, Port], tuple[LinkEntry, LinkEntry]] = {}
    frontier = [own]
    while frontier:
        router = frontier.pop()
        if router in adverts or not (advert := database.links(router)):
            continue
        adverts[router] = advert
        for near in entries(router).values():
            far = entries(near.neighbor).get(near.neighbor_port)
            # RFC 2328, section 16.1, step 2b: a link counts only if its far end names it too.
            if far and (far.neighbor, far.neighbor_port) == (router, near.port):
                frontier.append(near.neighbor)
                if router < near.neighbor:
                    pairs[router, near.port] = near, far
    return _view(dict(sorted(adverts.items())), [pairs[link] for link in sorted(pairs)])


def _view(adverts: dict[RouterId, Links], pairs: list[tuple[LinkEntry, LinkEntry]]) -> View:
    routers = tuple(Node(router, lsa.name, lsa.prefixes, lsa.priority) for router, lsa in adverts.items())
    links = tuple((_end(far.neighbor, near), _end(near.neighbor, far)) for near, far in pairs)
    states = {link: {near.state, far.state} for link, (near, far) in enumerate(pairs) if near.state or far.state}
    usual = next((lsa.scheme for lsa in adverts.values() if lsa.scheme), None)
    return View(
        _shared_topology(routers, links, _groups(pairs)),
        off=frozenset(link for link, both in states.items() if both & {AdvertisedState.ASLEEP, AdvertisedState.WAKING}),
        waking=frozenset(link for link, both in states.items() if AdvertisedState.WAKING in both),
        requested=frozenset(link for link, both in states.items() if both == {AdvertisedState.DRAINING}),
        dissenter=next((lsa.name for lsa in adverts.values() if lsa.scheme != usual), None),
        features=tuple(lsa.features for lsa in adverts.values()),
    )


def _groups(pairs: list[tuple[LinkEntry, LinkEntry]]) -> tuple[Group, ...]:
    members: dict[str, set[int]] = {}
    for link, (near, far) in enumerate(pairs):
        for name in near.groups + far.groups:
            members.setdefault(name, set()).add(link)
    return tuple(Group(name, frozenset(members[name])) for name in sorted(members))


def _end(router: RouterId, entry: LinkEntry) -> End:
    return End(router, entry.port, entry.weight, entry.capacity, entry.delay, entry.card)


@lru_cache(maxsize=4)
def _shared_topology(routers: tuple[Node, ...], links: tuple[Link, ...], groups: tuple[Group, ...]) -> Topology:
    """The same object for the same graph, so that a change of sleep states keeps all that was derived from it."""
    return Topology(routers, links, groups)


def flooded_loads(database: Database, topology: Topology) -> Floats:
    """Mbit/s on each arc."""
    return _loads(topology, _reports(database, topology))


def flooded_demands(database: Database, topology: Topology) -> Floats:
    """Mbit/s by [source, destination]."""
    return _demands(topology, _reports(database, topology))


def flooded_totals(database: Database, topology: Topology) -> Floats:
    """Mbit/s entering the network at each router."""
    return np.array([report.demand().sum() if report else 0.0 for report in _reports(database, topology)])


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
    demand = np.zeros((len(topology.routers),) * 2)
    for source, report in enumerate(reports):
        if report:  # a destination that has left goes on the diagonal, which is cleared
            demand[source, [topology.number.get(router, source) for router in report.routers()]] = report.demand()
    np.fill_diagonal(demand, 0)
    demand.flags.writeable = False
    return demand
