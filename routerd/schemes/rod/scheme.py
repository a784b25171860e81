"""The scheme itself: the coordinator floods weights and splits, and every router forwards by them."""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from routerd.model.budget import Budget
from routerd.planning.planner import Planner
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.coordinated import Coordinated, Decision
from routerd.runtime.scheme import Parameters
from routerd.schemes.rod.problem import Problem, Routing
from routerd.schemes.rod.solve import solve
from routerd.schemes.rod.weights import Weights


class RodParameters(Parameters, frozen=True, kw_only=True):
    theta: Annotated[
        float, Meta(ge=0, le=1e6, description="the green factor: what peak utilization counts against total load")
    ] = 1.0
    solver: Annotated[Literal["lp", "dual"], Meta(description="the linear program, or the paper's Algorithm 1")] = "lp"
    sparse: Annotated[bool, Meta(description="reweight until light links empty and can sleep")] = False
    demand: Annotated[
        Literal["measured", "tomogravity"], Meta(description="measured at each ingress, or estimated from link loads")
    ] = "measured"
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="no plan loads a link past this share")] = 0.9
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="seconds for each solution")] = 10.0


class RodPlanner(Planner[RodParameters]):
    steers = True

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        return decide(self.topology, demand, self.parameters, budget)


class Rod(Coordinated[RodParameters]):
    """A coordinator sets link weights and splits that trade peak utilization against load; idle links sleep."""

    parameter_type = RodParameters
    payload_type = Weights
    planner_type = RodPlanner

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        decision = self.decode(topology, directive)
        if decision and isinstance(decision.payload, Weights) and avoided <= decision.sleep:
            return decision.payload.forwarding(topology, decision.sleep)
        return shortest_paths(topology, avoided)

    def overload(self) -> float:
        return max(super().overload(), (1 + self.parameters.max_utilization) / 2)

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        if (decision := self.decision) and isinstance(weights := decision.payload, Weights):
            load = self.host.plan.forwarding.load(self.host.demands()).tolist()
            for link, row in enumerate(description["links"]):
                arcs = slice(2 * link, 2 * link + 2)
                row["weight"], row["weight_back"] = (None, None) if link in decision.sleep else weights.weight[arcs]
                if self.floods_demand:
                    row["planned_mbps"], row["planned_mbps_back"] = load[arcs]
        return description


def decide(topology: Topology, demand: Floats, parameters: RodParameters, budget: Budget) -> Decision:
    problem = Problem(topology, demand, parameters.theta, parameters.max_utilization)
    answer = solve(problem, budget, dual=parameters.solver == "dual", sparse=parameters.sparse)
    load = answer.routing.load
    summary: dict[str, Any] = {
        "max_utilization": problem.peak(load),
        "total_load": float(load.sum()),
        "cost": problem.cost(load),
        "gap": answer.gap,
        "out_of_time": answer.out_of_time,
    }
    if answer.gap is None:
        cause = "none was found in time" if answer.out_of_time else "there is none"
        summary["reason"] = f"every link stays awake: a routing must keep to {problem.cap:.0%} of capacity, and {cause}"
        return Decision(frozenset(), Weights.of(topology, answer.routing), {}, summary, trouble=summary["reason"])
    sleep, reasons = _idle_links(topology, answer.routing)
    return Decision(sleep, Weights.of(topology, answer.routing), reasons, summary)


def _idle_links(topology: Topology, routing: Routing) -> tuple[LinkSet, dict[int, str]]:
    """Those that can sleep, and why each idle link does or does not. The widest stay to connect the routers."""
    busy = routing.load.reshape(-1, 2).any(axis=1)
    idle = sorted(np.flatnonzero(~busy).tolist(), key=lambda link: -topology.capacity[2 * link])
    needed = topology.spanning_forest([*np.flatnonzero(busy).tolist(), *idle])
    reasons = {
        link: "idle, but it keeps the routers connected" if link in needed else "the plan leaves it idle"
        for link in sorted(idle)
    }
    return frozenset(idle) - needed, reasons
