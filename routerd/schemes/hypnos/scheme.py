"""The scheme on each router. Only the coordinator decides; forwarding is plain IP over the links left awake."""

from collections.abc import Callable
from math import isfinite

from routerd.model.budget import Budget
from routerd.planning.bundles import bundles_of
from routerd.planning.planner import Planner
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet
from routerd.runtime.coordinated import Coordinated, Decision
from routerd.runtime.scheme import Host
from routerd.schemes.hypnos.baseline import Baseline, Reading
from routerd.schemes.hypnos.rule import HypnosParameters, choose

_RELIEF = 0.8
"""Links whose sleep has overloaded another are tried again when the traffic has fallen to this share."""


class HypnosPlanner(Planner[HypnosParameters]):
    """The rule for a known demand. A running coordinator has only loads, and takes them from its `Baseline`."""

    knows_exits = True

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        choice = choose(self.topology, shortest_paths(self.topology).load(demand), self.parameters, running.sleep)
        return Decision(frozenset(choice.asleep), None, choice.reasons)


class Hypnos(Coordinated[HypnosParameters]):
    """The lightest links sleep, up to a budget of traffic to move. It goes by link loads alone."""

    parameter_type = HypnosParameters
    planner_type = HypnosPlanner
    floods_demand = False
    measures_demand = True  # Only each router's total is flooded, and it only tells how the traffic has changed.

    def __init__(self, host: Host, parameters: HypnosParameters) -> None:
        super().__init__(host, parameters)
        self._start_over()

    def _start_over(self) -> None:
        self._baseline_for = self.host.plan.topology
        self._baseline = Baseline(self.host.config.timers, self.host.now)
        self._overloading: dict[LinkSet, float] = {}
        """Sets of links whose sleep has overloaded another, each with the Mbit/s that entered the network then."""

    def on_flood(self) -> None:
        """Also called on each sample and each new plan."""
        host, plan = self.host, self.host.plan
        leading = plan.topology.coordinator == host.config.id
        if plan.topology != self._baseline_for or not leading:
            self._start_over()
        if leading and not (host.is_rerouting and self._peak() <= self.overload()):
            self._follow(Reading(host.loads(), host.entering(), plan))
        super().on_flood()

    def _peak(self) -> float:
        return float((self.host.loads() / self._baseline_for.capacity).max(initial=0))

    def _follow(self, reading: Reading) -> None:
        baseline, total = self._baseline, float(reading.entering.sum())
        peak = self._peak()
        before = baseline.load
        if peak > self.overload():
            # The rule does not see where traffic will go, and would make the same choice again.
            if before is not None and self.decision and self.decision.sleep:
                self._overloading[self.decision.sleep] = total
            baseline.forget()
        else:
            baseline.follow(reading, self.host.now, crowded=peak > 1 - self.parameters.margin)
        if baseline.load is not before:
            self._overloading = {links: then for links, then in self._overloading.items() if total > _RELIEF * then}
            self.solve_again()

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        topology, load, overloading = self._baseline_for, self._baseline.load, list(self._overloading)

        def decide(_: Budget) -> Decision:
            if load is None:
                return Decision(summary={"reason": "loads are measured with every link awake, and none overloaded"})
            choice = choose(topology, load, self.parameters, running.sleep)
            asleep = choice.asleep
            while any(links.issubset(asleep) for links in overloading):
                asleep = asleep[: len(asleep) // 2]
            held = dict.fromkeys(choice.asleep[len(asleep) :], "a link was overloaded when it last slept")
            budget = round(choice.budget, 3) if isfinite(choice.budget) else None
            sleep = bundles_of(topology).without_lone(frozenset(asleep))
            return Decision(sleep, None, choice.reasons | held, {"budget_mbps": budget})

        return decide
