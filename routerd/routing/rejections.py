"""The neighbors that may not be a destination's loop-free alternate, each with the test that it failed."""

from collections.abc import Iterator
from typing import NamedTuple

from routerd.model.limits import STUB_WEIGHT
from routerd.routing.backups import Backup, backups
from routerd.routing.backups.alternates import candidates
from routerd.routing.backups.exposure import exposures
from routerd.routing.masks import members
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import TIE, ShortestPaths, shortest_paths

_MUTUAL = "it may meet the same failure and is no nearer the destination, so the two backups could form a loop"
_FLAWS = {
    "far_too_thin": "its way has far less capacity than another",
    "shares_risk": "its way shares a line card or a risk group with the next hop",
    "passes_next_router": "its way passes the next router",
    "thin": "its way has less capacity than another",
    "one_member": "it is only one member of a bundle",
}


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
    s, n, d = (topology.destinations[target].name for target in (source, neighbor, destination))
    return f"D({n}, {d}) < D({n}, {s}) + D({s}, {d}) fails: {direct:g} ≥ {back:g} + {onward:g}"


def rejected_alternates(plan: Plan, router: int) -> Iterator[Rejection]:
    topology, forwarding = plan.topology, plan.forwarding
    paths, name = shortest_paths(topology, plan.avoided), topology.routers[router].name
    for arc, neighbor in topology.leaving[router]:
        others = forwarding.reached(router) & ~forwarding.over(arc)
        if arc // 2 in plan.avoided:
            reasons = dict.fromkeys(members(others), "the link is asleep, draining or waking")
        elif topology.arcs[arc ^ 1].weight >= STUB_WEIGHT:
            in_transit = others & ~topology.targets_at[neighbor]
            reasons = dict.fromkeys(members(in_transit), "the neighbor turns transit away")
        else:
            comes_back = f"the inequality holds, but under the scheme's plan its traffic comes back through {name}"
            looping = members(forwarding.passes(neighbor, router, others))
            reasons = {target: failed_inequality(paths, arc, target) or comes_back for target in looping}
        yield from (Rejection("LFA", target, arc, reason) for target, reason in reasons.items())
    yield from _passed_over(plan, router)


def _passed_over(plan: Plan, router: int) -> Iterator[Rejection]:
    """Those that meet inequality 1, and are unsafe all the same or worse than the backup that was chosen."""
    chosen = backups(plan, router)
    for exposure in exposures(plan, router):
        for arc, _, targets, flaws, mutual in candidates(exposure):
            yield from (Rejection("LFA", target, arc, _MUTUAL) for target in members(mutual))
            left = targets & ~chosen.get(Backup((arc,), is_tunnel=False), 0)
            for flaw, flawed in flaws._asdict().items():
                yield from (Rejection("LFA", target, arc, _FLAWS[flaw]) for target in members(left & flawed))
                left &= ~flawed
