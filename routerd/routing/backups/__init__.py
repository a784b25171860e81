"""Which backup each route gets. It is a pure function of the plan, so a planner can tell what every router will do."""

from typing import NamedTuple

from routerd.routing.backups.alternates import alternates, flawless
from routerd.routing.backups.bypass import bypasses, exit_bypass
from routerd.routing.backups.exposure import Exposure, exposures
from routerd.routing.dijkstra import Arcs
from routerd.routing.masks import Mask, union
from routerd.routing.plan import Plan


class Backup(NamedTuple):
    """Takes a route's traffic while none of its next hops has carrier. At its end, ordinary routes take over."""

    arcs: Arcs
    is_tunnel: bool
    """If not, it is an alternate: one arc. A tunnel uses all the awake members of a bundle, and has no backup."""


def backups(plan: Plan, router: int) -> dict[Backup, Mask]:
    """The router's backups once its tunnels are built, each with the targets that it serves."""
    chosen: dict[Backup, Mask] = {}
    for exposure in exposures(plan, router):
        wrapped = {Backup(arcs, True): served for arcs, served in tunnels(exposure).items()}
        rest = ~union(wrapped.values())
        plain = {Backup((arc,), False): served & rest for arc, served in alternates(exposure).items()}
        for backup, served in (wrapped | plain).items():
            if served:
                chosen[backup] = chosen.get(backup, 0) | served
    if (target := plan.topology.exit) is not None and (arcs := exit_bypass(plan, router, target)):
        chosen[Backup(arcs, True)] = chosen.get(Backup(arcs, True), 0) | 1 << target
    return chosen


def tunnels(exposure: Exposure) -> dict[Arcs, Mask]:
    """For the targets that have no alternate as good as a tunnel can be."""
    return bypasses(exposure, exposure.targets & ~flawless(exposure))
