"""The guarantees of `resilient` by brute force, and the best that it could do on a small network.

It shares no code with `routerd.planning`. It lists the failures for itself, routes each from scratch, and
follows the traffic hop by hop. Only the choice of backups is taken from the routers, since it is theirs to make.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cache
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from routerd.routing.backups import backups
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import ShortestPaths
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.schemes.resilient.planner import ResilientParameters
from scripts.papers._optimum.guarded import connected_sets

_ROUNDING = 1e-5
_TTL = 64


class Loss(NamedTuple):
    kind: str
    cables: LinkSet
    exit: int | None = None


class Route(NamedTuple):
    """As in a kernel: the backup takes the traffic while none of the next hops has carrier."""

    hops: Mapping[int, float]
    """A weight for each arc."""
    backup: int | None = None
    """An arc."""
    tunnel: Hashable = None
    """The label that the backup wraps packets in."""


Routes: TypeAlias = dict[tuple[int, Hashable], Route]
"""By router, and by target or label. A label that a router has no route for ends there."""
_NOTHING = Loss("nothing", frozenset())


class BruteForce:
    def __init__(
        self,
        topology: Topology,
        demand: Floats,
        installed: Callable[[LinkSet], Routes] | None = None,
        precision: float = 1e-6,
    ) -> None:
        """`installed` gives the routes that kernels hold while some links sleep. By default they are worked out."""
        self._topology, self._demand, self._slack = topology, demand, 1 + precision
        self._ends = [end for link in topology.links for end in link]
        number = {node.id: router for router, node in enumerate(topology.routers)}
        self._tail = [number[end.router] for end in self._ends]
        self._head = [self._tail[arc ^ 1] for arc in range(len(self._ends))]
        self._cables = frozenset(range(len(topology.links)))
        self._capacity = np.array([end.capacity for end in self._ends])
        self._targets = topology.targets[: demand.shape[1]]
        self._installed = cache(installed or self._with_backups)
        self._all_awake = cache(lambda loss, on_backups: self.load(frozenset(), loss, on_backups))
        self._link = [self._link_of(cable) for cable in range(len(topology.links))]

    def broken_guarantee(self, asked: ResilientParameters, asleep: LinkSet, one_in: int = 1) -> str | None:
        """Every failure is tried for a split, and `one_in` so many for the loads."""
        losses = list(self.losses(asked.survive == "router"))
        if self._splits(asleep, _NOTHING):
            return "connectivity"
        if any(len(link - asleep) == 1 and len(link) > 1 for link in self._link):
            return "members"
        if any(self._splits(asleep, loss) for loss in losses):
            return "survive"
        if asked.max_stretch and self._stretch(asleep) > asked.max_stretch * self._slack:
            return "max_stretch"
        if self._overloads(asleep, _NOTHING, asked.max_utilization):
            return "max_utilization"
        losses = losses[::one_in]
        if any(self._overloads(asleep, loss, asked.after_failure) for loss in losses):
            return "after_failure"
        if asked.backups and any(self._overloads(asleep, loss, asked.after_failure, True) for loss in losses):
            return "on_backups"
        return None

    def losses(self, routers: bool) -> Iterator[Loss]:
        yield from (Loss("link", link) for link in dict.fromkeys(self._link))
        yield from (Loss("member", frozenset({cable})) for cable, link in enumerate(self._link) if len(link) > 1)
        yield from (Loss("group", group.links) for group in self._topology.groups)
        for router in range(len(self._topology.routers)):
            cards = {arc // 2: end.card.name for arc, end in enumerate(self._ends) if self._tail[arc] == router}
            for card in sorted(set(cards.values()) - {""}):
                yield Loss("card", frozenset(cable for cable in cards if cards[cable] == card))
            if routers:
                yield Loss("router", frozenset(cards))
            if any(router in exits for exits in self._targets if len(exits) > 1):
                yield Loss("exit", frozenset(), router)

    def load(self, asleep: LinkSet, loss: Loss = _NOTHING, on_backups: bool = False) -> Floats:
        """Mbit/s by arc."""
        if on_backups:
            return self._walk(self._with_uplinks(self._installed(asleep), loss.exit), loss.cables)
        shares = self._converged(asleep | loss.cables, loss.exit)
        load, waiting = np.zeros(len(self._ends)), self._demand
        arrives_at = np.eye(len(waiting))[:, self._head]
        while (sent := waiting[self._tail] * shares).any():
            load, waiting = load + sent.sum(axis=1), arrives_at @ sent
        return load

    def _with_uplinks(self, routes: Routes, lost_exit: int | None) -> Routes:
        """Without the routes that stand by behind an uplink that works."""
        exits = {(router, target) for target, routers in enumerate(self._targets) for router in routers}
        return {key: route for key, route in routes.items() if key not in exits or key[0] == lost_exit}

    def _walk(self, routes: Routes, lost: LinkSet) -> Floats:
        ways = cache(lambda router, headers: list(_forward(routes, router, headers, lost)))
        load = [0.0] * len(self._ends)
        moving: dict[tuple[int, tuple[Hashable, ...]], float] = {
            (source, (target,)): rate
            for source, row in enumerate(self._demand.tolist())
            for target, rate in enumerate(row)
        }
        for _ in range(_TTL):
            arrived: dict[tuple[int, tuple[Hashable, ...]], float] = defaultdict(float)
            for packet, rate in moving.items():
                for arc, share, headers in ways(*packet):
                    load[arc] += rate * share
                    arrived[self._head[arc], headers] += rate * share
            moving = arrived
        return np.array(load)

    def _overloads(self, asleep: LinkSet, loss: Loss, cap: float, on_backups: bool = False) -> bool:
        load, room = self.load(asleep, loss, on_backups), cap * self._capacity
        if (load <= room * self._slack).all():
            return False
        return bool((load > np.maximum(room, self._all_awake(loss, on_backups)) * self._slack + _ROUNDING).any())

    def _splits(self, asleep: LinkSet, loss: Loss) -> bool:
        return self._parts(asleep | loss.cables) > self._parts(loss.cables)

    def _parts(self, down: LinkSet) -> int:
        graph: nx.Graph[int] = nx.empty_graph(len(self._demand))
        graph.add_edges_from((self._tail[2 * cable], self._head[2 * cable]) for cable in self._cables - down)
        return nx.number_connected_components(graph)

    def _stretch(self, asleep: LinkSet) -> float:
        now, least = self._distances(asleep), self._distances(frozenset())
        apart = (least > 0) & np.isfinite(least)
        return float((now[apart] / least[apart]).max(initial=1))

    def _link_of(self, cable: int) -> LinkSet:
        """All the members of its bundle."""
        names = [[(end.router, end.bundle) for end in link] for link in self._topology.links]
        if not any(bundle for _, bundle in names[cable]):
            return frozenset({cable})
        return frozenset(other for other, name in enumerate(names) if name == names[cable])

    def _distances(self, down: LinkSet) -> Floats:
        distance = np.where(np.eye(len(self._demand)), 0, np.inf)
        for arc, (near, far) in enumerate(zip(self._tail, self._head, strict=True)):
            if arc // 2 not in down:
                distance[near, far] = min(distance[near, far], self._ends[arc].weight)
        for middle in range(len(distance)):
            distance = np.minimum(distance, distance[:, [middle]] + distance[middle])
        return distance

    def _members(self, arc: int, down: LinkSet) -> dict[int, float]:
        """The arcs that make one next hop with this one, and the share of each."""
        arcs = [2 * cable + arc % 2 for cable in self._link[arc // 2] - down]
        whole = sum(self._ends[member].capacity for member in arcs)
        return {member: self._ends[member].capacity / whole for member in arcs}

    def _converged(self, down: LinkSet, lost_exit: int | None = None) -> Floats:
        """By [arc, target]: the share of its router's traffic."""
        to_routers = self._distances(down)
        announcing = (set(routers) - {lost_exit} or routers for routers in self._targets)
        distance = np.column_stack([to_routers[:, list(routers)].min(axis=1) for routers in announcing])
        through = np.array([end.weight for end in self._ends])[:, None] + distance[self._head]
        is_shortest = np.isfinite(through) & np.isclose(through, distance[self._tail], rtol=1e-12, atol=0)
        weights = is_shortest * np.array([[self._members(arc, down).get(arc, 0.0)] for arc in range(len(self._ends))])
        total = np.zeros_like(distance)
        np.add.at(total, self._tail, weights)
        return np.divide(weights, total[self._tail], out=np.zeros_like(weights), where=is_shortest & (weights > 0))

    def _with_backups(self, asleep: LinkSet) -> Routes:
        shares = self._converged(asleep)
        hops: dict[tuple[int, Hashable], dict[int, float]] = defaultdict(dict)
        for arc, target in np.argwhere(shares).tolist():
            hops[self._tail[arc], target][arc] = float(shares[arc, target])
        routes = {key: Route(weights) for key, weights in hops.items()}
        plan = Plan(self._topology, asleep, None, False, ShortestPaths(self._topology, asleep))
        for router in range(len(self._topology.routers)):
            for (arcs, is_tunnel), served in backups(plan, router).items():
                label = arcs if is_tunnel else None
                for arc in arcs if is_tunnel else ():
                    routes[self._tail[arc], label] = Route(self._members(arc, asleep))
                for target in range(len(self._targets)):
                    if served >> target & 1:
                        route = routes.get((router, target), Route({}))
                        routes[router, target] = route._replace(backup=arcs[0], tunnel=label)
        return routes


