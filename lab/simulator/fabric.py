"""The kernels and the wires between them, behaving as Linux and a real link do."""

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from lab.backend import SlowToWake, Snapshot, Watcher, Wire
from lab.dataplane.wiring import Wiring, is_down, on_raised_ports
from lab.logs.packets import PacketFile
from lab.model.network import Network
from lab.simulator.event_queue import TICKS_PER_SECOND, EventQueue, ticks
from lab.simulator.flows import Flows
from routerd.model.actions import Route
from routerd.model.events import PortChanged, PortStatus, Received
from routerd.routing.topology import DEFAULT_ROUTE

_HEADERS = 28
"""Bytes of IPv4 and UDP."""
_HELLO_BYTES = 76
"""With those headers; about."""
_JITTER = (0,) * 600 + (1,) * 250 + (2,) * 100 + (3, 4, 5, 6) * 8 + tuple(range(7, 25))
"""Ticks beyond the link's own delay, drawn evenly from this list. The long tail reorders packets."""


class Fabric:
    def __init__(self, network: Network, queue: EventQueue, chance: random.Random, ipv6: bool = False) -> None:
        self.wiring = wiring = Wiring(network, ipv6)
        self.routes: list[dict[str, Route]] = [{} for _ in network.routers]
        self.ingress: list[dict[str, Route]] = [{} for _ in network.routers]
        self.ports = [[PortStatus.UP] * len(ports) for ports in network.ports]
        self.wires: list[Wire] = ["intact"] * len(network.links)
        self.running = [False] * wiring.size
        self.exits = set(network.exits)
        """Those whose uplink works."""
        self._cut_uplinks: set[int] = set()
        self._live = Snapshot(0.0, self.routes, self.ingress, self.ports, self.wires, self.running, exits=self.exits)
        self.flows = Flows(wiring, self._live)
        self.arriving = [1.0] * len(wiring.ends)
        """The share of what is sent on each arc."""
        self.unpowered: set[int] = set()
        self.paused: set[int] = set()
        self.next_carrier = math.inf
        """The tick at which a link that is slow to wake next gets its carrier."""
        self._carrier_at: dict[int, float] = {}
        self.capture: PacketFile | None = None
        self.control_loss = 0.0
        self.control_packets = self.control_bytes = self.route_changes = 0
        self.watchers: list[Watcher] = []
        self._queue = queue
        self._draw = chance.random
        self._latency = _latencies(network)
        self._unreported: dict[int, dict[str, None]] = {}
        """Prefixes, by router."""
        self._unreported_ingress = self._is_between_states = False

    def grow(self, network: Network) -> None:
        """Make room for a changed network. Its new links are gone until `plug` has been called."""
        self.wiring.follow(network)
        for _ in network.routers[len(self.routes) :]:
            self.routes.append({})
            self.ingress.append({})
            self.ports.append([])
            self.running.append(False)
        for statuses, ports in zip(self.ports, network.ports, strict=True):
            statuses += [PortStatus.DISABLED] * (len(ports) - len(statuses))
        self.wires.extend("gone" for _ in network.links[len(self.wires) :])
        self.arriving += [0.0] * (len(self.wiring.ends) - len(self.arriving))
        self._latency = _latencies(network)
        self.flows.rewire()
        self._cut_uplinks.intersection_update(network.exits)
        self._update_exits()

    def plug(self, link: int, is_present: bool) -> None:
        self.set_wire(link, "intact" if is_present else "gone")
        for router, port in self.wiring.ends[2 * link : 2 * link + 2]:
            is_up = is_present and router not in self.unpowered
            self.set_port(router, port, PortStatus.UP if is_up else PortStatus.DISABLED)

    def snapshot(self) -> Snapshot:
        return Snapshot(
            self._queue.now,
            [dict(table) for table in self.routes],
            [dict(table) for table in self.ingress],
            [list(ports) for ports in self.ports],
            list(self.wires),
            list(self.running),
            frozenset(self.unpowered),
            frozenset(self.exits),
        )

    def send(self, router: int, port: int, datagram: bytes) -> None:
        if self.ports[router][port] is not PortStatus.UP:
            return
        self.control_packets += 1
        self.control_bytes += len(datagram) + _HEADERS
        arc = self.wiring.arcs[router][port]
        if self.capture:
            self.capture.add_datagram(self._queue.now, arc, datagram)
        loss = 1 - self.arriving[arc] * (1 - self.control_loss)
        if self.arriving[arc] and not (loss and self._draw() < loss):
            peer, peer_port = self.wiring.ends[arc ^ 1]
            delay = self._latency[arc] + _JITTER[int(self._draw() * len(_JITTER))]
            self._queue.add(delay, peer, Received(peer_port, datagram))

    def happens(self, chance: float) -> bool:
        return chance >= 1 or (chance > 0 and self._draw() < chance)

    def count_hellos(self, hellos: int) -> None:
        """Those that were not sent one by one."""
        self.control_packets += hellos
        self.control_bytes += hellos * _HELLO_BYTES

    def write_route(self, router: int, prefix: str, route: Route | None, ingress: bool) -> None:
        """The kernel takes no next hop on an interface that is down."""
        table = (self.ingress if ingress else self.routes)[router]
        ports = self.ports[router]
        if route is not None and (PortStatus.ASLEEP in ports or PortStatus.DISABLED in ports):
            route = on_raised_ports(route, ports)
        if table.get(prefix) == route:
            return
        # Changes to different prefixes of one table cannot affect each other, so one report covers them all.
        if any(prefix in prefixes for prefixes in self._unreported.values()) or ingress != self._unreported_ingress:
            self.report_routes()
        if route is None:
            del table[prefix]
        else:
            table[prefix] = route
        self.route_changes += 1
        self._unreported.setdefault(router, {})[prefix], self._unreported_ingress = None, ingress
        self.flows.route_changed(router, prefix)

    def report_routes(self) -> None:
        if self._unreported:
            self.report()

    def set_port(self, router: int, port: int, status: PortStatus) -> None:
        """Raise an interface, with `UP`, or set it down, which deletes the routes through it."""
        self.report_routes()
        arc = self.wiring.arcs[router][port]
        before = self.wiring.statuses(self._live, arc // 2)
        if self.ports[router][port] is PortStatus.ASLEEP and isinstance(wire := self.wires[arc // 2], SlowToWake):
            self._carrier_at[arc // 2] = self._queue.tick + wire.seconds * TICKS_PER_SECOND
            self.next_carrier = min(self._carrier_at.values())
        self.ports[router][port] = status
        if is_down(status):
            self._delete_routes(router)
        self._update_carrier(arc // 2, before)

    def set_wire(self, link: int, wire: Wire) -> None:
        self.wires[link] = wire
        self._carrier_at.pop(link, None)
        self.next_carrier = min(self._carrier_at.values(), default=math.inf)
        self._update_carrier(link, self.wiring.statuses(self._live, link))

    def end_slow_wakes(self) -> None:
        for link in [link for link, tick in self._carrier_at.items() if tick <= self._queue.tick]:
            self.set_wire(link, self.wires[link])

    def set_uplink(self, router: int, up: bool) -> None:
        self.report_routes()
        (self._cut_uplinks.discard if up else self._cut_uplinks.add)(router)
        self._update_exits()
        self.report()

    def _update_exits(self) -> None:
        working = set(self.wiring.network.exits) - self._cut_uplinks - self.unpowered
        for router in sorted(self.exits ^ working):
            self.exits ^= {router}
            self.flows.route_changed(router, DEFAULT_ROUTE)

    def set_power(self, router: int, on: bool) -> None:
        with self.at_one_instant():
            self._switch(router, on)

    @contextmanager
    def at_one_instant(self) -> Iterator[None]:
        """Watchers see none of the states in between."""
        self.report_routes()
        self._is_between_states = True
        yield
        self._is_between_states = False
        self.report()

    def _switch(self, router: int, on: bool) -> None:
        (self.unpowered.discard if on else self.unpowered.add)(router)
        self._update_exits()
        for port, arc in enumerate(self.wiring.arcs[router]):
            if self.wires[arc // 2] != "gone":
                self.set_port(router, port, PortStatus.UP if on else PortStatus.DISABLED)
        for ingress, table in ((True, self.ingress[router]), (False, self.routes[router])):
            for prefix in list(table):
                self.write_route(router, prefix, None, ingress)

    def set_running(self, router: int, running: bool) -> None:
        self.report_routes()
        self.running[router] = running
        self.report()

    def _delete_routes(self, router: int) -> None:
        for table in (self.routes[router], self.ingress[router]):
            for prefix, route in list(table.items()):
                if (left := on_raised_ports(route, self.ports[router])) == route:
                    continue
                if left is None:
                    del table[prefix]
                else:
                    table[prefix] = left
                self.route_changes += 1
                self._unreported.setdefault(router, {})[prefix] = None
                self.flows.route_changed(router, prefix)

    def _update_carrier(self, link: int, before: tuple[PortStatus, PortStatus]) -> None:
        is_lit = self.wires[link] != "cut" and link not in self._carrier_at
        carrier = is_lit and not any(map(is_down, self.wiring.statuses(self._live, link)))
        for (router, port), old in zip(self.wiring.ends[2 * link : 2 * link + 2], before, strict=True):
            if not is_down(self.ports[router][port]):
                self.ports[router][port] = PortStatus.UP if carrier else PortStatus.NO_CARRIER
            if self.ports[router][port] is not old and (self.running[router] or router in self.paused):
                self._queue.add(1, router, PortChanged(port, self.ports[router][port]))
        for arc in (2 * link, 2 * link + 1):
            self.arriving[arc] = self.wiring.arriving(self._live, arc)
        self.flows.link_changed(link)
        self.report()

    def report(self) -> None:
        if self._is_between_states:
            return
        prefixes, self._unreported = self._unreported, {}
        if self._live.time != self._queue.now:
            self._live = replace(self._live, time=self._queue.now)
        for watcher in self.watchers:
            watcher(self._live, prefixes)


def _latencies(network: Network) -> list[int]:
    """Ticks, by arc."""
    return [1 + ticks(link.delay) for link in network.links for _ in link.ends]
