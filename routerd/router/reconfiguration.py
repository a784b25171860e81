"""Moves a running router to a new configuration, and loses no packet by it.

- Costs, prefixes and the like are advertised anew, and ordered installation does the rest.
- An interface keeps its port for as long as it is configured. A new one takes a vacant port, or else the next.
- A link that is to go is first left out of the LSA, while it goes on forwarding. It is let go once no route uses it.
- A scheme is never handed another's plan. The old one retires, which puts every router on plain shortest paths, and
  the new one starts from there. So does one whose ports have changed in number or capacity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from math import inf

from msgspec.structs import replace

from routerd.model.actions import SetInterface
from routerd.model.config import Interface, Port, RouterConfig
from routerd.runtime.host import Layers, SchemeHost
from routerd.sleep.link import LinkEnd, LinkState

RESTARTING = "the scheme is starting anew, after a reload"


@dataclass
class _Departure:
    at: float
    successor: Interface | None = None
    """The same interface with other addresses, which takes the port next."""


class Reconfiguration:
    def __init__(self, config: RouterConfig, layers: Layers, host: SchemeHost, now: float, incarnation: int) -> None:
        self.config = config
        """Its interfaces are in the order of their ports. A vacant port keeps its last one."""
        self.deadline = inf
        self._layers, self._host, self._timers = layers, host, config.timers
        self._incarnation, self._started_at = incarnation, now
        self._departures: dict[Port, _Departure] = {}
        self._restart_at: float | None = None

    def begin(self, config: RouterConfig, now: float) -> None:
        before = self.config
        wanted = self._place(config.interfaces)
        by_port = dict(enumerate(before.interfaces)) | wanted
        self.config = config = replace(config, interfaces=tuple(by_port[port] for port in range(len(by_port))))
        for end in self._layers.power.attached:
            self._change(end, wanted.pop(end.port, None), now)
        for port in sorted(wanted):
            self._attach(port, now)
        capacities = ([interface.capacity for interface in each.interfaces] for each in (before, config))
        if self._host.reconfigure(config) or next(capacities) != next(capacities):
            self._host.retire(RESTARTING)
            # Beside FRR no routes are acknowledged, so there is nothing to end the wait early.
            self._restart_at = now + (self._timers.hold if config.igp == "frr" else self._timers.recovery)
        self._layers.speaker.config = config

    def advance(self, now: float) -> bool:
        """Returns whether the scheme has just been started."""
        if not self._departures and self._restart_at is None:
            return False
        for port, departure in list(self._departures.items()):
            self._depart(self._layers.power.ends[port], departure, now)
        restarts = self._restart_at is not None and self._may_restart(now >= self._restart_at)
        if restarts:
            self._restart_at = None
            self._layers.outbox.log("info", "scheme.started", scheme=self.config.scheme)
            self._host.start()
        times = [departure.at for departure in self._departures.values()] + [self._restart_at or inf]
        self.deadline = min((time for time in times if time > now), default=inf)
        return restarts

    def abandon(self) -> None:
        """The router is stopping, so no scheme may start."""
        self._restart_at, self.deadline = None, inf

    def _place(self, interfaces: Sequence[Interface]) -> dict[Port, Interface]:
        """One that comes back gets its old port, if no other has taken that."""
        ends, names = self._layers.power.ends, {interface.name for interface in interfaces}
        ports = {end.interface.name: end.port for end in ends}
        unclaimed = (end.port for end in ends if end.is_removed and end.interface.name not in names)
        vacant = chain(unclaimed, count(len(ends)))
        return {ports[each.name] if each.name in ports else next(vacant): each for each in interfaces}

    def _change(self, end: LinkEnd, interface: Interface | None, now: float) -> None:
        end.neighbor.change_keys(self.config, keeps_neighbor=end.state is not LinkState.FAILED)
        if interface and (interface.address, interface.peer) == (end.interface.address, end.interface.peer):
            self._departures.pop(end.port, None)
            if interface != end.interface:
                end.interface, end.neighbor.round_trip = interface, 2 * interface.delay
                self._layers.outbox.put(SetInterface(end.port, interface))
        else:
            self._departures.setdefault(end.port, _Departure(now + self._timers.recovery)).successor = interface
        end.is_leaving = end.port in self._departures

    def _attach(self, port: Port, now: float) -> None:
        layers = self._layers
        incarnation = self._incarnation + round(1e6 * (now - self._started_at))
        neighbor = layers.speaker.attach(self.config, port, incarnation)
        end = LinkEnd(self.config, neighbor, layers.database, layers.outbox, now, incarnation)
        layers.power.ends[port : port + 1] = [end]
        layers.outbox.put(SetInterface(port, end.interface))
        layers.outbox.log("info", "link.added", interface=end.interface.name)

    def _depart(self, end: LinkEnd, departure: _Departure, now: float) -> None:
        if self._traffic_has_left(end):
            departure.at = min(departure.at, now + self._timers.quiet + end.interface.delay)
        if end.usable and now < departure.at:
            return
        del self._departures[end.port]
        end.remove(now)
        self._layers.power.mark_dirty()
        self._layers.outbox.put(SetInterface(end.port, None))
        if departure.successor:
            self._attach(end.port, now)

    def _traffic_has_left(self, end: LinkEnd) -> bool:
        installer = self._layers.installer
        topology = installer.plan.topology
        if (self.config.id, end.port) in topology.arc_at or self._layers.power.in_use(end.port):
            return False
        return end.neighbor.router not in topology.number or installer.neighbors_complete

    def _may_restart(self, is_overdue: bool) -> bool:
        """Not while this router's own LSA names the old scheme: the new one would be asked to plan in its name."""
        installer, own = self._layers.installer, self._layers.database.links(self.config.id)
        has_fallen_back = installer.plan.fallback and not (own and own.scheme)
        return has_fallen_back and (is_overdue or (installer.complete and installer.neighbors_complete))
