"""The managed links that must stay awake for the sake of what routerd cannot see or reach."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from routerd.model.arrays import np
from routerd.model.config import Port, RouterId
from routerd.model.parts import connected_parts
from routerd.routing.shortest_paths import TIE, awake_weights, distances_under, to_targets
from routerd.routing.topology import Bools, Floats, LinkSet, Topology

Place: TypeAlias = tuple[RouterId, Port]

_KEEPS_TOUCH = "routerd needs it to stay in touch around the routers or links that have no routerd"


class Unknowns(NamedTuple):
    unmanaged: frozenset[Place] = frozenset()
    """The ends of the links over which routerd does not speak."""
    unmeasured: tuple[tuple[Place, str], ...] = ()
    """The arcs whose load and capacity no member knows, each with its name."""


@lru_cache(maxsize=2)
def holds_for_unknowns(topology: Topology, unknowns: Unknowns) -> dict[int, str]:
    """The reasons, by link."""
    unmanaged = topology.link_numbers(unknowns.unmanaged)
    holds = dict.fromkeys(_keeping_touch(topology, unmanaged), _KEEPS_TOUCH)
    if unknowns.unmeasured:
        before = _Paths(topology, frozenset())
        for link in set(range(len(topology.links))) - unmanaged - holds.keys():
            if reason := _blind_detour(topology, unknowns, link, before):
                holds[link] = reason
    return holds


def blind_detour(topology: Topology, unknowns: Unknowns, link: int, asleep: LinkSet) -> str | None:
    """Why a link must not join those that sleep: together they can send traffic where none of them does alone."""
    return _blind_detour(topology, unknowns, link, _Paths(topology, asleep)) if unknowns.unmeasured else None


class _Paths:
    def __init__(self, topology: Topology, without: LinkSet) -> None:
        self.without, self._topology = without, topology
        self._weight = awake_weights(topology, without)
        self._to_routers = distances_under(topology, self._weight)
        self._to_targets = to_targets(topology, self._to_routers)

    def cross(self, *arcs: int) -> Bools:
        """By [source, target]: whether a shortest path crosses these arcs, in this order."""
        tail, head = self._topology.tail, self._topology.head
        length: Floats = self._to_routers[:, tail[arcs[0]], None] + self._weight[list(arcs)].sum()
        length = length + self._to_routers[head[list(arcs[:-1])], tail[list(arcs[1:])]].sum()
        length = length + self._to_targets[head[arcs[-1]]]
        is_shortest: Bools = np.isfinite(length) & (length <= self._to_targets * (1 + TIE))
        return is_shortest


def _blind_detour(topology: Topology, unknowns: Unknowns, link: int, before: _Paths) -> str | None:
    after = _Paths(topology, before.without | {link})
    for arc in (2 * link, 2 * link + 1):
        moved = before.cross(arc)
        for place, name in unknowns.unmeasured:
            blind = topology.arc_at.get(place)
            if blind is None or not (arrives := moved & after.cross(blind)).any():
                continue
            if (arrives & ~before.cross(arc, blind) & ~before.cross(blind, arc)).any():
                return f"its traffic would move to {name}, whose load and capacity routerd does not know"
    return None


def _keeping_touch(topology: Topology, unmanaged: LinkSet) -> set[int]:
    """Managed paths between the members that unmanaged links join.

    routerd floods over managed links alone. With these awake, a plan that connects the routers connects the members.
    """
    managed: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for link, (first, second) in enumerate(topology.ends):
        if link not in unmanaged:
            managed[first].append((link, second))
            managed[second].append((link, first))
    parts = connected_parts(len(topology.routers), (topology.ends[link] for link in unmanaged))
    joined: defaultdict[int, list[int]] = defaultdict(list)
    for member in sorted(managed):
        joined[parts[member]].append(member)
    held = set()
    for root, *others in joined.values():
        toward_root = _breadth_first(managed, root) if others else {}
        for router in others:
            while router in toward_root:
                link, router = toward_root[router]
                held.add(link)
    return held


def _breadth_first(neighbors: dict[int, list[tuple[int, int]]], root: int) -> dict[int, tuple[int, int]]:
    """For each other router, the first link and the next router on its way to the root."""
    toward_root: dict[int, tuple[int, int]] = {}
    frontier = [root]
    for router in frontier:
        for link, far in neighbors[router]:
            if far != root and far not in toward_root:
                toward_root[far] = link, router
                frontier.append(far)
    return toward_root