def _forward(
    routes: Routes, router: int, headers: tuple[Hashable, ...], lost: LinkSet
) -> Iterator[tuple[int, float, tuple[Hashable, ...]]]:
    """The arcs that a packet may leave by, each with its chance and the headers that it then has, outermost last."""
    route = routes.get((router, headers[-1]))
    if route is None:
        if len(headers) > 1:
            yield from _forward(routes, router, headers[:-1], lost)
    elif live := {arc: weight for arc, weight in route.hops.items() if arc // 2 not in lost}:
        yield from ((arc, weight / sum(live.values()), headers) for arc, weight in live.items())
    elif route.tunnel is not None:
        yield from _forward(routes, router, (*headers, route.tunnel), lost)
    elif route.backup is not None and route.backup // 2 not in lost:
        yield route.backup, 1.0, headers


def broken_guarantee(topology: Topology, demand: Floats, asked: ResilientParameters, asleep: LinkSet) -> str | None:
    return BruteForce(topology, demand).broken_guarantee(asked, asleep)


def optimum(
    topology: Topology, demand: Floats, asked: ResilientParameters, saved: Callable[[LinkSet], float]
) -> LinkSet:
    """The set that saves most and breaks no guarantee. The time doubles with each spare link."""
    truth, by_saving = BruteForce(topology, demand), sorted(connected_sets(topology), key=saved, reverse=True)
    return next(asleep for asleep in by_saving if not truth.broken_guarantee(asked, asleep))
