"""A router with `igp: frr`. OSPF makes the routes, so it only measures, plans, and puts links to sleep."""

from math import inf

from msgspec.structs import replace

from routerd.model.actions import Action, Exit
from routerd.model.config import RouterConfig, RouterId
from routerd.model.events import Event, Measured, OspfLost, OspfRead, PortChanged, PortStatus
from routerd.model.limits import MAX_NAME
from routerd.model.ospf import DRAINED, OspfInterface
from routerd.ospf.local import LocalOspf
from routerd.ospf.observer import Observer
from routerd.ospf.overlay import Overlay
from routerd.ospf.power import OspfPower
from routerd.ospf.route_log import OspfRouteLog
from routerd.ospf.steps import CostSteps
from routerd.protocol.flood_threshold import FloodThreshold
from routerd.protocol.lsa import Body, Kind, Ospf, OspfPort
from routerd.router.core import Router
from routerd.router.shutdown import Phase
from routerd.routing.plan import Plan
from routerd.routing.view import View
from routerd.sleep.link import LinkEnd, LinkState

_MOST_NAMED = 20


class Companion(Router):
    power: OspfPower
    network: Overlay

    def __init__(self, config: RouterConfig, now: float, incarnation: int, phase: float | None = None) -> None:
        super().__init__(config, now, incarnation, phase)
        self.steps = CostSteps(config, self.network, self.ospf, self.power, self._outbox)
        self.observer = Observer(self.power, self.database, self._outbox, now)
        self._routes = OspfRouteLog(self.network, self.power.ends)
        self._received: tuple[float, ...] = ()
        self._received_threshold = FloodThreshold([])
        self._outsiders: list[str] = []

    def handle(self, event: Event, now: float) -> None:
        super().handle(event, now)
        match event:
            case OspfRead():
                self._on_read(event)
            case OspfLost():
                self.ospf.on_lost(event, now)
                self.power.mark_dirty()
            case PortChanged():
                if event.status is not PortStatus.UP:
                    self.ospf.note_down(self.power.ends[event.port])
                self.ospf.read_soon()

    def poll(self, now: float) -> list[Action]:
        actions = super().poll(now)
        self.observer.advance(now)
        return self.steps.release(actions) + self._outbox.take()

    def _make_power(self, ends: list[LinkEnd]) -> OspfPower:
        self.ospf = LocalOspf(self.config, self._outbox)
        self.network = Overlay(self.database, self.config.id)
        return OspfPower(self.config, ends, self.network, self.ospf)

    def _read_view(self) -> View:
        return self.network.rebuild(self.ospf.graph)

    def _use_labels(self, now: float) -> None:
        """It builds no tunnels."""

    def _share_usable(self) -> None:
        """No route of its own depends on a port."""

    def _follow(self, plan: Plan) -> None:
        """Flooding keeps to every link, as a tree of the plan's might lead through a router without routerd."""

    def _cause(self) -> str:
        turn = self.steps.turn
        if turn:
            return f"link {self.view.topology.link_name(turn.link)} is {'to sleep' if turn.is_raising else 'waking'}"
        return "OSPF's database has changed"

    def _tell_of_outsiders(self) -> None:
        members = self.network.member_ids
        outsiders = [node.name for node in self.view.topology.routers if node.id not in members]
        if outsiders != self._outsiders and self.power.hold_down_over(self.now):
            self._outsiders = outsiders
            reason = "routerd does not reach them, so their links stay awake"
            self._outbox.log("info", "routers.unmanaged", routers=outsiders[:_MOST_NAMED], reason=reason)

    def _route(self, now: float) -> float:
        for action in self.steps.screen(self._outbox.take()):
            self._outbox.put(action)
        self._flood_report(now)
        self.steps.advance(self.view, self.installer.plan.avoided, now)
        self._flood_report(now)
        self._tell_of_outsiders()
        if routes := self._routes.changes(self.ospf.routes, self.view.topology):
            self._outbox.log("info", "route.changed", routes=routes, cause=self._cause())
        return min(self.ospf.ask_if_due(self.steps.is_awaited, now), self.steps.deadline)

    def _adopt(self, config: RouterConfig) -> None:
        super()._adopt(config)
        self.power.observes = config.observe

    def _on_read(self, reading: OspfRead) -> None:
        graph, interfaces = self.ospf.graph, self.ospf.interfaces
        self.ospf.on_read(reading, self.now)
        if self.ospf.graph is not graph:
            self._scheduler.hear(self.config.id, (), self.now)
        if self.ospf.graph is not graph or self.ospf.interfaces != interfaces:
            self.power.mark_dirty()
        if reading.received is not None:
            self._on_received(reading)
        for end in self.power.attached:
            if (interface := self.ospf.of(end)) and end.interface.weight != interface.cost:
                end.interface = replace(end.interface, weight=float(interface.cost))

    def _on_received(self, reading: OspfRead) -> None:
        """A neighbor without routerd floods no loads, so its links are measured at this end."""
        rates, ends = reading.received or {}, self.power.ends
        load = [rates.get(end.interface.name, 0.0) if end.state is LinkState.FAILED else 0.0 for end in ends]
        if len(self._received) != len(ends):
            self._received = (0.0,) * len(ends)
            self._received_threshold = FloodThreshold([end.interface.capacity for end in ends])
        if traffic := self._received_threshold.consider(Measured(load, {}, self.host.measured.resolution)):
            self._received = traffic.load

    def _on_measured(self, measured: Measured) -> None:
        super()._on_measured(measured)
        self.power.on_loads(measured.load, measured.resolution)

    def _on_lsa(self, origin: RouterId, old: Body | None, new: Body | None) -> None:
        if type(new or old) is not Ospf:
            super()._on_lsa(origin, old, new)
            return
        before, after = (body if isinstance(body, Ospf) else Ospf() for body in (old, new))
        self._dirty = True
        if before.for_planning != after.for_planning:
            self._scheduler.hear(origin, (), self.now)
        if before.received != after.received:
            for outsider in self.network.measured_outsiders:
                self.power.on_traffic(outsider)
            self.host.on_flood(traffic=True)

    def _flood_report(self, now: float) -> None:
        known = ((end, self.ospf.of(end)) for end in self.power.attached)
        ports = tuple(self._port(end, interface, now) for end, interface in known if interface)
        report = Ospf(ports, self._received, self.steps.confirmed, self.ospf.trouble, self.config.observe)
        if report != self.database.ospf(self.config.id):
            self.speaker.flooder.originate(Kind.OSPF, report, now)

    def _port(self, end: LinkEnd, interface: OspfInterface, now: float) -> OspfPort:
        cost = self.ospf.operators_cost(interface)
        hold = interface.obstacle or self.steps.hold(end.port, now)
        if cost >= DRAINED:
            hold = f"the operator has drained {end.interface.name}, with a cost of {cost}"
        has_carrier = end.status is PortStatus.UP
        return OspfPort(
            end.port, interface.data, cost, end.interface.capacity, has_carrier, interface.raised or 0, hold[:MAX_NAME]
        )

    def _leave(self, now: float) -> None:
        """It goes on confirming steps until all links are back. It turns no transit away, as FRR goes on routing."""
        self._shutdown.deadline = inf  # the driver sets the limit, and restores whatever is not back by then
        plan = self.installer.plan
        is_raised = any(self.ospf.raised(end) for end in self.power.ends)
        if plan.fallback and not (plan.avoided or self.power.is_rerouting or is_raised):
            self._shutdown.phase = Phase.ENDED
            self._outbox.log("info", "router.stopped")
            self._outbox.put(Exit())
