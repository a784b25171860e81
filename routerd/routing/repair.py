"""Which routes may skip the order of installation after a failure.

Delivery resumes as soon as the router before the failure and those on its detour have changed. So that router moves
its lost routes at once, and asks their new next hops to do the same. The request stops at a router whose traffic does
not cross the failure. All other routers keep to the order, and make no loop that would undo the repair.
"""

from collections.abc import Collection

from routerd.model.config import Port, RouterId
from routerd.routing.masks import Mask, everyone, members, union
from routerd.routing.plan import Plan
from routerd.routing.topology import LinkSet


class Repair:
    def __init__(self, own: RouterId) -> None:
        self.broken: set[RouterId] = set()
        """Destinations whose installed routes lead over a failed link, here or further on."""
        self.requested: set[RouterId] = set()
        """Destinations toward which packets are known to be lost."""
        self.departs_from_plan = False
        """Set once a scheme has split traffic its own way. The plan then says little of what a failure breaks."""
        self._own = own
        self._on_alternates: set[RouterId] = set()

    def is_due(self, destination: RouterId) -> bool:
        return destination in self.requested and destination in self.broken

    def would_be_due(self, plan: Plan, failed: LinkSet) -> bool:
        """Whether a new plan, without the `failed` links of this one, would be put to use at once."""
        if failed and (self._on_alternates or self._own_arcs(plan, failed)):
            return True
        return bool(self.requested) and not self.requested.isdisjoint(self.broken | self._crossing(plan, failed))

    def note_failures(self, plan: Plan, failed: LinkSet, usable: Collection[Port]) -> None:
        """`plan` is the one from before."""
        if not failed:
            return
        self.broken |= self._crossing(plan, failed)
        self.requested |= self._on_alternates  # an alternate is safe against one failure only
        for arc in self._own_arcs(plan, failed):
            # While only the far end has noticed, the port is still in use and no alternate has taken over.
            is_covered = len(failed) == 1 and plan.topology.arcs[arc].port not in usable
            (self._on_alternates if is_covered else self.requested).update(_ids(plan, plan.forwarding.via[arc]))

    def forget(self, destination: RouterId) -> None:
        for destinations in (self.broken, self.requested, self._on_alternates):
            destinations.discard(destination)

    def keep_only(self, present: Collection[RouterId]) -> None:
        for destinations in (self.broken, self.requested, self._on_alternates):
            destinations.intersection_update(present)

    def _own_arcs(self, plan: Plan, failed: LinkSet) -> list[int]:
        return [arc for arc, _ in plan.topology.leaving[plan.topology.number[self._own]] if arc // 2 in failed]

    def _crossing(self, plan: Plan, failed: LinkSet) -> set[RouterId]:
        topology, forwarding = plan.topology, plan.forwarding
        if failed and self.departs_from_plan:
            return _ids(plan, everyone(len(topology.routers)))
        me, arcs = topology.number[self._own], (2 * link + direction for link in failed for direction in (0, 1))
        used = (arc for arc in arcs if forwarding.via[arc])
        return _ids(plan, union(forwarding.via[arc] & forwarding.passing(int(topology.tail[arc]))[me] for arc in used))


def _ids(plan: Plan, destinations: Mask) -> set[RouterId]:
    return {plan.topology.routers[destination].id for destination in members(destinations)}
