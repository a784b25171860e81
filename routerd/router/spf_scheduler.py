"""Decides how soon a change in the database leads to a new plan.

As in RFC 8405, a first failure is acted on at once and those that follow it closely wait a little. Other changes are
gathered until they pause. The kernel's backups carry the traffic meanwhile, wherever the awake links allow.

A starting router makes its first plan as soon as it has heard from every router that it has heard of, and no sooner.
"""

from collections.abc import Collection
from math import inf

from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.loop_lag import LoopLag
from routerd.model.throttle import Throttle
from routerd.protocol.database import Database
from routerd.router.roll_call import RollCall
from routerd.routing.masks import everyone
from routerd.routing.plan import Plan
from routerd.routing.topology import is_connected
from routerd.routing.view import View

_FLOOD_FIRST = 0.001
"""Seconds. The news is passed on before this router plans, so that no router waits for another's computation."""
_PATIENCE = 10
"""Pauses, after which changes are planned for though more keep coming."""


class SpfScheduler:
    def __init__(self, config: RouterConfig, database: Database, loop_lag: LoopLag) -> None:
        self.awaits_wake = False
        """Whether the awake links leave a router out of reach, so that links must wake."""
        self.throttle = Throttle(config.timers.coalesce, patience=_PATIENCE)
        self._own, self._coalesce, self._loop_lag = config.id, config.timers.coalesce, loop_lag
        self._dead = config.timers.dead
        self._roll_call = RollCall(config.id, database) if config.igp != "frr" else None
        """None from the first plan that has a link."""
        self._plan: Plan | None = None
        self._planned_at = -inf
        self._put_off_since = inf
        self._wakes_quickly = config.timers.wake < _PATIENCE * self._coalesce and config.igp != "frr"
        self._reaches_all = False
        self._shared: set[str] = set()
        """The prefixes that several routers announce. The loss of one's announcer is a failure."""

    def hear(self, origin: RouterId, lost: Collection[Port], now: float, withdrawn: Collection[str] = ()) -> None:
        """A router's LSA has changed. It no longer has the `lost` ports, nor the `withdrawn` prefixes."""
        if self._roll_call and self._calls_roll(self._roll_call, origin, now):
            return
        failed = lost and self._plan and self._plan.topology.link_numbers((origin, port) for port in lost)
        if failed or self.awaits_wake or not self._shared.isdisjoint(withdrawn):
            self.throttle.touch(max(now + _FLOOD_FIRST, self._planned_at + self._coalesce), urgent=True)
        else:
            self.throttle.touch(now, longer=self._loop_lag.lag)

    def awaits_requests(self, planned: View, latest: View, now: float) -> bool:
        """Whether to put off planning, so that links which are to sleep together drain in one round.

        That is so if the only news is of requests, and some link's second one is still on its way.
        """
        is_same = (latest.topology, latest.dissenter, latest.off) == (planned.topology, planned.dissenter, planned.off)
        only_requests = is_same and planned.states.items() <= latest.states.items()
        if not only_requests or latest.half_requested <= planned.half_requested:
            return False
        return self._put_off(_PATIENCE * (self._coalesce + self._loop_lag.lag), now)

    def awaits_bridge(self, latest: View, now: float) -> bool:
        """Whether to put off planning, as a failure has just split the awake links and others will wake in a moment.

        A plan for the two parts would repair nothing, and would hold up the plan that does.
        """
        if not (self._wakes_quickly and self._reaches_all and latest.off):
            return False
        if is_connected(latest.topology, latest.off) and not (self.awaits_wake and latest.waking):
            return False
        self.awaits_wake = True
        return self._put_off(_PATIENCE * self._coalesce, now)

    def note_plan(self, plan: Plan, now: float) -> None:
        topology = plan.topology
        me = topology.number[self._own]
        self._reaches_all = plan.forwarding.reached(me) | topology.targets_at[me] == everyone(len(topology.targets))
        self.awaits_wake = not self._reaches_all
        self._shared = {prefix for each in topology.destinations[len(topology.routers) :] for prefix in each.prefixes}
        self._plan, self._planned_at, self._put_off_since = plan, now, inf
        if topology.links:
            self._roll_call = None

    def _calls_roll(self, roll_call: RollCall, origin: RouterId, now: float) -> bool:
        """Whether the roll call decides when to plan. It waits for no router longer than a neighbor would."""
        roll_call.hear(origin)
        if not roll_call.has_begun:
            return False
        self.throttle.forget()
        if not (roll_call.absent and self._put_off(self._dead, now)):
            self.throttle.touch(now + _FLOOD_FIRST, urgent=True)
        return True

    def _put_off(self, most: float, now: float) -> bool:
        """Until more news comes, or so many seconds have passed in all. False if they have."""
        self._put_off_since = min(self._put_off_since, now)
        until = self._put_off_since + most
        if now < until:
            self.throttle.postpone(until)
        return now < until
