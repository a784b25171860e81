"""A daemon's probes. They are played only while one may be lost, since no router hears of those that return."""

from collections.abc import Collection, Mapping, Sequence
from math import inf

from lab.simulator.fabric import Fabric
from routerd.model.config import Port, RouterConfig
from routerd.model.events import EchoChanged
from routerd.protocol.probing import Activity, Prober


class Probes:
    def __init__(self, config: RouterConfig, fabric: Fabric, lab_ports: Sequence[int]) -> None:
        """`lab_ports` has the lab's number for each of the router's ports."""
        self.deadline = inf
        self._id, self._fabric, self._lab_ports = config.id, fabric, lab_ports
        self._prober = Prober(config.timers, self)
        self._received = [0] * len(lab_ports)

    def follow(self, capacities: Mapping[Port, float], now: float) -> None:
        self._catch_up(now)
        self._received += [0] * (len(self._lab_ports) - len(self._received))
        self._prober.follow(capacities, now)
        self._schedule()

    def on_wire_changed(self, now: float) -> None:
        self._catch_up(now)
        self._schedule()

    def step(self, now: float) -> list[EchoChanged]:
        news = self._prober.step(now)
        self._schedule()
        return news

    def exchange(self, ports: Collection[Port]) -> list[Port]:
        return [port for port in ports if self._fabric.happens(self._returning(port))]

    def activity(self, ports: Collection[Port]) -> dict[Port, Activity]:
        """What arrives is the probes of a neighbor that runs."""
        fabric = self._fabric
        for port in ports:
            inward = self._arc(port) ^ 1
            neighbor, _ = fabric.wiring.ends[inward]
            self._received[port] += fabric.running[neighbor] and fabric.happens(fabric.arriving[inward])
        return {port: Activity(self._received[port], has_backlog=False) for port in ports}

    def _catch_up(self, now: float) -> None:
        if self.deadline == inf:
            self._prober.skip_to(now)

    def _schedule(self) -> None:
        is_calm = self._prober.is_calm and all(self._returning(port) == 1 for port in self._prober.ports)
        self.deadline = inf if is_calm else self._prober.deadline

    def _returning(self, port: Port) -> float:
        arc = self._arc(port)
        return self._fabric.arriving[arc] * self._fabric.arriving[arc ^ 1]

    def _arc(self, port: Port) -> int:
        return self._fabric.wiring.arcs[self._id][self._lab_ports[port]]
