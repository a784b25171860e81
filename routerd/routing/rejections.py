"""The neighbors that may not be a destination's loop-free alternate, each with the test that it failed."""

from collections.abc import Iterator
from typing import NamedTuple

from routerd.model.limits import STUB_WEIGHT
from routerd.routing.masks import members
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import TIE, ShortestPaths, shortest_paths


class Rejection(NamedTuple):
    kind: str
    """What the neighbor was a candidate for, such as `LFA`."""
    destination: int
    arc: int
    reason: str


def failed_inequality(paths: ShortestPaths, arc: int, destination: int) -> str | None:
    """RFC 5286, inequality 1, which is also SPEED's equation 1, with its numbers. None if it holds."""
    topology = paths.topology
    source, neighbor = topology.tails[arc], topology.tails[arc ^ 1]
    direct, back = paths.distance_from(neighbor)[destination], paths.distance_from(neighbor)[source]
    onward = paths.distance_from(source)[destination]
    if direct < (back + onward) * (1 - TIE):
        return None
    s, n, d = (topology.routers[router].name for router in (source, neighbor, destination))
    return f"D({n}, {d}) < D({n}, {s}) + D({s}, {d}) fails: {direct:g} ≥ {back:g} + {onward:g}"


def rejected_alternates(plan: Plan, router: int) -> Iterator[Rejection]:
    topology, forwarding = plan.topology, plan.forwarding
    paths, name = shortest_paths(topology, plan.avoided), topology.routers[router].name
    for arc, neighbor in topology.leaving[router]:
        candidates = forwarding.reached(router) & ~forwarding.over(arc)
        if arc // 2 in plan.avoided:
            reasons = dict.fromkeys(members(candidates), "the link is asleep, draining or waking")
        elif topology.arcs[arc ^ 1].weight >= STUB_WEIGHT:
            reasons = dict.fromkeys(members(candidates & ~(1 << neighbor)), "the neighbor turns transit away")
        else:
            comes_back = f"the inequality holds, but under the scheme's plan its traffic comes back through {name}"
            looping = members(forwarding.passes(neighbor, router, candidates))
            reasons = {target: failed_inequality(paths, arc, target) or comes_back for target in looping}
        yield from (Rejection("LFA", target, arc, reason) for target, reason in reasons.items())
