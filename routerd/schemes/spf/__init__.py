"""The baseline of every saving."""

from routerd.model.budget import Budget
from routerd.planning.planner import Decision, Planner
from routerd.routing.topology import Floats
from routerd.runtime.scheme import Parameters, Scheme


class AllAwake(Planner[Parameters]):
    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        return Decision(summary={"reason": "spf puts no link to sleep"})


class Spf(Scheme[Parameters]):
    """Shortest paths with equal-cost multipath and loop-free alternates; nothing sleeps."""

    planner_type = AllAwake
