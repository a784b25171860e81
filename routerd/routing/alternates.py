"""Loop-free alternates (RFC 5286).

The RFC's inequalities ask whether a neighbor's shortest path comes back through a given router. A plan need not follow
shortest paths, so the same question is put to the plan itself.
"""

from collections import defaultdict

import numpy as np

from routerd.model.limits import STUB_WEIGHT
from routerd.routing.masks import Mask, in_several, members, union, unpack
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import distances


def loop_free(plan: Plan, router: int, passing: list[Mask]) -> dict[int, Mask]:
    """Inequality 1. For each awake arc of the router, the destinations that it reaches without coming back."""
    routed = plan.forwarding.routed
    return {
        arc: (routed[neighbor] | 1 << neighbor) & ~passing[neighbor]
        for arc, neighbor in plan.topology.leaving[router]
        if arc // 2 not in plan.avoided
    }


def shared_fate(plan: Plan, router: int) -> dict[int, Mask]:
    """For the router's arcs, the destinations that one shared-risk group takes from it and from every next hop."""
    forwarding, leaving = plan.forwarding, plan.topology.leaving[router]
    lost: defaultdict[int, Mask] = defaultdict(int)
    for _, links in plan.topology.groups:
        spared = union(forwarding.via[arc] for arc, _ in leaving if arc // 2 not in links)
        if stranded := forwarding.routed[router] & ~spared:
            crossing = forwarding.crossing(links)
            for arc, neighbor in leaving:
                lost[arc] |= stranded if arc // 2 in links else stranded & crossing[neighbor]
    return lost


def alternates(plan: Plan, router: int) -> dict[int, int]:
    """The best alternate arc for each destination that has a single next hop; several protect each other."""
    topology, forwarding = plan.topology, plan.forwarding
    candidates = loop_free(plan, router, forwarding.passing(router))
    single = forwarding.routed[router] & ~in_several(forwarding.via[arc] for arc in candidates)
    candidates = {arc: mask & single & ~forwarding.via[arc] for arc, mask in candidates.items()}
    for arc in candidates:
        if topology.arcs[arc ^ 1].weight >= STUB_WEIGHT:  # section 3.5: the neighbor wants no transit traffic
            candidates[arc] &= 1 << int(topology.head[arc])
    if not any(candidates.values()):
        return {}

    arcs, size = list(candidates), len(topology.routers)
    heads = topology.head[arcs].tolist()
    has_choice, through_primary = in_several(candidates.values()), [0] * len(arcs)
    for primary, primary_head in zip(arcs, heads, strict=True):
        if contested := forwarding.via[primary] & has_choice:
            passing = forwarding.passing(primary_head)  # inequality 3
            for row, head in enumerate(heads):
                through_primary[row] |= contested & passing[head]

    # Section 3.6: one that also survives the link's groups, then the loss of the next router, and then the shortest.
    at_risk = shared_fate(plan, router)
    penalty = unpack(through_primary, size) + 2 * unpack([at_risk.get(arc, 0) for arc in arcs], size)
    length = topology.weight[arcs, None] + distances(topology)[heads]
    cost = length + penalty * (1 + length.max())
    cost[~unpack(list(candidates.values()), size)] = np.inf
    best = cost.argmin(axis=0).tolist()
    return {destination: arcs[best[destination]] for destination in members(union(candidates.values()))}
