"""Loop-free alternates (RFC 5286).

The RFC's inequalities ask whether a neighbor's shortest path comes back through a given router. A plan need not follow
shortest paths, so the same question is put to the plan itself.
"""

from collections import defaultdict

from routerd.model.limits import STUB_WEIGHT
from routerd.routing.masks import Mask, in_several, members, union
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import shortest_paths


def alternates(plan: Plan, router: int) -> dict[int, Mask]:
    """For the router's arcs, the destinations whose best alternate each is. Several next hops need none."""
    topology, forwarding = plan.topology, plan.forwarding
    neighbors = {arc: neighbor for arc, neighbor in topology.leaving[router] if arc // 2 not in plan.avoided}
    primary = {arc: forwarding.over(arc) for arc in neighbors}
    single = union(primary.values()) & ~in_several(primary.values())
    candidates = {}
    for arc, neighbor in neighbors.items():
        wants_transit = topology.arcs[arc ^ 1].weight < STUB_WEIGHT  # section 3.5
        offered = single & ~primary[arc] & (forwarding.reached(neighbor) * wants_transit | 1 << neighbor)
        candidates[arc] = offered & ~forwarding.passes(neighbor, router, offered)  # inequality 1

    contested = in_several(candidates.values())
    best = {arc: mask & ~contested for arc, mask in candidates.items()}
    # Section 3.6: one that also survives the link's groups, then the loss of the next router, and then the shortest.
    at_risk = shared_fate(plan, router)
    ranks: dict[int, tuple[int, int, float, int]] = {}
    for arc, neighbor in neighbors.items():
        if not (rivalled := candidates[arc] & contested):
            continue
        shared = ((neighbors[other], rivalled & mask) for other, mask in primary.items())
        unsafe = union(forwarding.passes(neighbor, first, mask) for first, mask in shared if mask)  # inequality 3
        weight, distance = topology.arcs[arc].weight, shortest_paths(topology, plan.avoided).distance_from(neighbor)
        lost = at_risk.get(arc, 0)
        for destination in members(rivalled):
            rank = lost >> destination & 1, unsafe >> destination & 1, weight + distance[destination], arc
            if destination not in ranks or rank < ranks[destination]:
                ranks[destination] = rank
    for destination, (*_, arc) in ranks.items():
        best[arc] |= 1 << destination
    return best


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
