"""Where a router tunnels traffic when a link fails and no neighbor is a loop-free alternate.

As in TI-LFA (RFC 9855), the tunnel follows the shortest path that is left without the link, which is the one that
traffic takes after convergence. It ends at a router whose own routes do not come back: one in the destination's
Q-space (RFC 7490, section 5.2.1.3). The tunnel is an explicit path, so the routers that it crosses need not be in
P-space, and a bypass exists whenever the link is not a bridge.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from heapq import heappop, heappush
from itertools import accumulate
from math import inf
from operator import or_

from routerd.model.limits import MAX_HOPS, STUB_WEIGHT
from routerd.protocol.messages import Path
from routerd.routing.masks import Mask, members, union
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import TIE, ShortestPaths
from routerd.routing.topology import LinkSet, Topology


def bypasses(plan: Plan, arc: int, destinations: Mask, egresses: Mask) -> dict[Path, Mask]:
    """Few tunnels that together protect the destinations forwarded over an arc. Only `egresses` can end one."""
    source, neighbor = plan.topology.tails[arc], plan.topology.tails[arc ^ 1]
    tree = _Tree(plan, arc, destinations)
    chosen: dict[Path, Mask] = {}

    def serve(paths: _Tree, wanted: Mask, unsafe: Callable[[int], Mask]) -> None:
        for path, served in paths.cover(wanted & ~union(chosen.values()), unsafe, egresses).items():
            chosen[path] = chosen.get(path, 0) | served

    # Where it can, a tunnel also avoids what may have failed with the link: its groups, or else the next router.
    if len(risk := plan.topology.shared_risk(arc // 2)) > 1:
        serve(_Tree(plan, arc, destinations, without=risk), destinations, plan.forwarding.crossing(risk).__getitem__)
    if behind := destinations & tree.beyond.get(neighbor, 0) & ~(1 << neighbor):
        around = _Tree(plan, arc, behind, avoiding=neighbor)
        serve(around, behind, around.passing(neighbor, behind))
    back, through = tree.passing(source, destinations), tree.passing(neighbor, destinations & ~behind)
    serve(tree, destinations, lambda egress: back(egress) | through(egress))
    serve(tree, destinations, back)
    return chosen


def next_hop_bypass(plan: Plan, arc: int, egresses: Mask) -> Path | None:
    """A tunnel to the far end of an arc (RFC 4090, section 3.2). It is safe however the other routers forward."""
    neighbor = plan.topology.tails[arc ^ 1]
    tree = _Tree(plan, arc, 1 << neighbor, without=plan.topology.shared_risk(arc // 2))
    if neighbor not in tree.beyond:
        tree = _Tree(plan, arc, 1 << neighbor)
    return tree.path(neighbor) if neighbor in tree.beyond and egresses >> neighbor & 1 else None


class _Tree:
    """The shortest paths from an arc's tail over the awake links, without the arc's own, as far as the `goals`."""

    def __init__(
        self, plan: Plan, arc: int, goals: Mask, avoiding: int | None = None, without: LinkSet = frozenset()
    ) -> None:
        self._topology = topology = plan.topology
        self._forwarding = plan.forwarding
        self._distance: dict[int, float] = {}
        source, transit, unusable = topology.tails[arc], _transit(topology, plan.avoided), without | {arc // 2}
        self._last_arc: dict[int, int] = {}
        """By which each router is reached, nearest first."""
        shortest = [inf] * len(transit)
        """Of the ways found so far. Below zero once a router is done with."""
        if avoiding is not None:
            shortest[avoiding] = -1.0
        frontier = [(0.0, 0, source, -1)]
        while frontier and goals:
            distance, hops, router, last = heappop(frontier)
            if shortest[router] < 0:
                continue
            shortest[router], goals = -1.0, goals & ~(1 << router)
            if hops:
                self._last_arc[router], self._distance[router] = last, distance
            for step, far, weight in transit[router] if hops < MAX_HOPS else ():
                if (longer := distance + weight) <= shortest[far] and step >> 1 not in unusable:
                    shortest[far] = longer
                    heappush(frontier, (longer, hops + 1, far, step))
        self.beyond = {router: 1 << router for router in self._last_arc}
        """For each router, the destinations whose path passes it, itself included."""
        for router, last in reversed(self._last_arc.items()):
            if (parent := topology.tails[last]) != source:
                self.beyond[parent] |= self.beyond[router]

    def path(self, router: int) -> Path:
        steps = []
        while router in self._last_arc:
            end = self._topology.arcs[self._last_arc[router]]
            steps.append((end.router, end.port))
            router = self._topology.number[end.router]
        return tuple(reversed(steps))

    def passing(self, router: int, destinations: Mask) -> Callable[[int], Mask]:
        """Given a router of this tree, the destinations beyond it toward which its own routes may pass `router`."""
        forwarding, along = self._forwarding, self._distance
        if not isinstance(forwarding, ShortestPaths):
            return lambda start: forwarding.passes(start, router, destinations)
        # They do not if the tree's path is shorter than the way through that router. This needs no further tree:
        # along[destination] - onward[destination] < along[start] + toward[start].
        toward, onward = forwarding.distance_to(router), forwarding.distance_from(router)
        excess = sorted(
            (onward[to] - along[to] * (1 + 4 * TIE), to) for to in members(destinations) if to in along and to != router
        )
        unsafe = [0, *accumulate((1 << to for _, to in excess), or_)]
        return lambda start: unsafe[bisect_left(excess, (-along[start] - toward[start], len(onward)))]

    def cover(self, destinations: Mask, unsafe: Callable[[int], Mask], egresses: Mask) -> dict[Path, Mask]:
        """Greedy set cover: the tunnel that serves the most destinations, and of those the shortest, until done."""
        offers = {
            router: offer
            for router, beyond in self.beyond.items()
            if destinations & beyond and egresses >> router & 1 and (offer := destinations & beyond & ~unsafe(router))
        }
        chosen = {}
        while offers:
            egress = max(offers, key=lambda router: offers[router].bit_count())
            served = chosen[self.path(egress)] = offers[egress]
            offers = {router: left for router, offer in offers.items() if (left := offer & ~served)}
        return chosen


@lru_cache(maxsize=4)
def _transit(topology: Topology, avoided: LinkSet) -> list[list[tuple[int, int, float]]]:
    """For each router, the arcs that a tunnel may take, with their far routers and weights."""
    ends = topology.arcs
    return [
        [
            (arc, far, weight)
            for arc, far in arcs
            if arc >> 1 not in avoided and (weight := ends[arc].weight) < STUB_WEIGHT
        ]
        for arcs in topology.leaving
    ]
