"""The protocol under one version of the plan: joins the rounds to the router's ports and routes."""

from typing import Any

import numpy as np

from routerd.model.actions import MAX_HOP_WEIGHT
from routerd.model.config import Port
from routerd.routing.topology import Floats
from routerd.runtime.scheme import Host
from routerd.schemes.gallager.cost import LinkCost
from routerd.schemes.gallager.dag import diameter
from routerd.schemes.gallager.descent import Descent
from routerd.schemes.gallager.messages import Report, Switched
from routerd.schemes.gallager.ordering import Ordering
from routerd.schemes.gallager.parameters import GallagerParameters
from routerd.schemes.gallager.rounds import OutOfStep, Rounds, round_length

_COMMIT_EVERY = 8
"""Rounds. Between them splits change on paper only, which spares the traffic the search's first wild steps."""
_GATHER = 0.005
"""Seconds for which acknowledgements are gathered, and after which a wait for a neighbor is looked at again."""
_NO_BACKUP = -1


class Session:
    def __init__(self, host: Host, parameters: GallagerParameters) -> None:
        plan, topology = host.plan, host.plan.topology
        self._host, self._threshold, self._version = host, parameters.threshold, host.version
        self._routers, me = topology.routers, topology.number[host.config.id]
        arcs = [arc for arc, _ in topology.leaving[me] if arc // 2 not in plan.avoided]
        self.ports = [topology.arcs[arc].port for arc in arcs]
        self._neighbors = [topology.routers[topology.head[arc]] for arc in arcs]

        adaptive = parameters.dag == "adaptive"
        cost = LinkCost(topology.capacity[arcs], float(topology.capacity.max(initial=1.0)), parameters.energy_weight)
        splits = plan.forwarding.weights[arcs, : len(self._routers)].astype(float)
        self.descent = Descent(cost, me, splits, adaptive, parameters.step)
        length = round_length(diameter(topology, plan.avoided), adaptive)
        self.rounds = Rounds(self.descent, self._version, length, parameters.threshold, self._report, self._on_round)
        self._ordering = Ordering(len(arcs), len(self._routers)) if adaptive else None

        self._installed = self._wanted = _without_traces(self.descent.split)
        self._installed_backup = self._wanted_backup = np.full(len(self._routers), _NO_BACKUP)
        self._held: list[tuple[int, Report]] = []
        self._introduced = self._looking = False

    def receive(self, port: Port, message: Report | Switched) -> None:
        if message.version != self._version or port not in self.ports:
            reason = "it was sent under another version of the plan"
            self._host.log("debug", "gallager.dropped", port=port, reason=reason)
            return
        link = self.ports.index(port)
        if isinstance(message, Report):
            self.rounds.receive(link, message)
        elif self._ordering and max(message.destinations, default=0) < len(self._routers):
            self._ordering.on_switched(link, message.round, message.destinations)
            self._look_soon()
        else:
            raise OutOfStep("it acknowledges what the plan does not hold")

    def describe(self) -> dict[str, Any]:
        descent = self.descent
        links = zip(self.ports, self._neighbors, descent.load.tolist(), strict=True)
        return {
            "state": "quiescent" if self.rounds.quiescent else "converging",
            "rounds": self.rounds.in_epoch,
            "exchanges_per_round": self.rounds.length,
            "links": [
                {"port": port, "neighbor": far.name, "mbps": load, "measured_mbps": self._host.measured.load[port]}
                for port, far, load in links
            ],
            "splits": [
                {
                    "destination": self._routers[destination].name,
                    "mbps": float(descent.traffic[destination]),
                    "marginal_distance": float(descent.distance[destination]),
                    "port": self.ports[link],
                    "next_hop": self._neighbors[link].name,
                    "marginal_via": float(descent.through[link, destination]),
                    "split": float(descent.split[link, destination]),
                    "installed": self._share_in_kernel(link, destination),
                }
                for destination, link in np.argwhere(descent.allowed.T).tolist()
            ],
        }

    def _share_in_kernel(self, link: int, destination: int) -> float:
        route = self._host.route(self._routers[destination].id)
        weights = {hop.port: hop.weight for hop in route.hops} if route else {}
        return weights.get(self.ports[link], 0) / (sum(weights.values()) or 1)

    def _report(self, link: int, report: Report) -> None:
        if self._introduced:
            self._host.send(self.ports[link], report)
        else:
            self._held.append((link, report))
            self._look_soon()

    def _on_round(self) -> None:
        rounds = self.rounds
        self._host.log("debug", "gallager.round", round=rounds.in_epoch, moved=round(self.descent.moved, 4))
        if rounds.quiescent or (rounds.round % _COMMIT_EVERY == 0 and rounds.in_epoch > _COMMIT_EVERY // 2):
            self._commit()
        if rounds.quiescent:
            why = (
                "the limit on rounds was reached" if rounds.exhausted else "no router moves traffic past the threshold"
            )
            self._host.log("info", "gallager.quiescent", rounds=rounds.in_epoch, exchanges=rounds.length, reason=why)

    def _commit(self) -> None:
        """A route stays as it is while it is near the split and uses no link that the split has given up."""
        descent, destinations = self.descent, np.arange(len(self._routers))
        split = _without_traces(descent.split)
        near = (np.abs(split - self._installed) <= self._threshold) & ((self._installed == 0) | (descent.split > 0))
        self._wanted = np.where(near.all(axis=0), self._installed, split)

        spare = descent.allowed & (self._wanted == 0) & ((self._wanted > 0).sum(axis=0) == 1)
        cheapest = np.where(spare.any(axis=0), np.where(spare, descent.through, np.inf).argmin(axis=0), _NO_BACKUP)
        still_good = (self._installed_backup != _NO_BACKUP) & spare[self._installed_backup, destinations]
        self._wanted_backup = np.where(still_good, self._installed_backup, cheapest)
        if self._ordering:
            self._ordering.propose(self.rounds.round, self._wanted > 0)
            self._look_soon()
        else:
            self._install(destinations.tolist())

    def _install(self, destinations: list[int]) -> None:
        self._installed, self._installed_backup = self._installed.copy(), self._installed_backup.copy()
        for destination in destinations:
            split, backup = self._wanted[:, destination], self._wanted_backup[destination]
            self._installed[:, destination], self._installed_backup[destination] = split, backup
            if split.any():
                weights = dict(zip(self.ports, split.tolist(), strict=True))
                self._host.split(self._routers[destination].id, weights, None if backup < 0 else self.ports[backup])

    def _look_soon(self) -> None:
        if not self._looking:
            self._looking = True
            self._host.call_at(self._host.now + _GATHER, self._look)

    def _look(self) -> None:
        self._looking = False
        if self._host.version == self._version:
            self._release_reports()
            if self._ordering:
                self._switch(self._ordering)

    def _release_reports(self) -> None:
        """A neighbor that does not hold this version yet would drop them."""
        neighbors = zip(self._neighbors, self.ports, strict=True)
        self._introduced = self._introduced or all(self._host.installed(far.id, port) for far, port in neighbors)
        held, self._held = self._held, []
        for link, report in held:
            self._report(link, report)

    def _switch(self, ordering: Ordering) -> None:
        ready = ordering.ready()
        switched = [destination for destination in ready if self._takes_effect_at_once(destination)]
        if switched:
            self._install(switched)
            ordering.switched(switched)
            for port in self.ports:
                self._host.send(port, Switched(self._version, ordering.round, tuple(switched)))
        if len(switched) < len(ready):
            self._look_soon()

    def _takes_effect_at_once(self, destination: int) -> bool:
        """The router holds a split back until its links have this version, and no acknowledgement may overtake it."""
        links = [*np.flatnonzero(self._wanted[:, destination]), self._wanted_backup[destination]]
        ports = [self.ports[link] for link in links if link != _NO_BACKUP]
        router = self._routers[destination].id
        return not ports or all(self._host.installed(router, port) for port in [None, *ports])


def _without_traces(split: Floats) -> Floats:
    """Leave out the shares that are too small for the kernel's weights."""
    return np.where(split * 2 * MAX_HOP_WEIGHT > split.max(axis=0, initial=0.0), split, 0.0)
