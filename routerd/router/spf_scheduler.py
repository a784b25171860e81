"""Decides how soon a change in the database leads to a new plan.

As in RFC 8405, a first failure is acted on at once and those that follow it closely wait a little. Other changes are
gathered until they pause. The kernel's backups carry the traffic meanwhile, wherever the awake links allow.
"""

from collections.abc import Collection
from math import inf

from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.loop_lag import LoopLag
from routerd.model.throttle import Throttle
from routerd.routing.masks import everyone
from routerd.routing.plan import Plan

_FLOOD_FIRST = 0.001
"""Seconds. The news is passed on before this router plans, so that no router waits for another's computation."""


class SpfScheduler:
    def __init__(self, config: RouterConfig, loop_lag: LoopLag) -> None:
        self.awaits_wake = False
        """Whether the plan leaves a router out of reach, so that links must wake."""
        self.throttle = Throttle(config.timers.coalesce, patience=10)
        self._own, self._coalesce, self._loop_lag = config.id, config.timers.coalesce, loop_lag
        self._plan: Plan | None = None
        self._planned_at = -inf
        self._shared: set[str] = set()
        """The prefixes that several routers announce. The loss of one's announcer is a failure."""

    def hear(self, origin: RouterId, lost: Collection[Port], now: float, withdrawn: Collection[str] = ()) -> None:
        """A router's LSA has changed. It no longer has the `lost` ports, nor the `withdrawn` prefixes."""
        failed = lost and self._plan and self._plan.topology.link_numbers((origin, port) for port in lost)
        if failed or self.awaits_wake or not self._shared.isdisjoint(withdrawn):
            self.throttle.touch(max(now + _FLOOD_FIRST, self._planned_at + self._coalesce), urgent=True)
        else:
            self.throttle.touch(now, longer=self._loop_lag.lag)

    def note_plan(self, plan: Plan, now: float) -> None:
        topology = plan.topology
        me = topology.number[self._own]
        self.awaits_wake = plan.forwarding.reached(me) | topology.targets_at[me] != everyone(len(topology.targets))
        self._shared = {prefix for each in topology.destinations[len(topology.routers) :] for prefix in each.prefixes}
        self._plan, self._planned_at = plan, now
