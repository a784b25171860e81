"""Where a router tunnels traffic when a route's next hops fail and no neighbor is a good alternate.

As in TI-LFA (RFC 9855), the tunnel follows the shortest path that is left, and ends at a router whose own routes do not
meet the failure: one in the target's Q-space (RFC 7490, section 5.2.1.3). The tunnel is an explicit path, so the
routers that it crosses need not be in P-space, and a bypass exists whenever the next hops are not the only way.

Traffic that must pass the next router is tunnelled all the way to it (RFC 4090, section 3.2). A tunnel has no backup,
so if that router has died the packets are dropped. Unwrapped any sooner, they would take another neighbor's backup.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from math import inf
from operator import or_

from routerd.model.limits import MAX_HOPS, STUB_WEIGHT
from routerd.routing.backups.exposure import FAR_THINNER, Exposure
from routerd.routing.dijkstra import Arcs, Graph, dijkstra, graph_of
from routerd.routing.masks import Mask, members, union
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import TIE, ShortestPaths
from routerd.routing.topology import LinkSet, Topology

_PER_WEIGHT = 10**6
"""Costs are whole numbers, so that no penalty rounds a weight away."""
_THIN, _NEXT_ROUTER, _AT_RISK, _FAR_TOO_THIN = (1 << bits for bits in (64, 80, 96, 112))
"""Penalties. Each outweighs all the lesser ones that a path can gather."""


def bypasses(exposure: Exposure, targets: Mask) -> dict[Arcs, Mask]:
    """Few tunnels that together protect the targets."""
    if not (targets and exposure.plan.topology.routers[exposure.router].builds_bypasses):
        return {}
    return _Tree(exposure, targets).cover()


def next_hop_bypass(exposure: Exposure) -> Arcs | None:
    """A tunnel to the far end of the first next hop. It is safe however the other routers forward."""
    routers, neighbor = exposure.plan.topology.routers, exposure.plan.topology.tails[exposure.arcs[0] ^ 1]
    if not (routers[exposure.router].builds_bypasses and routers[neighbor].unwraps):
        return None
    return _Tree(exposure, 1 << neighbor).path(neighbor) or None


def exit_bypass(plan: Plan, router: int, target: int) -> Arcs | None:
    """Egress protection (RFC 8679): a tunnel from one of the target's routers to another, for when its uplink fails."""
    nodes, ends = plan.topology.routers, plan.topology.targets[target]
    others = [other for other in ends if other != router and nodes[other].unwraps]
    if not (router in ends and others and nodes[router].builds_bypasses):
        return None
    targets = union(1 << other for other in others)
    tree = _Tree(Exposure(plan, router, (), targets), targets)
    return None if (end := tree.best_of(others)) is None else tree.path(end)


