"""One router's energy-saving next hops (ENHs), and the neighbors that may not be one, for people to read."""

from collections.abc import Iterator

from routerd.model.config import RouterId
from routerd.routing.masks import everyone, members
from routerd.routing.plan import Plan
from routerd.routing.rejections import Rejection, failed_inequality
from routerd.routing.shortest_paths import shortest_paths


def energy_saving_next_hops(plan: Plan, own: RouterId) -> dict[str, list[str]]:
    """By destination: the next hops that are not primary, which is to say on a shortest path with every link awake."""
    topology, assigned = plan.topology, dict[str, list[str]]()
    if plan.fallback or not plan.avoided:
        return assigned
    primary, to_routers = shortest_paths(topology), everyone(len(topology.routers))
    for arc, neighbor in topology.leaving[topology.number[own]]:
        for destination in members(plan.forwarding.over(arc) & ~primary.over(arc) & to_routers):
            assigned.setdefault(topology.routers[destination].name, []).append(topology.routers[neighbor].name)
    return assigned


def rejected_next_hops(plan: Plan, own: RouterId) -> Iterator[Rejection]:
    """By equation 1, whose distances count the sleeping links too, or by condition C."""
    topology, me = plan.topology, plan.topology.number[own]
    primary, name = shortest_paths(topology), topology.routers[me].name
    for arc, neighbor in topology.leaving[me]:
        candidates = primary.reached(me) & ~primary.over(arc) & ~plan.forwarding.over(arc)
        candidates &= everyone(len(topology.routers))  # shared prefixes follow shortest paths
        looping = plan.forwarding.passes(neighbor, me, candidates)
        for destination in members(candidates):
            if reason := failed_inequality(primary, arc, destination):
                yield Rejection("ENH", destination, arc, reason)
            elif looping >> destination & 1:
                yield Rejection("ENH", destination, arc, f"condition C fails: its own detour comes back through {name}")
