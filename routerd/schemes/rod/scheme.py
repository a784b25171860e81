"""The scheme itself: the coordinator floods weights and splits, and every router forwards by them."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from routerd.model.budget import Budget
from routerd.planning.bundles import bundles_of
from routerd.planning.planner import Planner
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.coordinated import Coordinated, Decision
from routerd.runtime.scheme import Parameters
from routerd.schemes.rod.problem import Problem
from routerd.schemes.rod.solve import solve
from routerd.schemes.rod.weights import Weights

_LEAST_LEFT = 1e-3
"""Of a link's capacity. The solvers divide by it."""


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
    steers = knows_exits = True

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        return decide(self.topology, demand, self.parameters, budget, running.sleep)


class _Loads(Struct, frozen=True, array_like=True):
    topology: bytes
    mbps: list[float]
    """By arc."""


class Rod(Coordinated[RodParameters]):
    """A coordinator sets link weights and splits that trade peak utilization against load; idle links sleep."""

    parameter_type = RodParameters
    payload_type = Weights
    planner_type = RodPlanner
    collects_demand = True
    _told_at = -1
    """The host's `traffic_serial` when the loads were last told."""

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        decision, bundles = self.decode(topology, directive), bundles_of(topology)
        if decision and isinstance(decision.payload, Weights):
            unused = bundles.down(decision.sleep)
            if bundles.down(avoided) <= unused:
                return bundles.forwarding(decision.payload.forwarding(bundles.merged, unused), avoided)
        return shortest_paths(topology, avoided)

    def overload(self) -> float:
        return max(super().overload(), (1 + self.parameters.max_utilization) / 2)

    def on_sample(self) -> None:
        """Only the coordinator knows the demands, so it tells the others what load its plan makes of them."""
        super().on_sample()
        host = self.host
        if self._leading and self.floods_demand and self.decision and self._told_at != host.traffic_serial:
            self._told_at = host.traffic_serial
            host.advertise(_Loads(host.plan.topology.digest, host.plan.forwarding.load(host.target_demands()).tolist()))

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        if (decision := self.decision) and isinstance(weights := decision.payload, Weights):
            topology = self.host.plan.topology
            told = self.host.notes(_Loads, [topology.coordinator]).get(topology.coordinator)
            load = told.mbps if told and told.topology == topology.digest else [None] * len(topology.arcs)
            weight = np.array(weights.weight)[bundles_of(topology).arc_of].tolist()
            for link, row in enumerate(description["links"]):
                arcs = slice(2 * link, 2 * link + 2)
                row["weight"], row["weight_back"] = (None, None) if link in decision.sleep else weight[arcs]
                if self.floods_demand:
                    row["planned_mbps"], row["planned_mbps_back"] = load[arcs]
        return description


def decide(
    cables: Topology, demand: Floats, parameters: RodParameters, budget: Budget, running: LinkSet = frozenset()
) -> Decision:
    """Traffic for an exit takes the operator's shortest paths whatever the plan, so its links stay awake for it."""
    bundles, cap, size = bundles_of(cables), parameters.max_utilization, len(demand)
    topology = bundles.merged
    to_exits = shortest_paths(topology).load(demand * (np.arange(demand.shape[1]) >= size))
    problem = Problem(_with_less_capacity(topology, to_exits / cap), demand[:, :size], parameters.theta, cap)
    answer = solve(problem, budget, dual=parameters.solver == "dual", sparse=parameters.sparse)
    load = answer.routing.load + to_exits
    summary: dict[str, Any] = {
        "max_utilization": float(np.max(load / topology.capacity, initial=0.0)),
        "total_load": float(load.sum()),
        "cost": problem.cost(answer.routing.load),
        "gap": answer.gap,
        "out_of_time": answer.out_of_time,
    }
    if answer.gap is None:
        cause = "none was found in time" if answer.out_of_time else "there is none"
        summary["reason"] = f"every link stays awake: a routing must keep to {problem.cap:.0%} of capacity, and {cause}"
        return Decision(frozenset(), Weights.of(topology, answer.routing), {}, summary, trouble=summary["reason"])
    sleep, reasons = _idle_links(topology, load)
    decision = Decision(sleep, Weights.of(topology, answer.routing), reasons, summary)
    return bundles.with_spare(decision, load, cap, running)


def _with_less_capacity(topology: Topology, taken: Floats) -> Topology:
    if not taken.any():
        return topology
    left = np.maximum(topology.capacity - taken, _LEAST_LEFT * topology.capacity).tolist()
    ends = [end._replace(capacity=capacity) for end, capacity in zip(topology.arcs, left, strict=True)]
    return replace(topology, links=tuple(zip(ends[::2], ends[1::2], strict=True)))


def _idle_links(topology: Topology, load: Floats) -> tuple[LinkSet, dict[int, str]]:
    """Those that can sleep, and why each idle link does or does not. The widest stay to connect the routers."""
    busy = load.reshape(-1, 2).any(axis=1)
    idle = sorted(np.flatnonzero(~busy).tolist(), key=lambda link: -topology.capacity[2 * link])
    needed = topology.spanning_forest([*np.flatnonzero(busy).tolist(), *idle])
    reasons = {
        link: "idle, but it keeps the routers connected" if link in needed else "the plan leaves it idle"
        for link in sorted(idle)
    }
    return frozenset(idle) - needed, reasons
