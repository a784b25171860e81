"""The scheme on each router: the coordinator plans, and each ingress steers its own traffic (section IV)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from routerd.model.budget import Budget
from routerd.model.config import RouterId
from routerd.planning.bundles import bundles_of
from routerd.planning.peaks.matrix import Matrix
from routerd.planning.peaks.memory import PeakMemory
from routerd.protocol.lsa import Directive
from routerd.protocol.messages import Path
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.steering import PLAIN
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.coordinated import Decision
from routerd.runtime.link_removal import LinkRemoval
from routerd.runtime.scheme import Host
from routerd.schemes.greente.balance import Steering
from routerd.schemes.greente.planner import GreenTeParameters, Planner
from routerd.schemes.greente.tunnels import DIGITS, Routes, Tunnel, numbered

_MEMORY, _TRACE = 10.0, 1e-9
"""A thin flow is often measured as none. So that links do not sleep and wake in turn for it, a pair that sent anything
in the last seconds is planned for with at least a trace of demand."""


class GreenTe(LinkRemoval[GreenTeParameters]):
    """Sleeps the links that a mixed-integer program can spare, and balances the load over explicit paths."""

    parameter_type = GreenTeParameters
    payload_type = Routes
    planner_type = Planner

    def __init__(self, host: Host, parameters: GreenTeParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization)
        self._traces = PeakMemory(_MEMORY + host.config.timers.wake)
        self._tunnels: tuple[Tunnel, ...] = ()
        self._steered: set[RouterId] = set()

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        decision, bundles = self.decode(topology, directive), bundles_of(topology)
        if decision and isinstance(decision.payload, Routes) and decision.payload.shun:
            unused = bundles.down(decision.sleep)
            if bundles.down(avoided) <= unused:
                return shortest_paths(topology, avoided | bundles.cables(unused))
        return shortest_paths(topology, avoided)

    def on_sample(self) -> None:
        super().on_sample()
        if not self.leading:
            return
        if self.parameters.demand == "tomogravity":
            # Loads under the new routes are what shows that an estimate was wrong, and they give a better one.
            outdated = self.exceeds_plan()
        else:
            sent = np.where(self.host.target_demands()[:, : len(self.host.plan.topology.routers)] > 0, _TRACE, 0.0)
            outdated = self._traces.note(Matrix.of(self.host.plan.topology, sent), self.host.now)
        if outdated:
            self.solve_again()

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        topology = self.host.plan.topology
        planner, before = self.planner_for(topology), replace(running, payload=Routes(self._tunnels, shun=False))
        traces = self._traces.beside(Matrix.of(topology, np.zeros((len(topology.routers),) * 2))).max(axis=0)

        def solve(budget: Budget) -> Decision:
            rates = demand().copy()
            rates[:, : len(traces)] = np.maximum(rates[:, : len(traces)], traces)
            return planner.solve(rates, before, budget)

        return solve

    def steering(self) -> Steering:
        steering = numbered(bundles_of(self.host.plan.topology).merged, self._tunnels)
        return {pair: {**split, (): max(0.0, 1 - sum(split.values()))} for pair, split in steering.items()}

    def on_decision(self) -> None:
        """After a change of topology the old paths stand, less the broken ones, until there is a new plan."""
        if self.decision is not None:
            self._tunnels = self.decision.payload.tunnels if isinstance(self.decision.payload, Routes) else ()
        elif self.host.plan.directive is None:
            self._tunnels = ()
        splits: dict[RouterId, dict[Path, float]] = {}
        for tunnel in self._tunnels:
            if tunnel.source == self.host.config.id:
                splits.setdefault(tunnel.destination, {})[tunnel.path] = tunnel.share
        for destination in sorted(self._steered - splits.keys()):
            self.host.steer(destination, {})
        for destination, split in splits.items():
            self.host.steer(destination, {**split, PLAIN: max(0.0, round(1 - sum(split.values()), DIGITS - 1))})
        self._steered = set(splits)

    def describe(self) -> dict[str, Any]:
        topology = self.host.plan.topology
        paths = [
            {
                "destination": topology.routers[destination].name,
                "via": " → ".join(topology.routers[router].name for router in topology.head[list(arcs)]),
                "share": share,
            }
            for (source, destination), split in numbered(topology, self._tunnels).items()
            if topology.routers[source].id == self.host.config.id
            for arcs, share in split.items()
        ]
        return {**super().describe(), "paths": paths}
