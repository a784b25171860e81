"""What plain shortest paths over the awake links must keep to: a cap on utilization, and a bound on stretch."""

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.bundles import AFTER_LOSS
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.planner import Limits
from routerd.routing.topology import Bools, Floats, LinkSet, Topology

SLACK = 1 + 1e-9


class Guarantees:
    """For one demand. That nothing splits is the search's own rule."""

    def __init__(self, topology: Topology, demands: Floats, limits: Limits, budget: Budget) -> None:
        """`demands` holds the present matrix, then any others that there must be room for."""
        self.topology, self._cap, self._max_stretch = topology, limits.max_utilization, limits.max_stretch
        self._after_loss = limits.after_failure or max(self._cap, AFTER_LOSS)
        self.awake = Awake(topology, topology.weight, demands, budget)
        self._shortest = self.awake.distance.copy()
        self.spf_load = self.awake.load()
        self.spf_peak = self.peak(frozenset())
        # Where spf is over the cap, its load takes the cap's place: on that link alone, so that no other follows it.
        self._room = np.maximum(self._cap * topology.capacity, self.spf_load) * SLACK

    def check(self, asleep: LinkSet) -> Refusal | None:
        self.awake.move(asleep)
        return self._too_long() or self._over_cap() or too_few_members(self.awake, self._after_loss)

    def confirm(self, asleep: LinkSet) -> Refusal | None:
        """For a set that has passed `check`: see `Search`."""
        return None

    def peak(self, asleep: LinkSet) -> float:
        self.awake.move(asleep)
        return float(np.max(self.awake.load()[0] / self.topology.capacity, initial=0))

    def _too_long(self) -> Refusal | None:
        bound, distance = self._max_stretch, self.awake.distance
        if bound is None or not (over := distance > self._shortest * bound * SLACK).any():
            return None
        stretch = distance[over] / self._shortest[over]
        source, target = (self.topology.routers[end].name for end in np.argwhere(over)[stretch.argmax()])
        return Refusal("max_stretch", f"the path from {source} to {target} would be {stretch.max():.2f} times as long")

    def _over_cap(self) -> Refusal | None:
        load = self.awake.load()
        if not (over := load > self._room).any():
            return None
        return excess("max_utilization", self.topology, load, over, self.spf_load, self._cap)


def too_few_members(awake: Awake, cap: float) -> Refusal | None:
    """A bundle that has members asleep must bear the loss of one more."""
    if not awake.topology.bundles:
        return None
    utilization = awake.merged_load().max(axis=0) / awake.bundles.capacity_after_loss(awake.asleep)
    if utilization.max() <= cap * SLACK:
        return None
    name = arc_name(awake.bundles.merged, int(utilization.argmax()))
    return Refusal("members", f"after the loss of one more member, {name} would be at {utilization.max():.1%}")


def excess(guarantee: str, topology: Topology, load: Floats, over: Bools, spf_load: Floats, cap: float) -> Refusal:
    """Names the fullest arc that is `over` its room, under the first matrix that has one."""
    matrix = int(over.any(axis=1).argmax())
    utilization = load[matrix] / topology.capacity
    arc = int((utilization * over[matrix]).argmax())
    detail = f"{arc_name(topology, arc)} would be at {utilization[arc]:.1%}"
    if (before := spf_load[matrix, arc] / topology.capacity[arc]) > cap:
        detail += f", worse than its {before:.1%} with every link awake"
    return (
        Refusal("headroom", f"{detail} in a recent burst, or as traffic rises")
        if matrix
        else Refusal(guarantee, detail)
    )


def arc_name(topology: Topology, arc: int) -> str:
    return f"{topology.routers[topology.tail[arc]].name}→{topology.routers[topology.head[arc]].name}"
