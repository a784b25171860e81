"""One router. Events go in, actions come out, and the time is an argument."""

from functools import cache
from math import inf

from msgspec.structs import replace

from routerd.model.actions import Action, Exit, Measure, Meter
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.events import (
    AbilitiesChanged,
    Computed,
    EchoChanged,
    Event,
    Measured,
    PortChanged,
    PortLimited,
    PortStatus,
    PrefixesChanged,
    Received,
    Reconfigured,
    Stop,
)
from routerd.model.loop_lag import LoopLag
from routerd.model.outbox import Outbox
from routerd.model.throttle import Ticker
from routerd.model.timing import TIMINGS
from routerd.protocol.codec import Malformed
from routerd.protocol.database import Database
from routerd.protocol.flood_threshold import FloodThreshold
from routerd.protocol.lsa import Body, Demand, Directive, Feature, Kind, Links, Traffic, lost_ports, lost_prefixes
from routerd.protocol.messages import FibAck, Message, PathMessage, SchemeMessage
from routerd.protocol.speaker import Speaker
from routerd.router.advertiser import Advertiser
from routerd.router.kept_routes import KeptRoutes
from routerd.router.liveness import Liveness
from routerd.router.reconfiguration import Reconfiguration
from routerd.router.route_log import RouteLog
from routerd.router.shutdown import Phase, Shutdown
from routerd.router.spf_scheduler import SpfScheduler
from routerd.routing.flooding_tree import ports_off_tree, ports_to_collectors
from routerd.routing.installer import Installer
from routerd.routing.labels import LabelBlock
from routerd.routing.plan import Plan
from routerd.routing.protection import Protection
from routerd.routing.signalling import Signalling
from routerd.routing.steering import Steering
from routerd.routing.table import RouteTable
from routerd.routing.view import View, build_view
from routerd.runtime.host import Layers, SchemeHost
from routerd.runtime.planning import fallback_plan
from routerd.sleep.link import LinkEnd, LinkState
from routerd.sleep.manager import PowerManager
from routerd.sleep.recent_peaks import RecentPeaks


