"""The scheme itself: the plan, the epochs, and one session for each version."""

from typing import Any

import numpy as np

from routerd.model.config import Port, RouterId
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.scheme import Host, Scheme
from routerd.schemes.gallager.dag import first_splits
from routerd.schemes.gallager.demand import DemandEstimate
from routerd.schemes.gallager.messages import Message, Signal, explain
from routerd.schemes.gallager.parameters import GallagerParameters
from routerd.schemes.gallager.rounds import OutOfStep
from routerd.schemes.gallager.session import Session


class Gallager(Scheme[GallagerParameters]):
    """Neighbors trade marginal distances and shift traffic until energy and delay are least; nothing sleeps."""

    parameter_type = GallagerParameters
    why_no_planner = "it puts no link to sleep"
    message_type = Message
    floods_load = False
    measures_demand = True

    def __init__(self, host: Host, parameters: GallagerParameters) -> None:
        super().__init__(host, parameters)
        self._session: Session | None = None
        self._destinations: list[RouterId] = []
        self._estimate = DemandEstimate(self._reading(), parameters.threshold)
        self._epoch_length = parameters.epoch or host.config.timers.sample
        self._epoch, self._epoch_ends = 0, host.now + self._epoch_length
        host.call_at(self._epoch_ends, self._on_timer)

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        return first_splits(topology, avoided)

    def on_plan(self) -> None:
        destinations = list(self.host.plan.topology.number)
        if destinations != self._destinations:
            self._destinations = destinations
            self._estimate = DemandEstimate(self._reading(), self.parameters.threshold)
        self._session = None if self.host.plan.fallback else Session(self.host, self.parameters)
        self._take_up_demand("the plan has changed")

    def on_sample(self) -> None:
        self._estimate.add(self._reading(), self.host.measured.resolution)

    def on_message(self, port: Port, message: Message) -> None:
        if isinstance(message, Signal):
            if message.epoch > self._epoch:
                self._begin_epoch(message.epoch, heard_on=port)
        elif self._session:
            try:
                self._session.receive(port, message)
            except OutOfStep as error:
                self.host.log("warning", "gallager.dropped", port=port, reason=f"a neighbor's message: {error}")

    def explain(self, message: Message) -> object:
        return explain(message, self.host.version, [router.name for router in self.host.plan.topology.routers])

    def describe(self) -> dict[str, Any]:
        return {"epoch": self._epoch, **(self._session.describe() if self._session else {"state": "standing by"})}

    def _reading(self) -> Floats:
        demand, own = self.host.measured.demand, self.host.config.id
        return np.array([0.0 if router == own else demand.get(router, 0.0) for router in self._destinations])

    def _on_timer(self) -> None:
        if self.host.now >= self._epoch_ends:
            self._begin_epoch(self._epoch + 1)
        self.host.call_at(self._epoch_ends, self._on_timer)

    def _begin_epoch(self, epoch: int, heard_on: Port | None = None) -> None:
        """Algorithm 1. Destinations share links, so the first whose timer runs out signals for all of them."""
        self._epoch, self._epoch_ends = epoch, self.host.now + self._epoch_length
        for port in self._session.ports if self._session else ():
            if port != heard_on:
                self.host.send(port, Signal(epoch))
        self._take_up_demand("the demand that enters here has changed")

    def _take_up_demand(self, reason: str) -> None:
        if self._session and self._estimate.departs_from(self._session.descent.demand):
            rates = self._estimate.rates
            self.host.log("info", "gallager.epoch", epoch=self._epoch, mbps=round(float(rates.sum()), 3), reason=reason)
            self._session.rounds.start(rates)
