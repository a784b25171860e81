"""Runs a scheme inside its router: gives it what `scheme.Host` promises, and contains its crashes (rule S6)."""

import heapq
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any, TypeVar

from routerd.model.actions import Compute, Level
from routerd.model.budget import Budget
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.events import Computed, Measured
from routerd.model.limits import MAX_MESSAGE
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed, pack, unpack
from routerd.protocol.database import Database
from routerd.protocol.fields import by_name
from routerd.protocol.lsa import Directive, Kind, Note
from routerd.protocol.messages import Path, SchemeMessage, Version
from routerd.protocol.speaker import Speaker
from routerd.routing.installer import Installer
from routerd.routing.plan import Plan
from routerd.routing.rejections import Rejection
from routerd.routing.steering import Steering
from routerd.routing.table import RouteTable, plain_hops
from routerd.routing.topology import Floats
from routerd.routing.view import (
    View,
    by_nearest_router,
    collected_target_demands,
    flooded_loads,
    flooded_resolutions,
    flooded_target_demands,
    flooded_totals,
)
from routerd.runtime.message_log import MessageLog
from routerd.runtime.planning import BadForwarding, fallback_plan, make_plan
from routerd.runtime.registry import find_scheme, fingerprint, parse_parameters, scheme_file
from routerd.runtime.scheme import Route, Scheme
from routerd.runtime.user_files import explain
from routerd.sleep.link import Verdict
from routerd.sleep.manager import PowerManager

T = TypeVar("T")
CRASHED = "the scheme has crashed: "

_MAX_PAYLOAD = MAX_MESSAGE - 16
"""Leaves room for the wrapping."""


@dataclass(frozen=True)
class Layers:
    """The parts of a router that lie under its scheme."""

    outbox: Outbox
    database: Database
    speaker: Speaker
    table: RouteTable
    installer: Installer
    steering: Steering
    power: PowerManager


