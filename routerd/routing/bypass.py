"""Where a router tunnels traffic when a link fails and no neighbor is a loop-free alternate.

As in TI-LFA (RFC 9855), the tunnel follows the shortest path that is left without the link, which is the one that
traffic takes after convergence. It ends at a router whose own routes do not come back: one in the destination's
Q-space (RFC 7490, section 5.2.1.3). The tunnel is an explicit path, so the routers that it crosses need not be in
P-space, and a bypass exists whenever the link is not a bridge.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import accumulate
from math import inf
from operator import or_

from routerd.model.limits import MAX_HOPS, STUB_WEIGHT
from routerd.protocol.messages import Path
from routerd.routing.dijkstra import Graph, dijkstra, graph_of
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
        around = _Tree(plan, arc, behind, avoiding=[neighbor])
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
        self, plan: Plan, arc: int, goals: Mask, avoiding: Iterable[int] = (), without: LinkSet = frozenset()
    ) -> None:
        self._topology, self._forwarding = plan.topology, plan.forwarding
        source = plan.topology.tails[arc]
        graph = _transit(plan.topology, plan.avoided)
        self._tree = dijkstra(
            graph, source, goals=goals, avoiding=avoiding, without=without | {arc // 2}, most_hops=MAX_HOPS
        )
        self.beyond = {router: 1 << router for router in self._tree.reached}
        """For each router, the destinations whose path passes it, itself included."""
        for router, (previous, _) in reversed(self._tree.reached.items()):
            if previous != source:
                self.beyond[previous] |= self.beyond[router]

    def path(self, router: int) -> Path:
        return self._topology.spell(self._tree.path(router))

    def passing(self, router: int, destinations: Mask) -> Callable[[int], Mask]:
        """Given a router of this tree, the destinations beyond it toward which its own routes may pass `router`."""
        forwarding, along = self._forwarding, self._tree.distance
        if not isinstance(forwarding, ShortestPaths):
            return lambda start: forwarding.passes(start, router, destinations)
        # They do not if the tree's path is shorter than the way through that router. This needs no further tree:
        # along[destination] - onward[destination] < along[start] + toward[start].
        toward, onward = forwarding.distance_to(router), forwarding.distance_from(router)
        in_tree = (to for to in members(destinations) if to in self.beyond and to != router)
        excess = sorted((onward[to] - along[to] * (1 + 4 * TIE), to) for to in in_tree)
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
def _transit(topology: Topology, avoided: LinkSet) -> Graph:
    """The arcs that a tunnel may take."""
    weights = [
        inf if arc // 2 in avoided or end.weight >= STUB_WEIGHT else end.weight for arc, end in enumerate(topology.arcs)
    ]
    return graph_of(topology, weights)
