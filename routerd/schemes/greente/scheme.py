"""The scheme on each router: the coordinator plans, and each ingress steers its own traffic (section IV)."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from routerd.model.budget import Budget
from routerd.model.config import RouterId
from routerd.protocol.lsa import Directive
from routerd.protocol.messages import Path
from routerd.routing.forwarding import Forwarding
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.steering import PLAIN, arcs_of
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.coordinated import Decision
from routerd.runtime.link_removal import LinkRemoval, reasons_for
from routerd.runtime.scheme import Host
from routerd.schemes.greente.balance import Steering
from routerd.schemes.greente.planner import GreenTeParameters, Outcome, Planner

_DIGITS = 6
"""Of a share."""
_MEMORY, _TRACE = 10.0, 1e-9
"""A thin flow is often measured as none. So that links do not sleep and wake in turn for it, a pair that sent anything
in the last seconds is planned for with at least a trace of demand."""
_NEAR = 0.95
"""Of the utilization that counts as overload. The flooded demand is not exact."""


class Tunnel(Struct, frozen=True, array_like=True):
    source: RouterId
    destination: RouterId
    path: Path
    share: Annotated[float, Meta(ge=0, le=1)]


class Routes(Struct, frozen=True, array_like=True):
    tunnels: tuple[Tunnel, ...]
    shun: bool
    """Plain IP keeps off the plan's sleeping links even while they are awake. Set where it would otherwise overload a
    link, for overload keeps every link awake, and the plan would never take effect."""


class GreenTe(LinkRemoval[GreenTeParameters]):
    """Sleeps the links that a mixed-integer program can spare, and balances the load over explicit paths."""

    parameter_type = GreenTeParameters
    payload_type = Routes

    def __init__(self, host: Host, parameters: GreenTeParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, _MEMORY)
        self._planner: Planner | None = None
        self._tunnels: tuple[Tunnel, ...] = ()
        self._steered: set[RouterId] = set()

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        decision = self.decode(topology, directive)
        if decision and isinstance(decision.payload, Routes) and decision.payload.shun and avoided <= decision.sleep:
            return shortest_paths(topology, decision.sleep)
        return shortest_paths(topology, avoided)

    def on_sample(self) -> None:
        super().on_sample()
        if not self.leading:
            return
        if self.parameters.demand == "tomogravity":
            # Loads under the new routes are what shows that an estimate was wrong, and they give a better one.
            outdated = self.exceeds_plan()
        else:
            outdated = self.bursts.note(np.where(self.host.demands() > 0, _TRACE, 0.0), self.host.now)
        if outdated:
            self.solve_again()

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        topology = self.host.plan.topology
        if self._planner is None or self._planner.topology != topology:
            self._planner = Planner(topology, self.parameters, self.slow_ports)
            self.effort = self._planner.effort
        planner, before = self._planner, Outcome(running.sleep, _numbered(topology, self._tunnels))
        traces = self.bursts.beside(np.zeros((len(topology.routers),) * 2)).max(axis=0)
        overload = self.overload()

        def decide(budget: Budget) -> Decision:
            matrix = np.maximum(demand(), traces)
            outcome = planner.plan(matrix, before, budget)
            shun = bool(outcome.asleep) and _peak_while_awake(topology, matrix, outcome.steering) > _NEAR * overload
            tunnels = _named(topology, outcome.steering)
            summary = {
                "watts_saved": outcome.saved,
                "watts_bound": outcome.ceiling,
                "gap": round(outcome.gap, 4),
                "max_utilization": round(outcome.peak, 4),
                "explicit_paths": len(tunnels),
                **({"reason": outcome.trouble} if outcome.trouble else {}),
            }
            reasons = reasons_for(topology, outcome.asleep, outcome.refusals, running)
            return Decision(outcome.asleep, Routes(tunnels, shun), reasons, summary)

        return decide

    def steering(self) -> Steering:
        steering = _numbered(self.host.plan.topology, self._tunnels)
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
            self.host.steer(destination, {**split, PLAIN: max(0.0, round(1 - sum(split.values()), _DIGITS - 1))})
        self._steered = set(splits)

    def describe(self) -> dict[str, Any]:
        topology = self.host.plan.topology
        paths = [
            {
                "destination": topology.routers[destination].name,
                "via": " → ".join(topology.routers[router].name for router in topology.head[list(arcs)]),
                "share": share,
            }
            for (source, destination), split in _numbered(topology, self._tunnels).items()
            if topology.routers[source].id == self.host.config.id
            for arcs, share in split.items()
        ]
        return {**super().describe(), "paths": paths}


def _peak_while_awake(topology: Topology, demand: Floats, steering: Steering) -> float:
    """The highest utilization once a plan's explicit paths are in place, but before any link sleeps."""
    plain, load = demand.copy(), np.zeros(len(topology.arcs))
    for pair, split in steering.items():
        for arcs, share in split.items():
            plain[pair] -= share * demand[pair]
            load[list(arcs)] += share * demand[pair]
    return float(((load + shortest_paths(topology).load(plain)) / topology.capacity).max())


def _named(topology: Topology, steering: Steering) -> tuple[Tunnel, ...]:
    """By router ids and ports, which keep their meaning when the topology changes."""
    return tuple(
        Tunnel(
            topology.routers[source].id,
            topology.routers[destination].id,
            tuple((topology.arcs[arc].router, topology.arcs[arc].port) for arc in arcs),
            round(share, _DIGITS),
        )
        for (source, destination), split in sorted(steering.items())
        for arcs, share in sorted(split.items())
    )


def _numbered(topology: Topology, tunnels: tuple[Tunnel, ...]) -> Steering:
    steering: Steering = {}
    for tunnel in tunnels:
        if arcs := arcs_of(topology, tunnel.path, tunnel.source, tunnel.destination):
            pair = topology.number[tunnel.source], topology.number[tunnel.destination]
            steering.setdefault(pair, {})[tuple(arcs)] = tunnel.share
    return steering