class Router:
    def __init__(self, config: RouterConfig, now: float, incarnation: int, phase: float | None = None) -> None:
        """`incarnation` must grow from one run of this router to the next, as the time in microseconds does.

        Hellos and samples fall on whole intervals from `phase`, or from now. Routers on one machine that share a
        phase wake together, and hear all their neighbors in one go.
        """
        self.config = config
        self.deadline = now
        """When `poll` is due if no event comes first."""
        self.now = now
        self._shutdown = Shutdown(config.timers)
        self._hellos = Ticker(config.timers.hello, now, phase)
        self._samples = Ticker(config.timers.sample, now, phase)
        self._abilities = AbilitiesChanged()
        self.routes_ipv6 = False
        """Whether some router announces an IPv6 prefix, and all are able to route it."""
        self._holds_back_ipv6 = False
        self._metered: object = None
        self._dirty = True
        self._work_at = now
        self.loop_lag = LoopLag(config.timers)
        self._flood_threshold = FloodThreshold([interface.capacity for interface in config.interfaces])
        self._peak_memory = TIMINGS[config.timing].memory
        self._peaks = RecentPeaks(self._peak_memory)

        self._outbox = outbox = Outbox()
        outbox.is_debugging = config.log_level == "debug"
        self.database = Database(self._on_lsa)
        self._scheduler = SpfScheduler(config, self.database, self.loop_lag)
        self.labels = LabelBlock(config, self.database)
        self.speaker = Speaker(config, self.database, outbox, self.loop_lag, incarnation, self._on_adjacency)
        self.table = RouteTable(config.id, outbox)
        self.kept = KeptRoutes(config.timers, self.table, outbox)
        self.signalling = Signalling(config, outbox, incarnation, self.speaker.send)
        self.steering = Steering(config, self.signalling, self.table, outbox)
        ends = [LinkEnd(config, each, self.database, outbox, now, incarnation) for each in self.speaker.neighbors]
        self.network = self.database
        """The database that plans are made from."""
        self.power = self._make_power(ends)

        self._routing = 0, 0
        self._advertiser = Advertiser(config, self.speaker, self.power, self.loop_lag, now)
        self.view = self._read_view()
        self.installer = Installer(config.id, fallback_plan(self.view), self.table, outbox, self.speaker.send)
        self.protection = Protection(config, self.installer, self.table, self.signalling)
        self.power.follow(self.view, self.installer.plan, now)
        beside = {"igp": config.igp, "observe": config.observe} if config.igp == "frr" else {}
        outbox.log("info", "router.started", id=config.id, scheme=config.scheme, parameters=config.parameters, **beside)
        self._use_labels(now)
        layers = Layers(outbox, self.network, self.speaker, self.table, self.installer, self.steering, self.power)
        self._route_log = RouteLog(config.id, layers, self.signalling)
        self.liveness = Liveness(config, layers, self.kept)
        self.host = SchemeHost(config, layers, now)
        self.host.start()
        self._reconfiguration = Reconfiguration(config, layers, self.host, now, incarnation)

    @property
    def ends_paths(self) -> bool:
        """Whether wrapped packets may arrive here. True from the poll that first hands out a label."""
        return self.signalling.has_given_label

    @property
    def at_rest_until(self) -> float:
        """Until then it has nothing to do but greet its neighbors and read its counters, unless news comes."""
        if self._dirty or not self.speaker.is_idle(self.now):
            return self.now
        return min(self._work_at, self._scheduler.throttle.deadline, self._shutdown.deadline)

    def skip(self, seconds: float) -> float:
        """For a simulator: so much time at rest has passed. Returns how many hellos it would have sent."""
        self._hellos.skip(seconds)
        self._samples.skip(seconds)
        self.deadline = inf  # it is not late
        greeted = [neighbor for neighbor in self.speaker.neighbors if neighbor.enabled]
        for neighbor in greeted:
            neighbor.excuse(seconds)
        return len(greeted) * seconds / self.config.timers.hello

    def handle(self, event: Event, now: float) -> None:
        self._set_clock(now)
        if type(event) is Received:
            for message in self.speaker.receive(event.port, event.datagram, now):
                self._dirty = True
                self._dispatch(event.port, message)
            return
        self._dirty = True
        match event:
            case PortChanged() | PortLimited():
                self._on_port(event)
            case EchoChanged():
                self.liveness.on_echo(event)
            case AbilitiesChanged():
                self._on_abilities(event)
            case PrefixesChanged():
                self._adopt(replace(self.config, prefixes=event.prefixes))
            case Reconfigured() if not self._shutdown.has_begun:
                self._reconfiguration.begin(event.config, now)
                self._adopt(self._reconfiguration.config)
                self.power.mark_dirty()
            case Measured() if len(event.load) == len(self.power.ends):  # or it was read before a reload
                self._on_measured(event)
            case Computed():
                self.host.on_computed(event)
            case Stop() if not self._shutdown.has_begun:
                self._outbox.log("info", "router.stopping")
                self.host.retire("the router is stopping")
                self._reconfiguration.abandon()
                self._shutdown.begin(now)

    def poll(self, now: float) -> list[Action]:
        self._set_clock(now)
        if self._shutdown.has_begun and self._shutdown.phase is Phase.ENDED:
            return []
        self.loop_lag.observe(self.deadline, now)
        speaker, hellos, samples, spf = self.speaker, self._hellos, self._samples, self._scheduler.throttle
        speaker.expire(now)
        if now >= hellos.deadline and hellos.take(now):
            speaker.tick(now)
        if now >= samples.deadline and samples.take(now):
            self._outbox.put(Measure())
        if self._dirty or speaker.news or now >= self._work_at or now >= spf.deadline or now >= self.power.deadline:
            self._work(now)
        speaker.transmit(now)
        if self._shutdown.has_begun:
            self._leave(now)
        timers = hellos.deadline, samples.deadline, spf.deadline, speaker.deadline, self._shutdown.deadline
        self.deadline = min(self._work_at, *timers)
        actions = self.kept.screen(self._outbox.take())
        self._route_log.annotate(actions)
        return actions

    def _set_clock(self, now: float) -> None:
        late = now - self.deadline
        if late > self.config.timers.dead / 2 and now > self.now:  # its neighbors may have given it up
            self.kept.outlast_stall(now)
            self._dirty = True
        self.now = self.host.now = now

    def _work(self, now: float) -> None:
        if self.labels.has_clash:
            self.labels.move()
            self._use_labels(now)
        if self._scheduler.throttle.take(now):
            self._plan()
        self._dirty = False
        self.host.run()
        if self.speaker.news or now >= self.power.deadline:
            self._step_links(now)
        routing_due = self._route(now)
        self._advertiser.flood_if_due(now)
        if self._reconfiguration.advance(now):
            self._measure_afresh(now)
        due = min(
            self._advertiser.throttle.deadline,
            self.power.deadline,
            routing_due,
            self.host.deadline,
            self._reconfiguration.deadline,
        )
        self._work_at = now if self._dirty or due < now else due

    # These four are what differs where OSPF makes the routes: see `Companion`.

    def _make_power(self, ends: list[LinkEnd]) -> PowerManager:
        return PowerManager(self.config, ends, self.database, self._in_use)

    def _read_view(self) -> View:
        return build_view(self.database, self.config.id)

    def _follow(self, plan: Plan) -> None:
        self.speaker.flooder.set_off_tree(ports_off_tree(plan, self.config.id))
        self.speaker.flooder.set_way_to_collectors(ports_to_collectors(plan, self.config.id))
        self.liveness.on_plan()

    def _route(self, now: float) -> float:
        """Returns when it is next due."""
        self.liveness.advance(self.routes_ipv6, now)
        self._advertiser.stand_in(self.liveness.prefixes, now)
        self.installer.advance()
        self.power.note_installation(self.installer.complete, now)
        self.steering.advance(self.installer.plan, now)
        self.signalling.advance(now, self.liveness.hung)
        self.protection.advance(now)
        if self._routing != (routing := (self.table.changes, self.signalling.changes)):
            self._routing = routing
            if any(end.state is LinkState.DRAINING for end in self.power.ends):
                self._step_links(now)  # the link may now be drained
        return min(self.steering.deadline, self.signalling.deadline, self.protection.deadline, self.liveness.deadline)

    def _step_links(self, now: float) -> None:
        self.power.step(now)
        self.speaker.news = False
        self._share_usable()
        links = tuple([entry for end in self.power.ends if (entry := end.entry())])
        entries = self._shutdown.advertised(links, self._abilities.forwards)
        # Without a scheme here, all routers wake their links: one of those may be the only way around this router.
        scheme = self.host.fingerprint if self._abilities.forwards else ""
        routes_ipv6 = self.config.ipv6 and self._abilities.has_ipv6
        features = _features(self.config.bypass, self.signalling.can_unwrap, routes_ipv6)
        self._advertiser.update(entries, scheme, features, self._scheduler.awaits_wake, now)

    def _share_usable(self) -> None:
        usable = self.power.usable
        self.signalling.set_usable(usable)
        self.installer.set_usable(usable)
        self.liveness.choose_probed(usable)

    def _use_labels(self, now: float) -> None:
        self.signalling.set_labels(self.labels.prefix)
        self._advertiser.reserve(self.labels.reserved, now)
        self.power.mark_dirty()
        if self.labels.prefix is None:
            self._outbox.log("warning", "bypass.off", reason="240.0.0.0/4 is in use, so name a prefix in `labels`")
        elif not self.config.labels:
            self._outbox.log("info", "labels.derived", prefix=self.labels.prefix)

    def _plan(self) -> None:
        before, view = self.installer.plan, self._read_view()
        if self._scheduler.awaits_bridge(view, self.now):
            self.power.bridge(view)
            return
        has_same_directive = self.database.directive(view.topology.coordinator) == before.directive
        if has_same_directive and self._scheduler.awaits_requests(self.view, view, self.now):
            return
        self.view = view
        plan = self.host.plan_for(self.view)
        self.power.follow(self.view, plan, self.now)
        self.installer.follow(plan)
        self._route_log.causes.follow(before, plan, self.view.dissenter)
        self._follow(plan)
        self._scheduler.note_plan(plan, self.now)
        topology = plan.topology
        if plan.digest != before.digest:
            is_news = topology != before.topology or plan.fallback != before.fallback
            version = self.installer.version.counter
            self._outbox.log(
                "info" if is_news else "debug",
                "plan.changed",
                version=version,
                **plan.summary(),
                cause=str(self._route_log.causes),
            )
        self._follow_ipv6()
        scheme = self.host.scheme
        if scheme and (scheme.floods_demand or scheme.measures_demand) and topology.destinations != self._metered:
            self._metered = topology.destinations
            # What leaves here for a shared prefix counts too: it will cross the network if this exit is lost.
            others = [each for each in topology.destinations if each.id != self.config.id]
            self._outbox.put(Meter({prefix: each.id for each in others for prefix in each.prefixes}))

    def _follow_ipv6(self) -> None:
        view, before = self.view, (self.routes_ipv6, self._holds_back_ipv6)
        is_wanted = view.has_ipv6 and len(view.features) > 1  # a router on its own knows nothing of the others yet
        self.routes_ipv6 = is_wanted and view.all_have(Feature.IPV6)
        self._holds_back_ipv6 = is_wanted and not self.routes_ipv6
        if self.routes_ipv6 > before[0]:
            self._outbox.log("info", "ipv6.on")
        elif self._holds_back_ipv6 > before[1]:
            routers = zip(view.topology.routers, view.features, strict=True)
            lacking = [node.name for node, features in routers if not features & Feature.IPV6]
            reason = "these routers have `ipv6: false`, or have IPv6 disabled in their kernels"
            self._outbox.log("warning", "ipv6.off", routers=lacking[:8], reason=reason)

    def _measure_afresh(self, now: float) -> None:
        """For a scheme that has just been started. What was flooded for the last one may have another form."""
        self._flood_threshold = FloodThreshold([interface.capacity for interface in self.config.interfaces])
        for kind in (Kind.DEMAND, Kind.TRAFFIC):
            self.speaker.flooder.originate(kind, None, now)
        self.power.ration.measure_afresh()
        self.power.mark_dirty()
        self._dirty = True

    def _dispatch(self, port: Port, message: Message) -> None:
        try:
            if type(message) is FibAck:
                self.installer.on_fib_ack(port, message)
            elif type(message) is SchemeMessage:
                self.host.on_message(port, message)
            elif isinstance(message, PathMessage):
                self.signalling.receive(port, message)
        except Malformed as error:
            self.speaker.drop(port, error, self.now)

    def _on_port(self, event: PortChanged | PortLimited) -> None:
        end = self.power.ends[event.port]
        if end.is_removed:
            return
        self.power.mark_dirty()
        if isinstance(event, PortLimited):
            end.hold = event.hold
            end.neighbor.set_mtu(event.mtu)
            end.neighbor.set_link_local(event.link_local)
            return
        end.on_status(event.status, self.now)
        if event.status is not PortStatus.UP and self.kept.uses(event.port):
            self.kept.sweep()

    def _on_abilities(self, abilities: AbilitiesChanged) -> None:
        if abilities.forwards and not self._abilities.forwards:
            self._outbox.log("info", "transit.resumed")
        elif self._abilities.forwards and not abilities.forwards:
            self._outbox.log("error", "transit.refused", reason="this machine cannot forward")
        self._abilities = abilities
        self.labels.avoid(abilities.reserved_in_use)
        self._advertiser.reserve(self.labels.reserved, self.now)
        self.signalling.set_unwrapping(abilities.forwards and abilities.unwraps)
        self.power.mark_dirty()

    def _adopt(self, config: RouterConfig) -> None:
        old, new, self.config = set(self.config.prefixes), set(config.prefixes), config
        if old != new:
            self._outbox.log("info", "prefixes.changed", added=sorted(new - old), removed=sorted(old - new))
        self._outbox.is_debugging = config.log_level == "debug"
        self.protection.has_uplink = "default" in config.redistribute
        self._advertiser.announce(config, self.now)
        self.power.ration.sleeps_per_day = config.sleeps_per_day

    def _on_measured(self, measured: Measured) -> None:
        scheme = self.host.scheme
        if scheme and (scheme.floods_load or scheme.floods_demand):
            demand = measured.demand if scheme.floods_demand else {self.config.id: self._entering(measured)}
            if scheme.floods_demand and not scheme.remembers_peaks:
                demand = self._peaks.highest(demand, self.now)
            if traffic := self._flood_threshold.consider(Measured(measured.load, demand, measured.resolution)):
                if scheme.floods_demand and scheme.collects_demand:
                    self.speaker.flooder.originate(Kind.DEMAND, replace(traffic, load=()), self.now)
                    traffic = Traffic.of(traffic.load, {self.config.id: self._entering(measured)}, traffic.resolution)
                self.speaker.flooder.originate(Kind.TRAFFIC, traffic, self.now)
        self.host.on_measured(measured)
        # A scheme that sees no demands cannot tell that the peak may come back, so the links stay awake for it.
        least = 0.0 if scheme and scheme.floods_demand else self._peak_memory
        self.power.check_overload(self.host.overload(), least, self.now)

    def _entering(self, measured: Measured) -> float:
        """Mbit/s, less what leaves again by a prefix that this router announces too."""
        return sum(rate for destination, rate in measured.demand.items() if destination in self.table.prefixes)

    def _on_lsa(self, origin: RouterId, old: Body | None, new: Body | None) -> None:
        kind = type(new or old)
        if kind is Links:
            if lost := lost_ports(old, new):
                self._route_log.causes.hear_of_loss(self.installer.plan, origin, lost)
            self._scheduler.hear(origin, lost, self.now, lost_prefixes(old, new))
            self.power.on_links(origin)
            if type(new) is Links:
                self.labels.hear(origin, new)
            self._dirty |= origin == self.config.id or self.labels.has_clash
        elif kind is Directive:
            self._scheduler.hear(origin, (), self.now)
        else:
            if kind is Traffic:
                self.power.on_traffic(origin)
            self.host.on_flood(traffic=kind in (Traffic, Demand))
            self._dirty = True

    def _on_adjacency(self, port: Port, is_open: bool) -> None:
        self.installer.on_adjacency(port, is_open)
        if not is_open:
            self.liveness.on_adjacency_lost(port)
            self.power.ends[port].on_adjacency_lost(self.now)
            self.signalling.on_adjacency_lost(port)
            self._share_usable()

    def _in_use(self, port: Port) -> bool:
        return self.table.uses(port) or self.signalling.uses(port) or self.kept.uses(port)

    def _leave(self, now: float) -> None:
        plan = self.installer.plan
        moved = plan.fallback and not plan.avoided and self.installer.neighbors_complete and not self.signalling.paths
        if self._shutdown.advance(moved, self.speaker.flooder.idle and not self._advertiser.lsa.links, now):
            self._work_at = now
            self.power.mark_dirty()
        if self._shutdown.phase is Phase.ENDED:
            self._outbox.log("info", "router.stopped")
            self._outbox.put(Exit())


@cache
def _features(wants_bypasses: bool, unwraps: bool, routes_ipv6: bool) -> int:
    has = {Feature.BYPASS: wants_bypasses and unwraps, Feature.UNWRAP: unwraps, Feature.IPV6: routes_ipv6}
    return sum(feature.value for feature in has if has[feature])
