"""A plan for each period.

A search takes seconds on a large network, and a week has 2,016 periods of five minutes. But a plan that was made for
one period suits many others, and trying it on all of them takes no longer than one more search. So the first plan is
one that suits every period. Then single periods are planned, in an order that spreads over the range of the load, for
as long as a fixed amount of work allows. Each period takes the plan that saves most among those that suit it.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any

import numpy as np

from lab.advice.judge import Judge
from lab.advice.mending import Mender
from lab.advice.planners import Plan, propose
from lab.advice.tally import Tally
from lab.model.loads import Loads
from lab.model.traffic import Traffic
from routerd.planning.cards import Cards
from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.planner import Planner
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_SEARCHES = 8
"""The work for the whole series, in multiples of the scheme's `time_limit`."""
_ROUNDS = 4
_SAMPLE = 96
"""Periods that stand for a longer series."""
_CALL, _LINK = 5e-3, 1e-4
"""Seconds charged for any call of a planner, and for each link in it."""
_UNSAFE = "no plan that was tried suits the traffic"


class Schedule:
    def __init__(
        self,
        topology: Topology,
        given: Traffic | Loads,
        planner: Planner[Any],
        time_limit: float,
        on_progress: Callable[[float], None],
    ) -> None:
        """`on_progress` is told the share that is done."""
        self._planner, self._time_limit, self._cards = planner, time_limit, Cards(topology)
        self._allowed = _SEARCHES * time_limit
        self._work = Tally(
            lambda: on_progress(max(self.planned / len(given), min(1, self._work.spent / self._allowed)))
        )
        self._judge = Judge(topology, given, planner.limits, self._work)
        self.all_awake = self._judge.effects(self._judge.spf, np.arange(len(given)))
        self._weight = (self.all_awake.load / topology.capacity).max(axis=1, initial=0)
        self._saved = np.zeros(len(given))

        self._why_none_sleeps = dict.fromkeys(range(len(topology.links)), _UNSAFE)
        self.plans = [Plan(frozenset(), self._why_none_sleeps)] * len(given)
        self.load, self.after_cut = self.all_awake.load.copy(), self.all_awake.after_cut.copy()
        self.fixed: LinkSet = frozenset()
        """A plan that suits every period."""
        self.planned = 0
        """How many periods the planner itself was called for."""

    def fill(self) -> None:
        ranked = np.argsort(-self._weight, kind="stable")
        if len(ranked) > 1:
            self._plan_for_all(ranked)
        latest = 0.0
        for period in _spread(ranked.tolist()):
            if self.planned and self._work.spent + latest > self._allowed:
                break
            before = self._work.spent
            self._plan_for(period)
            self.planned, latest = self.planned + 1, self._work.spent - before
        if len(ranked) == 1:
            self.fixed = self.plans[0].asleep

    def unexplained(self) -> Floats:
        """By arc, the mean Mbit/s that shortest paths do not account for, in a sample of the periods."""
        periods = np.arange(0, len(self.plans), 1 + len(self.plans) // _SAMPLE)
        return np.asarray(self._judge.demand.flows(periods)[-self.load.shape[1] :].mean(axis=1))

    def _plan_for_all(self, ranked: Ints) -> None:
        """It is made for the periods in which the fullest arcs peak, and mended for any that it then does not suit."""
        load, loads = self.all_awake.load, self._judge.loads
        fullest = np.argsort(-load.max(axis=0) / self._judge.topology.capacity, kind="stable")
        sample = np.array([*dict.fromkeys([ranked[0], *load.argmax(axis=0)[fullest], *ranked[:_SAMPLE]])][:_SAMPLE])
        highest = loads.rates.max(axis=0) if loads else None
        mender = Mender(self._judge, sample, highest, self._work)
        plan = self._proposed(mender, ranked[0])
        for _ in range(_ROUNDS):
            suited = self._offer(plan, mender, np.ones(len(ranked), dtype=bool))
            if suited.all():
                self.fixed = plan.asleep
                return
            sample = np.concatenate([ranked[~suited[ranked]], sample])[: 2 * _SAMPLE]
            mender = Mender(self._judge, sample, highest, self._work)
            plan = mender.mended(plan)

    def _plan_for(self, period: int) -> None:
        loads = self._judge.loads
        mender = Mender(self._judge, np.array([period]), loads.rates[period] if loads else None, self._work)
        plan = self._proposed(mender, period)
        if (saved := self._cards.saved(plan.asleep)) > self._saved[period]:
            heaviest = inf if isinstance(self._planner, RemovalPlanner) else self._weight[period]
            self._offer(plan, mender, (self._saved < saved) & (self._weight <= heaviest))

    def _proposed(self, mender: Mender, period: int) -> Plan:
        """The scheme's plan for the period, mended; or the period's present one, if that saves as much."""
        planner, present = self._planner, self.plans[period]
        proposal = propose(planner, mender.matrix, present.asleep, lambda: self._work.share(self._time_limit))
        self._work.spend(_CALL + _LINK * len(planner.topology.arcs))
        if proposal.asleep and self._cards.saved(proposal.asleep) <= self._saved[period]:
            return present
        plan = mender.mended(proposal)
        has_time = 2 * self._judge.work < self._time_limit
        if plan.asleep != proposal.asleep and isinstance(planner, RemovalPlanner) and has_time:
            start = max(plan.asleep, present.asleep, key=self._cards.saved)
            better = planner.improve(mender.matrix, start, mender, self._work.share(self._time_limit))
            plan = Plan(better.sleep, {**present.reasons, **plan.reasons, **better.reasons})
        if not plan.asleep:
            self._why_none_sleeps |= plan.reasons
        return plan

    def _offer(self, plan: Plan, mender: Mender, to: Bools) -> Bools:
        """Periods take the plan if it suits them and saves more. Gives those that it suits."""
        effects = self._judge.effects(mender.routes(plan.asleep), np.flatnonzero(to), mender.loads)
        saved = self._cards.saved(plan.asleep)
        taken = effects.only(self._saved[effects.periods] < saved)
        self._saved[taken.periods] = saved
        self.load[taken.periods], self.after_cut[taken.periods] = taken.load, taken.after_cut
        for period in taken.periods.tolist():
            self.plans[period] = plan
        return np.isin(np.arange(len(to)), effects.periods)


def _spread(ranked: list[int]) -> Iterator[int]:
    """The middle one, and then the middle of each gap that is left."""
    gaps = [(-1, len(ranked))]
    for low, high in gaps:
        if high - low > 1:
            yield ranked[middle := (low + high) // 2]
            gaps += [(low, middle), (middle, high)]
