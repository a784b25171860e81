"""The fixed plan, which suits every period, and what more can sleep at night and at the weekend.

The three make one chain: the weekend plan goes on from the fixed plan, and the night plan from the weekend plan. So a
change of plan only takes steps that were judged, or takes them back, and no port goes to sleep twice in a day.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from lab.advice.baseline import Baseline
from lab.advice.chain import Chain, Walker
from lab.advice.judge import Judge, State
from lab.advice.planners import propose
from lab.advice.tally import Tally
from lab.advice.timetable import Timetable, Window
from routerd.planning.bundles import FEWEST
from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.planner import Planner
from routerd.routing.topology import Bools, Floats, Ints, LinkSet

_ORDERS, _ORDERS_AT_NIGHT, _ORDERS_OF_A_SET = 12, 2, 40
"""The most that are tried."""


class Timed(NamedTuple):
    name: Literal["night", "weekend"]
    window: Window
    chains: tuple[Chain, ...]
    """From the fixed plan."""

    @property
    def state(self) -> State:
        return self.chains[-1].state


class Scheduler:
    def __init__(self, baseline: Baseline, planner: Planner[Any], highest_cost: float, work: Tally) -> None:
        self._baseline, self._world, self._planner, self._work = baseline, baseline.world, planner, work
        self._highest_cost = highest_cost
        self.trouble = ""
        """Why the scheme's solver ended without a plan, if it once did."""
        self._takes_any_plan = isinstance(planner, RemovalPlanner)
        self._links = frozenset(range(len(self._world.members)))
        utilization = baseline.load / self._world.inside.capacity[:, None]
        self._busy_by_matrix = utilization.max(axis=0) + utilization.mean(axis=0)
        self._always = np.ones(len(baseline.demand.scale), dtype=bool)

    def fixed(self) -> Chain:
        return self._search(self._always, None, _ORDERS)

    def timed(self, fixed: State, timetable: Timetable) -> list[Timed]:
        """The night plan and the weekend plan, where they add something."""
        best: list[Timed] = []
        for window in timetable.nights(self._baseline.demand.by_period(self._busy_by_matrix)):
            if self._work.has_time() and (chain := self._beyond(fixed, window.touched)):
                best = max(best, [Timed("night", window, (chain,))], key=lambda plans: self._watts(fixed, plans))
        night = best[0].window if best else None
        weekend = timetable.weekend(night)
        if weekend is None or not self._work.has_time():
            return best
        first = self._beyond(fixed, weekend.touched | night.touched if night else weekend.touched)
        if first is None:
            return best
        both = [Timed("weekend", weekend, (first,))]
        if night:
            second = self._beyond(first.state, night.touched)
            both.insert(0, Timed("night", night, (first, second) if second else (first,)))
        return max(best, both, key=lambda plans: self._watts(fixed, plans))

    def way_to(self, asleep: list[int], awake: Ints) -> Chain:
        """For a set of the user's own: the order that gets furthest, theirs if it will do."""
        judge = Judge(self._baseline, self._always, self._highest_cost)
        walker = Walker(judge, judge.start(), awake, at_any_price=True)
        best = walker.walk(asleep, has_time=lambda: True)
        for _ in range(_ORDERS_OF_A_SET):
            if best.refusals and self._work.has_time():
                rival = walker.walk(walker.shuffled(frozenset(asleep)), self._work.has_time)
                best = min(best, rival, key=lambda chain: len(chain.refusals))
        return best

    def _beyond(self, earlier: State, periods: Bools) -> Chain | None:
        chain = self._search(periods, earlier, _ORDERS_AT_NIGHT)
        return chain if self._saved(chain.state) > self._saved(earlier) else None

    def _search(self, periods: Bools, earlier: State | None, orders: int) -> Chain:
        """The planner's links come first. Where the judge refuses some, other orders may save more."""
        world, judge = self._world, Judge(self._baseline, periods, self._highest_cost)
        start, least = judge.start(earlier), np.minimum(world.members, FEWEST)
        cables: LinkSet = frozenset()
        reasons: dict[int, Refusal] = {}
        if earlier is None or not self._takes_any_plan:
            running = world.cables(start.asleep, start.awake)
            proposal = propose(self._planner, self._busiest(judge.matrices), running, self._work.share)
            cables = proposal.asleep
            self.trouble = self.trouble or proposal.trouble
            reasons = {int(world.owner[cable]): Refusal("", reason) for cable, reason in proposal.reasons.items()}
        wanted = world.links(cables)
        if not self._takes_any_plan:
            least = np.maximum(least, world.members - np.bincount(world.owner[list(cables)], minlength=len(least)))
        others = self._links - wanted if self._takes_any_plan else frozenset()
        walker = Walker(judge, start, least)
        began = self._work.spent
        best = walker.walk([*walker.lightest_first(wanted), *walker.hungriest_first(others)], self._work.has_time)
        for _ in range(orders - 1):
            is_as_proposed = earlier is None and wanted <= best.state.asleep
            if is_as_proposed or self._work.spent > began + self._work.time_limit or not self._work.has_time():
                break
            rival = walker.walk(walker.shuffled(wanted | others), self._work.has_time)
            best = max(best, rival, key=lambda chain: self._saved(chain.state))
        return best._replace(refusals=reasons | best.refusals)

    def _busiest(self, matrices: Ints) -> Floats:
        spf, network = self._baseline.routing, self._world.network
        flows = self._baseline.demand.flows[:, matrices[self._busy_by_matrix[matrices].argmax()]]
        matrix = np.zeros((len(spf.topology.routers),) * 2)
        np.add.at(matrix, spf.ends(np.arange(spf.flows)), flows)
        size = len(network.routers)
        return matrix[:size, : size + bool(network.exits)]

    def _saved(self, state: State) -> float:
        return self._world.watts_saved(state.asleep, state.awake)

    def _watts(self, fixed: State, plans: list[Timed]) -> float:
        """Saved on average."""
        saved = np.full(len(self._always), self._saved(fixed))
        for plan in reversed(plans):
            saved[plan.window.inside] = self._saved(plan.state)
        return float(saved.mean())