class _Tree:
    """The best paths from a router without some next hops, as far as the `targets`."""

    def __init__(self, exposure: Exposure, targets: Mask) -> None:
        self._exposure, self._targets = exposure, targets
        topology, source = exposure.plan.topology, exposure.router
        goals = union(1 << router for target in members(targets) for router in topology.targets[target])
        self._tree = tree = dijkstra(_costs(exposure), source, goals=goals, without=exposure.links, most_hops=MAX_HOPS)
        self.path = tree.path
        self._length = {source: 0.0}
        """By weight alone."""
        for router, (previous, arc) in tree.reached.items():
            self._length[router] = self._length[previous] + topology.arcs[arc].weight
        self._ends: dict[int, int] = {}
        """The router at which the path to each target ends."""
        self._beyond = dict.fromkeys(self._length, 0)
        """For each router, the targets whose path passes it or ends there."""
        for target in members(targets):
            if (end := self.best_of(topology.targets[target])) is not None:
                self._ends[target] = end
                self._beyond[end] |= 1 << target
        for router, (previous, _) in reversed(tree.reached.items()):
            self._beyond[previous] |= self._beyond[router]

    def cover(self) -> dict[Arcs, Mask]:
        """Greedy set cover: the tunnel that serves the most targets, and of those the shortest, until done."""
        exposure = self._exposure
        routers = exposure.plan.topology.routers
        comes_back = self._passing(exposure.router)
        meets_next = None if exposure.next_router is None else self._passing(exposure.next_router)
        offers = {}
        for egress in self._tree.reached:
            offer = self._beyond[egress] if routers[egress].unwraps else 0
            if offer and egress != exposure.next_router:
                offer &= ~comes_back(egress)
                offer &= ~meets_next(egress) if meets_next else offer
            offers[egress] = offer

        chosen: dict[Arcs, Mask] = {}
        examined = set()
        while offers := {egress: offer for egress, offer in offers.items() if offer}:
            egress = max(offers, key=lambda router: offers[router].bit_count())
            if egress not in examined:
                # This may need the egress's own paths, so it waits until the offer is the best.
                examined.add(egress)
                if offers[egress] != 1 << egress:
                    offers[egress] &= ~exposure.meets_group_again(egress) & ~exposure.strays_onto(exposure.thin, egress)
                continue
            served = chosen[self.path(egress)] = offers[egress]
            offers = {router: offer & ~served for router, offer in offers.items()}
        return chosen

    def best_of(self, routers: Sequence[int]) -> int | None:
        exposure, tree = self._exposure, self._tree
        ends = [router for router in routers if router in tree.reached]
        if len(ends) <= 1:
            return ends[0] if ends else None
        widest = exposure.widest_to(routers)

        def cost(router: int) -> float:
            width = exposure.width_to(router)
            thinness = _FAR_TOO_THIN if width * FAR_THINNER < widest else _THIN if width < widest else 0
            return tree.distance[router] + thinness + (_NEXT_ROUTER if router == exposure.next_router else 0)

        return min(ends, key=cost)

    def _passing(self, router: int) -> Callable[[int], Mask]:
        """Given a router of this tree, the targets beyond it toward which its own routes may pass `router`."""
        forwarding, targets, length = self._exposure.plan.forwarding, self._targets, self._length
        if not isinstance(forwarding, ShortestPaths):
            return lambda start: forwarding.passes(start, router, targets)
        # They do not if the tree's path is shorter than the way through that router. This needs no further tree:
        # length[end] - length[start] < toward[start] + onward[target].
        toward, onward = forwarding.distance_to(router), forwarding.distance_from(router)
        slack = sorted((onward[target] - length[end] * (1 + 4 * TIE), target) for target, end in self._ends.items())
        tightest = [0, *accumulate((1 << target for _, target in slack), or_)]
        arrived = forwarding.topology.targets_at

        def passing(start: int) -> Mask:
            too_tight = bisect_left(slack, (-length[start] - toward[start], len(onward)))
            return tightest[too_tight] & ~arrived[start]

        return passing


def _costs(exposure: Exposure) -> Graph:
    topology = exposure.plan.topology
    penalties: dict[int, int] = {}

    def charge(arc: int, penalty: int) -> None:
        penalties[arc] = penalties.get(arc, 0) + penalty

    for penalty, arcs in ((_THIN, exposure.thin), (_FAR_TOO_THIN, exposure.far_too_thin)):
        for arc, targets in arcs.items():
            if targets == exposure.targets:
                charge(arc, penalty)
    for link in exposure.at_risk:
        charge(2 * link, _AT_RISK)
        charge(2 * link + 1, _AT_RISK)
    if exposure.next_router is not None:
        for arc, _ in topology.leaving[exposure.next_router]:
            charge(arc, _NEXT_ROUTER)

    graph = list(_transit(topology, exposure.plan.avoided))
    for router in {topology.tails[arc] for arc in penalties}:
        graph[router] = [(arc, far, cost + penalties.get(arc, 0)) for arc, far, cost in graph[router]]
    return graph


@lru_cache(maxsize=4)
def _transit(topology: Topology, avoided: LinkSet) -> Graph:
    """The arcs that a tunnel may take."""
    costs = [
        inf if arc // 2 in avoided or end.weight >= STUB_WEIGHT else round(end.weight * _PER_WEIGHT)
        for arc, end in enumerate(topology.arcs)
    ]
    return graph_of(topology, costs)
