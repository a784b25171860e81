"""One run of one daemon: it feeds a router its events, and carries out its actions in a simulated kernel."""

import math
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from lab.model.arrays import widened
from lab.model.deployment import port_number
from lab.simulator.event_queue import EventQueue, first_tick_from, ticks
from lab.simulator.fabric import Fabric
from lab.simulator.log import LogWriter
from lab.simulator.probes import Probes
from routerd.model.actions import (
    Action,
    Compute,
    Exit,
    Log,
    Measure,
    Meter,
    Probe,
    Route,
    Send,
    SetInterface,
    SetPower,
    SetRoute,
)
from routerd.model.budget import Budget
from routerd.model.config import DestinationId, RouterConfig
from routerd.model.events import Computed, Event, Measured, PortChanged, PortStatus, Received
from routerd.router.core import Router

COMPUTE_SECONDS = 0.05
"""The virtual time that any job takes."""
_DIGITS = 6
"""Rates are read to the bit per second, so that a steady one reads the same each time."""


class Driver:
    def __init__(self, config: RouterConfig, incarnation: int, queue: EventQueue, fabric: Fabric, journal: LogWriter):
        self.router = Router(config, queue.now, incarnation)
        self.exited = False
        self._id = config.id
        self._queue = queue
        self._fabric = fabric
        self._journal = journal
        self._alarm = -1
        """The tick of the earliest poll on the queue."""
        self._wanted: dict[bool, dict[str, Route]] = {False: {}, True: {}}
        """The routes that the router has asked for, by whether they are in the ingress table."""
        self._sweep_at = queue.now + config.timers.recovery / 2 if fabric.routes[config.id] else math.inf
        self._ports = [port_number(interface.name) for interface in config.interfaces]
        """The lab's number for each of the router's ports. They differ once a link has been removed."""
        self._probes = Probes(config, fabric, self._ports)
        self._arcs = np.array(fabric.wiring.arcs[config.id], dtype=np.intp)
        self._metered: Mapping[str, DestinationId] = {}
        self._measured_at = queue.now
        self._sent = fabric.flows.sent.pick(self._arcs, queue.now)
        self._entered = fabric.flows.offered.pick(config.id, queue.now)
        self._number_ports()

    def rewire(self) -> None:
        """The network has changed. The counters of what is new start from nothing."""
        flows, now = self._fabric.flows, self._queue.now
        self._arcs = np.array(self._fabric.wiring.arcs[self._id], dtype=np.intp)
        self._sent = widened(self._sent, self._arcs.shape)
        self._entered = widened(self._entered, flows.offered.pick(self._id, now).shape)
        self._number_ports()

    def handle(self, event: Event, now: float) -> None:
        if self._is_renumbered and isinstance(event, Received | PortChanged):
            if event.port not in self._ports:
                return
            event = replace(event, port=self._ports.index(event.port))
        self.router.handle(event, now)

    def start(self) -> None:
        """Explicit paths die with the daemon that built them. Plain routes serve until replaced, for a while."""
        self._sweep(ingress=True)
        for port, status in enumerate(self._fabric.ports[self._id]):
            self.handle(PortChanged(port, status), self._queue.now)
        self.poll()

    def resume(self) -> None:
        """After a pause, in which its alarm may have passed and an operator may have raised an interface."""
        self._alarm = self._queue.tick + 1
        self._queue.add(1, self._id, None)
        self.restore_routes()

    @property
    def at_rest_until(self) -> float:
        return min(self.router.at_rest_until, self._sweep_at, self._probes.deadline)

    def skip(self, seconds: float) -> None:
        """That time has passed with the network at rest."""
        self._fabric.count_hellos(round(self.router.skip(seconds)))
        self._measure()  # so that the next sample is not a mean over the rest
        self._alarm = self._queue.tick + 1
        self._queue.add(1, self._id, None)

    def on_wire_changed(self) -> None:
        self._probes.on_wire_changed(self._queue.now)
        self._set_alarm()

    def is_due(self) -> bool:
        return self._alarm == self._queue.tick

    def poll(self) -> None:
        queue, fabric = self._queue, self._fabric
        if queue.now >= self._probes.deadline:
            for event in self._probes.step(queue.now):
                self.router.handle(event, queue.now)
        for action in self.router.poll(queue.now):
            if type(action) is Send:
                fabric.send(self._id, self._ports[action.port], action.datagram)
            else:
                self._carry_out(action)
        if queue.now >= self._sweep_at:
            self._sweep_at = math.inf
            self._sweep(ingress=False)
        fabric.report_routes()
        self._set_alarm()

    def restore_routes(self) -> None:
        """An interface that comes up does not bring back the routes that went down with it."""
        for ingress, routes in self._wanted.items():
            for prefix, route in routes.items():
                self._fabric.write_route(self._id, prefix, route, ingress)
        self._fabric.report_routes()

    def _set_alarm(self) -> None:
        queue = self._queue
        if (deadline := min(self.router.deadline, self._sweep_at, self._probes.deadline)) < math.inf:
            tick = max(first_tick_from(deadline), queue.tick + 1)
            if not queue.tick < self._alarm <= tick:
                self._alarm = tick
                queue.add(tick - queue.tick, self._id, None)

    def _carry_out(self, action: Action) -> None:
        match action:
            case SetRoute(prefix, route, ingress):
                self._set_route(prefix, route, ingress)
            case Measure():
                self._queue.add(1, self._id, self._measure())
            case Log():
                self._journal.add(self._queue.now, self._id, action, self.router.config.log_level)
                if action.event == "scheme.crashed" and "BdbQuit" in str(action.fields.get("reason")):
                    raise KeyboardInterrupt  # Somebody has quit the debugger, and means the whole run.
            case SetPower(port, awake):
                self._set_power(self._ports[port], awake)
            case SetInterface(port, interface) if interface:
                self._attach(port, port_number(interface.name))
            case Meter(destinations):
                self._metered = destinations
            case Probe(capacities):
                self._probes.follow(capacities, self._queue.now)
            case Compute():
                self._queue.add(ticks(COMPUTE_SECONDS), self._id, _compute(action))
            case Exit():
                self.exited = True
                for ingress in (True, False):
                    self._wanted[ingress].clear()
                    self._sweep(ingress)

    def _set_route(self, prefix: str, route: Route | None, ingress: bool) -> None:
        route = self._on_lab_ports(route) if route and self._is_renumbered else route
        if route is None:
            self._wanted[ingress].pop(prefix, None)
        else:
            self._wanted[ingress][prefix] = route
        self._fabric.write_route(self._id, prefix, route, ingress)

    def _attach(self, own_port: int, port: int) -> None:
        self._ports[own_port : own_port + 1] = [port]
        self._number_ports()
        self._queue.add(1, self._id, PortChanged(port, self._fabric.ports[self._id][port]))

    def _number_ports(self) -> None:
        self._is_renumbered = self._ports != list(range(len(self._arcs)))

    def _on_lab_ports(self, route: Route) -> Route:
        hops = tuple(hop._replace(port=self._ports[hop.port]) for hop in route.hops)
        return route._replace(hops=hops, backup=None if route.backup is None else self._ports[route.backup])

    def _set_power(self, port: int, awake: bool) -> None:
        status = self._fabric.ports[self._id][port]
        if awake and status is PortStatus.ASLEEP:
            self._fabric.set_port(self._id, port, PortStatus.UP)
            self.restore_routes()
        elif not awake and status in (PortStatus.UP, PortStatus.NO_CARRIER):
            self._fabric.set_port(self._id, port, PortStatus.ASLEEP)

    def _sweep(self, ingress: bool) -> None:
        table = (self._fabric.ingress if ingress else self._fabric.routes)[self._id]
        for prefix in [prefix for prefix in table if prefix not in self._wanted[ingress]]:
            self._fabric.write_route(self._id, prefix, None, ingress)

    def _measure(self) -> Measured:
        flows, now = self._fabric.flows, self._queue.now
        seconds, self._measured_at = now - self._measured_at or math.inf, now
        sent, entered = flows.sent.pick(self._arcs, now), flows.offered.pick(self._id, now)
        load = [round(volume / seconds, _DIGITS) for volume in (sent - self._sent)[self._ports].tolist()]
        demand: dict[DestinationId, float] = {}
        if self._metered:
            rates, owner = ((entered - self._entered) / seconds).round(_DIGITS).tolist(), self._fabric.wiring.owner
            # A lone exit is the destination both of its own site and of the default route.
            credited = {owner[prefix]: to for prefix, to in self._metered.items() if prefix in owner}
            for destination, to in credited.items():
                demand[to] = demand.get(to, 0.0) + rates[1 + destination]
        self._sent, self._entered = sent, entered
        return Measured(load, demand)


def _compute(action: Compute) -> Computed:
    try:
        return Computed(action.ticket, action.job(Budget(action.seconds)))
    except Exception as error:
        return Computed(action.ticket, error=error)
