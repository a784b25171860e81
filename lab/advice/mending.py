"""Makes a planner's proposal suit some periods, where the judge objects to it."""

import numpy as np

from lab.advice.judge import Judge, Objection
from lab.advice.planners import Plan
from lab.advice.routes import Routes
from routerd.model.budget import Budget
from routerd.planning.link_removal.structure import Refusal
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, Ints, LinkSet

_UNMEASURED = Refusal("unmeasured", "its load is not known")
_STEP, _PAIR = 2e-4, 1.5e-7
"""Seconds charged for trying one earlier objection, and for each pair of routers in it."""


class Mender:
    """It also lends a search the judge's rules. The traffic behind each objection then serves as a quick test."""

    def __init__(self, judge: Judge, periods: Ints, loads: Floats | None, budget: Budget) -> None:
        """The planner is given the first of the periods. `loads` are those for which the worst case must hold."""
        self._judge, self.loads, self._budget = judge, loads, budget
        self._flows = judge.demand.flows(periods)
        self.matrix = judge.spf.as_matrix(self._flows[:, 0])
        self._unmeasured = judge.loads.unmeasured if judge.loads else frozenset()
        self._objections: list[Objection] = []
        """The one that was of use last comes first."""
        self._passed = self._tried = judge.spf

    def routes(self, asleep: LinkSet) -> Routes:
        if asleep not in (self._passed.asleep, self._tried.asleep):
            self._tried = Routes(self._judge.topology, asleep)
        return self._passed if asleep == self._passed.asleep else self._tried

    def mended(self, plan: Plan) -> Plan:
        """With links woken until no objection is left."""
        woken = dict.fromkeys(self._unmeasured & plan.asleep, _UNMEASURED)
        while objection := self._object(asleep := plan.asleep.difference(woken)):
            woken[self._culprit(asleep, objection)] = objection.refusal
        return Plan(asleep, {**plan.reasons, **{link: ": ".join(why) for link, why in woken.items()}})

    def check(self, asleep: LinkSet) -> Refusal | None:
        if asleep & self._unmeasured:
            return _UNMEASURED
        for index, objection in enumerate(self._objections):
            if self._holds(objection, asleep):
                self._objections.insert(0, self._objections.pop(index))
                return objection.refusal
        return None

    def confirm(self, asleep: LinkSet) -> Refusal | None:
        objection = self._object(asleep)
        return objection.refusal if objection else None

    def _object(self, asleep: LinkSet) -> Objection | None:
        if objection := self._judge.objection(self.routes(asleep), self._flows, self.loads):
            self._objections.insert(0, objection)
        else:
            self._passed = self.routes(asleep)
        return objection

    def _holds(self, objection: Objection, asleep: LinkSet) -> bool:
        topology, flows = self._judge.topology, objection.overload.flows
        pairs, down = len(topology.routers) ** 2, asleep | objection.failure.links
        self._budget.spend(_STEP + _PAIR * pairs)
        staying = flows[pairs:] * topology.arcs_without(down)
        moving = self._judge.spf.as_matrix(np.concatenate([flows[:pairs], flows[pairs:] - staying]))
        load = staying + shortest_paths(topology, down).load(moving)
        return bool((load > objection.room).any())

    def _culprit(self, asleep: LinkSet, objection: Objection) -> int:
        """The sleeping link that would have carried the most of what came to the overloaded arc."""
        failed, (arc, _, flows) = objection.failure.links, objection.overload
        all_awake = self._judge.spf.shares + self._judge.spf.change(failed).shares
        gained = (self.routes(asleep).shares_after(failed, np.array([arc])) - all_awake[[arc]]).toarray()[0]
        carried = (all_awake @ (np.maximum(gained, 0) * flows)).reshape(-1, 2).sum(axis=1)
        return max(sorted(asleep), key=lambda link: carried[link])
