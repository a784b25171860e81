"""Decides how soon a change in the database leads to a new plan, and how soon it is passed on.

After a failure, the few routers that can restore delivery act at once: see `routing.repair`. The rest lose no packet
by waiting. So they give way, which in a lab leaves the processors to those few.
"""

from collections.abc import Iterable
from math import inf

from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.loop_lag import LoopLag
from routerd.model.throttle import Throttle
from routerd.power.manager import PowerManager
from routerd.routing.installer import Installer
from routerd.routing.plan import Plan
from routerd.routing.topology import LinkId, LinkSet

_GIVE_WAY = 10
"""Times `coalesce`: longer than a repair takes."""


class SpfScheduler:
    def __init__(self, config: RouterConfig, loop_lag: LoopLag) -> None:
        self.awaits_wake = False
        """Whether the plan leaves a router out of reach, so that links must wake."""
        self.flood_at = -inf
        """Flooding pauses until then."""
        self._own, self._coalesce, self._loop_lag = config.id, config.timers.coalesce, loop_lag
        self._planning = Throttle(config.timers.coalesce, patience=10)
        self._failed: set[LinkId] = set()
        """Links that have gone from the database since the last plan."""
        self._heard_at = inf
        """When the first of them went. Later news does not make the wait longer."""
        self._has_news = False

    def deadline(self, now: float) -> float:
        return min(self._planning.deadline, self.flood_at if self.flood_at > now else inf)

    def hear(self, origin: RouterId, lost: Iterable[Port]) -> None:
        self._failed.update((origin, port) for port in lost)
        self._has_news = True

    def reconsider(self) -> None:
        self._has_news |= self._planning.deadline < inf

    def plan_is_due(self, installer: Installer, power: PowerManager, now: float) -> bool:
        if self._has_news:
            self._has_news = False
            failed = installer.plan.topology.link_numbers(self._failed)
            if failed or self.awaits_wake:
                self._weigh(failed, installer, power, now)
            else:
                self._planning.touch(now, longer=self._loop_lag.lag)
        return self._planning.take(now)

    def note_plan(self, plan: Plan) -> None:
        topology = plan.topology
        self.awaits_wake = plan.forwarding.routed[topology.number[self._own]].bit_count() < len(topology.routers) - 1
        self._failed.clear()
        self._heard_at = inf

    def _weigh(self, failed: LinkSet, installer: Installer, power: PowerManager, now: float) -> None:
        plan, topology = installer.plan, installer.plan.topology
        reached = topology.reachable(topology.number[self._own], plan.avoided | failed)
        self._heard_at = min(self._heard_at, now)
        if installer.lacks_routes or installer.repair.would_be_due(plan, failed) or power.must_wake(reached):
            self._planning.touch(now, urgent=True)
            self.flood_at = -inf
        else:
            self._planning.postpone(self._heard_at + _GIVE_WAY * self._coalesce + self._loop_lag.lag)
            # Across a break, the routers that must wake a link may be anywhere.
            self.flood_at = self._heard_at + self._coalesce if len(reached) == len(topology.routers) else -inf
