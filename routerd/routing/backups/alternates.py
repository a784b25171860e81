"""Loop-free alternates (RFC 5286).

The RFC's inequalities ask whether a neighbor's shortest path comes back through a given router. A plan need not follow
shortest paths, so the same question is put to the plan itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

from routerd.model.limits import STUB_WEIGHT
from routerd.routing.backups.exposure import Exposure
from routerd.routing.masks import Mask, in_several, members, union
from routerd.routing.shortest_paths import ShortestPaths, shortest_paths


class Flaws(NamedTuple):
    """The targets for which a candidate has each flaw, the gravest first (section 3.6)."""

    far_too_thin: Mask
    shares_risk: Mask
    passes_next_router: Mask
    thin: Mask
    one_member: Mask
    """An alternate is one interface, so it would leave the rest of a bundle idle."""


class Candidate(NamedTuple):
    arc: int
    neighbor: int
    targets: Mask
    flaws: Flaws
    mutual: Mask
    """Targets left out because the neighbor may meet the same failure, and back up through this router."""


def alternates(exposure: Exposure) -> dict[int, Mask]:
    """For the router's other arcs, the targets whose best alternate each is."""
    topology = exposure.plan.topology
    paths = shortest_paths(topology, exposure.plan.avoided)
    found = list(candidates(exposure))
    contested = in_several(candidate.targets for candidate in found)
    best = {candidate.arc: candidate.targets & ~contested for candidate in found}
    ranks: dict[int, tuple[list[int], float, int]] = {}
    for arc, neighbor, targets, flaws, _ in found:
        for target in members(targets & contested):
            length = topology.arcs[arc].weight + paths.distance_from(neighbor)[target]
            rank = [flaw >> target & 1 for flaw in flaws], length, arc
            ranks[target] = min(rank, ranks.get(target, rank))
    for target, (*_, arc) in ranks.items():
        best[arc] |= 1 << target
    return best


def flawless(exposure: Exposure) -> Mask:
    """The targets that have an alternate on which no tunnel could improve."""
    return union(candidate.targets & ~union(candidate.flaws) for candidate in candidates(exposure))


def candidates(exposure: Exposure) -> Iterator[Candidate]:
    """The neighbors that meet inequality 1 for some target."""
    plan, router, next_router = exposure.plan, exposure.router, exposure.next_router
    topology, forwarding = plan.topology, plan.forwarding
    for arc, neighbor in topology.leaving[router]:
        if arc // 2 in plan.avoided or arc in exposure.arcs:
            continue
        targets = topology.targets_at[neighbor]
        if topology.arcs[arc ^ 1].weight < STUB_WEIGHT:  # section 3.5
            targets |= forwarding.reached(neighbor)
        targets &= exposure.targets
        targets &= ~forwarding.passes(neighbor, router, targets)  # inequality 1
        if not targets:
            continue
        meets_router = 0 if next_router is None else forwarding.passes(neighbor, next_router, targets)  # inequality 3
        meets_group = targets & exposure.meets_group_again(neighbor)
        doubtful = 0 if neighbor == next_router else meets_router | meets_group
        mutual = doubtful & ~_downstream(exposure, neighbor, doubtful)
        targets &= ~mutual
        is_member = len(topology.bundle_of(arc // 2) - plan.avoided) > 1
        flaws = Flaws(
            far_too_thin=exposure.far_too_thin.get(arc, 0) | exposure.strays_onto(exposure.far_too_thin, neighbor),
            shares_risk=targets if arc // 2 in exposure.at_risk else meets_group,
            passes_next_router=0 if next_router is None else meets_router & ~(1 << next_router),
            thin=exposure.thin.get(arc, 0) | exposure.strays_onto(exposure.thin, neighbor),
            one_member=targets if is_member else 0,
        )
        yield Candidate(arc, neighbor, targets, flaws, mutual)


def _downstream(exposure: Exposure, neighbor: int, targets: Mask) -> Mask:
    """Inequality 2, with ties to the lower router. Two routers that meet one failure must not back each other up."""
    if not targets:
        return 0
    plan, router = exposure.plan, exposure.router
    if not isinstance(plan.forwarding, ShortestPaths):
        # Other next hops need not lead nearer, so the neighbor's must lead to the same router as this one's.
        elsewhere = (arc for arc, far in plan.topology.leaving[neighbor] if far != exposure.next_router)
        targets &= ~union(map(plan.forwarding.over, elsewhere))
    paths = shortest_paths(plan.topology, plan.avoided)
    here, there = paths.distance_from(router), paths.distance_from(neighbor)
    return union(1 << target for target in members(targets) if (there[target], neighbor) < (here[target], router))
