"""What can take all the next hops of a route at once, and what its backup should therefore keep clear of.

A router cannot tell why its next hops have lost carrier: a cable, a shared-risk group, a line card or the next router.
So one backup must do for all of these. It must also have room for the traffic, which is judged by capacity alone.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import groupby
from math import inf

from routerd.model.parts import Parts
from routerd.routing.dijkstra import Arcs
from routerd.routing.masks import Mask, everyone, members, union
from routerd.routing.plan import Plan
from routerd.routing.topology import LinkSet, Topology

FAR_THINNER = 4
"""A way that is more than this many times thinner than need be is worse than one that shares the next hops' fate."""


class Exposure:
    """Some next hops of one router, and the targets that have just those. An exit's uplink is no next hop at all."""

    def __init__(self, plan: Plan, router: int, arcs: Arcs, targets: Mask) -> None:
        self.plan, self.router, self.arcs, self.targets = plan, router, arcs, targets
        self.links = frozenset(arc // 2 for arc in arcs)
        neighbors = {plan.topology.tails[arc ^ 1] for arc in arcs}
        self.next_router = neighbors.pop() if len(neighbors) == 1 else None
        """None if the next hops lead to several."""
        self.groups = [links for links in plan.topology.risks_of[arcs[0] // 2] if self.links <= links] if arcs else []
        """The shared-risk groups and line cards that hold all the next hops."""

    @cached_property
    def at_risk(self) -> LinkSet:
        """The other links of the groups. A group that would cut this router off leaves nothing to choose."""
        own = {arc // 2 for arc, _ in self.plan.topology.leaving[self.router]} - self.plan.avoided
        return frozenset().union(*(links for links in self.groups if not own <= links)) - self.links

    @cached_property
    def thin(self) -> dict[int, Mask]:
        """The arcs that make a way thinner than the widest, each with the targets of which that is true."""
        return self._thinner(1)

    @cached_property
    def far_too_thin(self) -> dict[int, Mask]:
        return self._thinner(FAR_THINNER) if self.thin else {}

    def meets_group_again(self, start: int) -> Mask:
        """The targets toward which the routes from `start` cross one of the groups, away from the next hops' ends."""
        if not self._remote_arcs:
            return 0
        carried = self.plan.forwarding.carried(start)
        return union(carried.get(arc, 0) for arc in self._remote_arcs)

    def strays_onto(self, arcs: dict[int, Mask], start: int) -> Mask:
        """The targets toward which the routes from `start` cross one of the arcs, and those from here do not."""
        if not arcs:
            return 0
        carried, usual = self.plan.forwarding.carried(start), self.plan.forwarding.carried(self.router)
        return union(carried[arc] & arcs[arc] & ~usual.get(arc, 0) for arc in arcs.keys() & carried.keys())

    def width_to(self, router: int) -> float:
        """Of the widest way there without the next hops, as far as they are wide themselves."""
        return self._widths[router]

    def widest_to(self, routers: Iterable[int]) -> float:
        return max(map(self.width_to, routers))

    @cached_property
    def _remote_arcs(self) -> list[int]:
        """A way that passes neither end of the next hops crosses no other link of the groups."""
        ends, near = self.plan.topology.ends, {self.router, self.next_router}
        return [2 * link + side for link in self.at_risk if near.isdisjoint(ends[link]) for side in (0, 1)]

    @cached_property
    def _capacity(self) -> float:
        return sum(self.plan.topology.arcs[arc].capacity for arc in self.arcs) or inf

    @cached_property
    def _widths(self) -> list[float]:
        """Links are joined from the widest down. A router's width is that at which it joins this one."""
        topology, capacities = self.plan.topology, _capacities(self.plan.topology, self.plan.avoided)
        size = len(topology.routers)
        if not self._may_be_thinner:
            return [self._capacity] * size
        parts, widths = Parts(size), [0.0] * size
        others = (link for link in capacities if link not in self.links)
        for width, links in groupby(others, key=lambda link: min(capacities[link], self._capacity)):
            for link in links:
                parts.join(*topology.ends[link])
            here = parts.of(self.router)
            for router in range(size):
                if not widths[router] and parts.of(router) == here:
                    widths[router] = width
        widths[self.router] = self._capacity
        return widths

    @cached_property
    def _may_be_thinner(self) -> bool:
        capacities = _capacities(self.plan.topology, self.plan.avoided).values()
        widest, thinnest = next(iter(capacities), 0.0), next(reversed(capacities), 0.0)
        return thinnest < min(widest, self._capacity)

    def _thinner(self, times: float) -> dict[int, Mask]:
        if not self._may_be_thinner:
            return {}
        topology, widths = self.plan.topology, self._widths
        # A shared prefix has several ends, and one may lie behind thinner links than another.
        shared = members(self.targets & ~everyone(len(widths)))
        widest_to = {target: self.widest_to(topology.targets[target]) for target in shared}
        thinner = {}
        for link, capacity in _capacities(topology, self.plan.avoided).items():
            for arc in (2 * link, 2 * link + 1):
                width = times * min(capacity, widths[topology.tails[arc]])
                if width < widths[topology.tails[arc ^ 1]]:
                    thinner[arc] = self.targets
                elif targets := union(1 << target for target, widest in widest_to.items() if width < widest):
                    thinner[arc] = targets
        return thinner


def exposures(plan: Plan, router: int) -> list[Exposure]:
    """Of the routes that need a backup. Next hops that no single failure takes together protect each other."""
    arcs = [arc for arc, _ in plan.topology.leaving[router] if arc // 2 not in plan.avoided]
    by_hops: dict[Arcs, Mask] = {}
    for split, targets in plan.forwarding.splits(arcs).items():
        if hops := tuple(arc for arc, weight in zip(arcs, split, strict=True) if weight):
            by_hops[hops] = by_hops.get(hops, 0) | targets
    every = (Exposure(plan, router, hops, targets) for hops, targets in by_hops.items())
    return [exposure for exposure in every if exposure.next_router is not None or exposure.groups]


@lru_cache(maxsize=4)
def _capacities(topology: Topology, avoided: LinkSet) -> dict[int, float]:
    """Of the awake links, widest first. A member counts as all that is awake of its bundle."""
    own = {
        link: min(first.capacity, second.capacity)
        for link, (first, second) in enumerate(topology.links)
        if link not in avoided
    }
    for bundle in topology.bundles:
        awake = sorted(bundle - avoided)
        own |= dict.fromkeys(awake, sum(own[link] for link in awake))
    return dict(sorted(own.items(), key=lambda item: -item[1]))