class SchemeHost:
    def __init__(self, config: RouterConfig, layers: Layers, now: float) -> None:
        self.config, self.now = config, now
        self.measured = Measured([0.0] * len(config.interfaces), {})
        self.traffic_serial = 0
        self.parameters = parse_parameters(config.scheme, config.parameters, config.timing)
        self.failure: str | None = None
        self._layers = layers
        self._messages = MessageLog(layers.outbox, layers.speaker)
        self._fingerprint = fingerprint(config.scheme, self.parameters)
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._jobs: dict[int, Callable[[Any], None]] = {}
        self._notes: dict[tuple[bytes, type], Any] = {}
        self._tickets = count()
        self._seen_version: Version | None = None
        self._flooded = False
        self.scheme: Scheme[Any] | None = None
        """None once it has crashed or been retired."""

    # What the router calls.

    def start(self) -> None:
        """Also after `retire`."""
        self.failure = self._seen_version = None
        self._layers.power.wish({})
        self._layers.power.mark_dirty()
        self.scheme = self._guard(lambda _: find_scheme(self.config.scheme)(self, self.parameters), starting=True)

    def reconfigure(self, config: RouterConfig) -> bool:
        """Returns whether the scheme or its parameters have changed. If so, `retire` must follow."""
        before, self.config = self._fingerprint, config
        self.parameters = parse_parameters(config.scheme, config.parameters, config.timing)
        self._fingerprint = fingerprint(config.scheme, self.parameters)
        if len(self.measured.load) != len(config.interfaces):
            self.measured = Measured([0.0] * len(config.interfaces), {})
        return self._fingerprint != before

    @property
    def fingerprint(self) -> str:
        return self._fingerprint if self.scheme else ""

    @property
    def deadline(self) -> float:
        return self._timers[0][0] if self._timers else inf

    def plan_for(self, view: View) -> Plan:
        directive = self._layers.database.directive(view.topology.coordinator)
        plan = None if view.dissenter is not None else self._guard(lambda s: make_plan(s, view, directive, self.plan))
        return plan or fallback_plan(view)

    def overload(self) -> float:
        return self._guard(lambda scheme: scheme.overload()) or inf

    def describe(self) -> dict[str, Any]:
        """A fault in the description is no reason to give up the scheme."""
        try:
            return self.scheme.describe() if self.scheme else {}
        except Exception as error:
            return {"error": f"the scheme could not describe itself: {explain(error)}"}

    def on_measured(self, measured: Measured) -> None:
        self.measured = measured
        self._tell(lambda scheme: scheme.on_sample())

    def on_flood(self, traffic: bool) -> None:
        self._flooded = True
        self.traffic_serial += traffic

    def rejections(self) -> list[Rejection]:
        return [] if self.scheme is None or self.plan.fallback else list(self.scheme._rejections())

    def on_message(self, port: Port, message: SchemeMessage) -> None:
        scheme, messages = self.scheme, self._messages
        if scheme is None or self.plan.fallback:
            messages.drop("info", port, "received while plain shortest paths stand in for the scheme", self.now)
        elif scheme.message_type is None:
            messages.drop("warning", port, "received, but the scheme sets no message_type", self.now)
        else:
            try:
                content = unpack(message.payload, scheme.message_type)
            except Malformed as error:
                messages.drop("warning", port, "received, but it is not of message_type", self.now, str(error)[:200])
                raise
            messages.trace("scheme.received", port, content, scheme.explain)
            self._tell(lambda scheme: scheme.on_message(port, content))

    def on_computed(self, answer: Computed) -> None:
        if then := self._jobs.pop(answer.ticket, None):
            self._tell(lambda _: then(answer.result if answer.error is None else answer.error))

    def run(self) -> None:
        """Make the calls that are due."""
        self._announce_version()
        if self._flooded:
            self._flooded = False
            self._tell(lambda scheme: scheme.on_flood())
        due = []
        while self._timers and self._timers[0][0] <= self.now:
            due.append(heapq.heappop(self._timers)[2])
        if due:
            self._tell(lambda _: [callback() for callback in due])

    def retire(self, failure: str) -> None:
        """From here on the fingerprint is empty, which makes every router wake its links and use shortest paths."""
        self.scheme, self.failure = None, failure
        self._timers.clear()
        self._jobs.clear()
        self._layers.power.wish(dict.fromkeys(range(len(self.config.interfaces)), Verdict(False, failure)))
        self._layers.power.mark_dirty()  # also where there is no port: the fingerprint has changed
        self._layers.steering.clear()
        self.publish(None)
        self._layers.speaker.flooder.originate(Kind.NOTE, None, self.now)

    def _require_own_routes(self, call: str) -> None:
        if self.config.igp == "frr":
            raise ValueError(f"a scheme cannot {call} traffic with `igp: frr`, where OSPF makes every route")

    def _tell(self, call: Callable[[Scheme[Any]], object]) -> None:
        self._announce_version()
        self._guard(call)

    def _announce_version(self) -> None:
        """A scheme hears of a new version before anything else that happens under it."""
        if self._seen_version != self.version:
            self._seen_version = self.version
            self.traffic_serial += 1
            if self.plan.fallback:
                self._layers.steering.clear()
            self._guard(lambda scheme: scheme.on_plan())

    def _guard(self, call: Callable[[Any], T], starting: bool = False) -> T | None:
        if self.scheme is None and not starting:
            return None
        try:
            return call(self.scheme)
        except Exception as error:
            reason = explain(error)
            if isinstance(error, BadForwarding) and (file := scheme_file(self.config.scheme)):
                reason = f"{file.place_of('forwarding')}: {error}"
            self.log("error", "scheme.crashed", reason=reason, traceback=traceback.format_exc())
            self.retire(CRASHED + reason)
            return None

    # What the scheme calls: see `scheme.Host`.

    @property
    def plan(self) -> Plan:
        return self._layers.installer.plan

    @property
    def version(self) -> Version:
        return self._layers.installer.version

    @property
    def calm(self) -> bool:
        return self._layers.power.is_calm(self.now)

    @property
    def is_rerouting(self) -> bool:
        return self._layers.power.is_rerouting

    def loads(self) -> Floats:
        return flooded_loads(self._layers.database, self.plan.topology)

    def demands(self) -> Floats:
        return by_nearest_router(self.plan.topology, self.target_demands())

    def target_demands(self) -> Floats:
        read = collected_target_demands if self.scheme and self.scheme.collects_demand else flooded_target_demands
        return read(self._layers.database, self.plan.topology)

    def entering(self) -> Floats:
        return flooded_totals(self._layers.database, self.plan.topology)

    def resolutions(self) -> Floats:
        return flooded_resolutions(self._layers.database, self.plan.topology)

    def allow_sleep(self, links: Iterable[int], why: Callable[[int], str]) -> None:
        topology, allowed = self.plan.topology, set(links)
        links_here = {topology.arcs[arc].port: arc // 2 for arc, _ in topology.leaving[topology.number[self.config.id]]}
        self._layers.power.wish({port: Verdict(link in allowed, why(link)) for port, link in links_here.items()})

    def split(self, destination: RouterId, weights: Mapping[Port, float], backup: Port | None = None) -> None:
        self._require_own_routes("split")
        if not self.plan.fallback:
            self._layers.installer.split(destination, weights, backup)

    def route(self, destination: RouterId) -> Route | None:
        route = self._layers.table.routes.get(destination)
        if route is None or not (hops := plain_hops(route)):
            return None
        return Route(hops, route.backup if route.hops and not route.bypass else None)

    def installed(self, destination: RouterId, port: Port | None = None) -> bool:
        return self._layers.installer.installed(destination, port)

    def steer(self, destination: RouterId, weights: Mapping[Path, float]) -> None:
        self._require_own_routes("steer")
        if not all(0 <= weight < inf for weight in weights.values()):
            raise ValueError(f"the weights of paths must be finite and not negative: {list(weights.values())}")
        if not self.plan.fallback:
            self._layers.steering.steer(destination, weights)

    def steered(self, destination: RouterId) -> Mapping[Path, float]:
        return self._layers.steering.steered(destination)

    def send(self, port: Port, message: object) -> None:
        speaker, payload = self._layers.speaker, pack(message)
        if speaker.neighbors[port].channel is None:
            self._messages.drop("info", port, "not sent, as the link has no adjacency", self.now)
        elif len(payload) > _MAX_PAYLOAD:
            self._messages.drop("warning", port, f"not sent, as it is over {MAX_MESSAGE >> 20} MiB", self.now)
        else:
            speaker.send(port, SchemeMessage(payload))
            self._messages.trace("scheme.sent", port, message, self.scheme.explain if self.scheme else by_name)

    def advertise(self, note: object) -> None:
        self._layers.speaker.flooder.originate(Kind.NOTE, Note(pack(note)), self.now)

    def notes(self, shape: type[T], routers: Iterable[RouterId] | None = None) -> dict[RouterId, T]:
        known, self._notes = self._notes, {}
        notes = {}
        for router in self.plan.topology.number if routers is None else routers:
            if note := self._layers.database.note(router):
                key = note.payload, shape
                with suppress(Malformed):  # from a router that runs another scheme
                    notes[router] = self._notes[key] = known[key] if key in known else unpack(*key)
        return notes

    def publish(self, directive: Directive | None) -> None:
        self._layers.speaker.flooder.originate(Kind.DIRECTIVE, directive, self.now)

    def compute(self, job: Callable[[Budget], T], seconds: float, then: Callable[[T | Exception], None]) -> None:
        ticket = next(self._tickets)
        self._jobs[ticket] = then
        self._layers.outbox.put(Compute(ticket, job, seconds))

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (when, next(self._tickets), callback))

    def log(self, level: Level, event: str, /, **fields: object) -> None:
        self._layers.outbox.log(level, event, **fields)
