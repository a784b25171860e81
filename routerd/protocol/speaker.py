"""The protocol as one object: datagrams in and out, a database kept in step, and a channel to each neighbor."""

from collections import Counter
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address
from math import inf

from routerd.model.actions import Send, SetNeighbor
from routerd.model.config import Port, RouterConfig
from routerd.model.loop_lag import LoopLag
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed
from routerd.protocol.database import Database
from routerd.protocol.flooding import Flooder
from routerd.protocol.messages import Message, Offer, Request, Summary, Synced, Update
from routerd.protocol.neighbor import DUPLICATE_ID, Neighbor, State

_LOG_INTERVAL = 5.0


class Speaker:
    def __init__(
        self,
        config: RouterConfig,
        database: Database,
        outbox: Outbox,
        loop_lag: LoopLag,
        incarnation: int,
        on_adjacency: Callable[[Port, bool], None],
    ) -> None:
        """`on_adjacency` hears of each channel that opens or closes."""
        self.flooder = Flooder(config.id, database, config.timers, incarnation, self.send)
        self.neighbors = [
            Neighbor(config, port, loop_lag, incarnation, self._changed) for port in range(len(config.interfaces))
        ]
        self.dropped: Counter[str] = Counter()
        self.sent = self.received = 0
        self.news = False
        """Set when a neighbor changes its state, its sleep cycle or its key."""
        self.config, self.database, self._outbox, self._on_adjacency = config, database, outbox, on_adjacency
        self._loop_lag = loop_lag
        self._mtus: dict[Port, tuple[int, int]] = {}
        self._logged_at: dict[str, float] = {}

    @property
    def deadline(self) -> float:
        return min([self.flooder.deadline, *[neighbor.deadline for neighbor in self.neighbors]])

    def attach(self, config: RouterConfig, port: Port, incarnation: int) -> Neighbor:
        """Start afresh on a port that is vacant, or is the next in number."""
        self.neighbors[port : port + 1] = [Neighbor(config, port, self._loop_lag, incarnation, self._changed)]
        return self.neighbors[port]

    def send(self, port: Port, message: Message) -> None:
        self.neighbors[port].send(message)

    def receive(self, port: Port, datagram: bytes, now: float) -> list[Message]:
        """Returns the messages that are for the layers above."""
        self.received += 1
        neighbor = self.neighbors[port]
        cycle, link_local, had_old_key = neighbor.far_cycle, neighbor.far_link_local, neighbor.keyring.is_changing
        try:
            messages = neighbor.receive(datagram, now)
        except Malformed as error:
            self.drop(port, error, now)
            messages = []
        self.news |= neighbor.far_cycle != cycle
        if neighbor.far_link_local != link_local:
            self._outbox.put(SetNeighbor(port, str(IPv6Address(neighbor.far_link_local))))
        if neighbor.keyring.is_changing != had_old_key:
            self.news = True
            event, name = "key.changed" if had_old_key else "key.old", self.config.interfaces[port].name
            self._outbox.log("info", event, interface=name, neighbor=self.database.name(neighbor.router))
        if (mtus := (neighbor.mtu, neighbor.far_mtu)) != self._mtus.get(port):
            self._mtus[port] = mtus
            self._warn_of_mismatch(port, *mtus)
        return [message for message in messages if not self._consume(port, message, now)]

    def drop(self, port: Port, error: Malformed, now: float) -> None:
        self.dropped[error.kind] += 1
        if error.kind == DUPLICATE_ID:
            self._report_rival(f"the neighbor on {self.config.interfaces[port].name}", now)
        if self._may_log(error.kind, now):
            self._outbox.log(
                "warning",
                "packet.dropped",
                interface=self.config.interfaces[port].name,
                kind=error.kind,
                reason=str(error)[:200],
                count=self.dropped[error.kind],
            )

    def expire(self, now: float) -> None:
        for neighbor in self.neighbors:
            if neighbor.deadline <= now:
                neighbor.expire(now)

    def tick(self, now: float) -> None:
        """Due each hello interval."""
        self.flooder.tick(now)
        if self.flooder.has_rival(now):
            self._report_rival("another router, whose LSAs keep replacing ours,", now)
        for neighbor in self.neighbors:
            neighbor.greet()

    def transmit(self, now: float) -> None:
        self.flooder.flush(now)
        for neighbor in self.neighbors:
            for datagram in neighbor.datagrams(now) if neighbor.deadline <= now else ():
                self.sent += 1
                self._outbox.put(Send(neighbor.port, datagram))

    def _warn_of_mismatch(self, port: Port, mtu: int, far_mtu: int) -> None:
        if mtu and far_mtu and mtu != far_mtu:
            name = self.config.interfaces[port].name
            reason = f"the two ends differ in MTU, so packets of over {min(mtu, far_mtu)} bytes may be lost"
            self._outbox.log(
                "warning", "link.mtu_mismatch", interface=name, mtu=mtu, neighbor_mtu=far_mtu, reason=reason
            )

    def _report_rival(self, rival: str, now: float) -> None:
        if self._may_log("rival", now):
            own = self.config.id
            reason = f"{rival} has this router's id, {own} ({IPv4Address(own)}); give each its own `id` or `address`"
            self._outbox.log("error", "router.duplicate_id", id=own, reason=reason)

    def _may_log(self, subject: str, now: float) -> bool:
        if due := now >= self._logged_at.get(subject, -inf) + _LOG_INTERVAL:
            self._logged_at[subject] = now
        return due

    def _consume(self, port: Port, message: Message, now: float) -> bool:
        match message:
            case Update():
                try:
                    self.flooder.on_update(port, message, now)
                except Malformed as error:
                    self.drop(port, error, now)
            case Summary():
                self.flooder.on_summary(port, message)
            case Offer():
                self.flooder.on_offer(port, message)
            case Request():
                self.flooder.on_request(port, message)
            case Synced():
                self.neighbors[port].synced()
            case _:
                return False
        return True

    def _changed(self, neighbor: Neighbor, previous: State, reason: str) -> None:
        self.news = True
        self._outbox.log(
            "info" if State.FULL in (previous, neighbor.state) else "debug",
            f"neighbor.{neighbor.state}",
            interface=self.config.interfaces[neighbor.port].name,
            neighbor=self.database.name(neighbor.router),
            reason=reason,
        )
        if neighbor.state is State.EXCHANGE and neighbor.channel:
            self.flooder.open(neighbor.port, neighbor.channel)
            self._on_adjacency(neighbor.port, True)
        elif neighbor.state is State.DOWN and previous is not State.INIT:
            self.flooder.close(neighbor.port)
            self._on_adjacency(neighbor.port, False)
