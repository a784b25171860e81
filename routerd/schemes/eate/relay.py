"""What every router does for the paths that cross it: keeps claims, reports loads and gives feedback."""

from collections.abc import Callable
from typing import Any

from routerd.model.config import Port, RouterId
from routerd.runtime.scheme import Host
from routerd.schemes.eate.feedback import Controller
from routerd.schemes.eate.messages import (
    Announce,
    Ask,
    Batch,
    Claim,
    Collect,
    Collected,
    Feedback,
    Hold,
    Message,
    Reading,
    Stop,
)

LONGEST_PAUSE = 16
"""Samples between two rounds of an ingress that has nothing to do."""
_CLAIM_LIFE = 2.5 * LONGEST_PAUSE
_IDLE_AFTER = 6
"""Samples without use. New demand takes four to claim its paths."""


class Claims:
    """Soft state: an ingress renews or withdraws its claim with each collect, and one that cannot is forgotten."""

    def __init__(self) -> None:
        self._claims: dict[RouterId, Claim] = {}
        self._renewed: dict[RouterId, float] = {}
        self.total = Claim()

    def renew(self, ingress: RouterId, claim: Claim, now: float) -> None:
        if not claim.shares:
            if ingress in self._claims:
                del self._claims[ingress], self._renewed[ingress]
                self._add_up()
            return
        self._renewed[ingress] = now
        if self._claims.get(ingress) != claim:
            self._claims[ingress] = claim
            self._add_up()

    def expire(self, before: float) -> None:
        for ingress in [ingress for ingress, renewed in self._renewed.items() if renewed <= before]:
            self.renew(ingress, Claim(), before)

    def _add_up(self) -> None:
        claims = self._claims.values()
        self.total = Claim(sum(c.shares for c in claims), max((c.hold for c in claims), default=Hold.LOOSE))


class Relay:
    def __init__(self, host: Host, returned: Callable[[int, list[Any]], None], even_shares: bool) -> None:
        """`returned` gets the serial of each message of this router's own that comes back, and an answer per hop."""
        self._host, self._returned = host, returned
        self._controllers = [Controller(interface.capacity, even_shares) for interface in host.config.interfaces]
        self._links = [Claims() for _ in self._controllers]
        self._unused = [0] * len(self._controllers)
        self._utilization = 0.0
        self._sampled = self._shaken = host.now
        self._outbox: dict[Port, Batch] = {}
        self.router = Claims()

    def idle_ports(self) -> list[Port]:
        """Load alone would not do: a thin flow has no packet in most samples."""
        return [port for port, samples in enumerate(self._unused) if samples >= _IDLE_AFTER]

    def on_topology(self) -> None:
        """An ingress cannot withdraw its claims over a broken path, but it renews all the others now."""
        self._shaken = self._host.now

    def on_sample(self) -> None:
        host, plan = self._host, self._host.plan
        stale = host.now - _CLAIM_LIFE * host.config.timers.sample
        if host.now > self._shaken + _IDLE_AFTER * host.config.timers.sample:
            stale = max(stale, self._shaken)
        self.router.expire(stale)
        for port, (controller, claims) in enumerate(zip(self._controllers, self._links, strict=True)):
            controller.measure(host.measured.load[port], self._sampled, host.now)
            arc = plan.topology.arc_at.get((host.config.id, port))
            claims.expire(host.now if arc is None or arc // 2 in plan.avoided else stale)
            used = arc is None or controller.load or claims.total.shares
            self._unused[port] = 0 if used else self._unused[port] + 1
        self._utilization = sum(controller.load / controller.capacity for controller in self._controllers)
        self._sampled = host.now

    def collect(self, serial: int, stops: list[Stop]) -> None:
        self._pass_collect(self._host.config.id, serial, stops, [], [])

    def announce(self, serial: int, period: float, asks: list[Ask]) -> None:
        self._pass_announce(Announce(self._host.config.id, serial, period, asks, []))

    def receive(self, port: Port, message: Message) -> None:
        match message:
            case Collect(ingress, serial, ahead, trail, loads):
                stop = ahead.pop(0)
                self._links[port].renew(ingress, stop.link, self._host.now)
                self.router.renew(ingress, stop.router, self._host.now)
                trail.append(port)
                if ahead:
                    self._pass_collect(ingress, serial, ahead, trail, loads)
                else:
                    self._return_collected(Collected(serial, trail, loads, []))
            case Collected():
                self._return_collected(message)
            case Announce(asks=asks, trail=trail) if len(trail) + 1 == len(asks):
                self._send(port, Feedback(message, []))
            case Announce():
                message.trail.append(port)
                self._pass_announce(message)
            case Feedback():
                self._return_feedback(port, message)

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "interface": interface.name,
                "mbps": controller.load,
                "promised_mbps": controller.promised,
                "hold": claims.total.hold.name.lower() if claims.total.shares else "unused",
            }
            for interface, controller, claims in zip(
                self._host.config.interfaces, self._controllers, self._links, strict=True
            )
        ]

    def _pass_collect(
        self, ingress: RouterId, serial: int, ahead: list[Stop], trail: list[Port], loads: list[float]
    ) -> None:
        if (port := ahead[0].port) < len(self._links):
            self._links[port].renew(ingress, ahead[0].link, self._host.now)
            self._send(port, Collect(ingress, serial, ahead, trail, [*loads, self._controllers[port].load]))

    def _return_collected(self, message: Collected) -> None:
        if not message.trail:
            self._returned(message.serial, message.readings[::-1])
        elif (port := message.trail.pop()) < len(self._links):
            loads = message.loads.pop(), self._controllers[port].load
            message.readings.append(Reading(*loads, self._links[port].total, self.router.total, self._utilization))
            self._send(port, message)

    def _pass_announce(self, message: Announce) -> None:
        ask = message.asks[len(message.trail)]
        if ask.port < len(self._links):
            if ask.rate:
                self._controllers[ask.port].announce(message.ingress, ask.rate, message.period, self._host.now)
            self._send(ask.port, message)

    def _return_feedback(self, port: Port, message: Feedback) -> None:
        announce = message.announce
        ask = announce.asks[len(announce.trail)]
        message.allowed.append(self._controllers[port].allow(ask.rate, ask.ceiling, announce.period, self._host.now))
        if not announce.trail:
            self._returned(announce.serial, message.allowed[::-1])
        elif (back := announce.trail.pop()) < len(self._links):
            self._send(back, message)

    def _send(self, port: Port, message: Message) -> None:
        """A short wait lets the messages of many ingresses share a datagram."""
        if not self._outbox:
            self._host.call_at(self._host.now + self._host.config.timers.coalesce / 2, self._flush)
        self._outbox.setdefault(port, []).append(message)

    def _flush(self) -> None:
        outbox, self._outbox = self._outbox, {}
        for port, batch in outbox.items():
            self._host.send(port, batch)
