"""The protocol as one object: datagrams in and out, a database kept in step, and a channel to each neighbor."""

from collections import Counter
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address
from math import inf
from typing import Any

from routerd.model.actions import Level, Send, SetNeighbor
from routerd.model.config import Port, RouterConfig
from routerd.model.loop_lag import LoopLag
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed
from routerd.protocol.database import Database
from routerd.protocol.fields import lsa_by_name
from routerd.protocol.flooding import Flooder
from routerd.protocol.messages import Hello, Message, Offer, Packet, Request, Summary, Synced, Update
from routerd.protocol.neighbor import DUPLICATE_ID, TIMEOUTS, Neighbor, State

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
        self.flooder.on_issue = self._on_issue
        self.neighbors = [
            Neighbor(config, port, loop_lag, incarnation, self._changed) for port in range(len(config.interfaces))
        ]
        self.dropped: Counter[str] = Counter()
        self.sent = self.received = 0
        self.deadline = -inf
        """When `expire` and `transmit` are next due, as of the last `transmit`."""
        self.news = False
        """Set when a neighbor changes its state, its sleep cycle or its key."""
        self.config, self.database, self._outbox, self._on_adjacency = config, database, outbox, on_adjacency
        self._loop_lag = loop_lag
        self._mtus: dict[Port, tuple[int, int]] = {}
        self._logged_at: dict[str, float] = {}
        self._refused: set[Port] = set()
        """Where a neighbor of another version has been logged, since the last adjacency there."""
        self._handlers: dict[type, Callable[[Port, Any, float], None]] = {
            Update: self._on_update,
            Summary: lambda port, summary, _: self.flooder.on_summary(port, summary),
            Offer: lambda port, offer, _: self.flooder.on_offer(port, offer),
            Request: lambda port, request, _: self.flooder.on_request(port, request),
            Synced: lambda port, *_: self.neighbors[port].synced(),
        }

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
        if not neighbor.enabled:
            return []
        try:
            packet, key = neighbor.keyring.open(datagram)
            if isinstance(body := packet.body, Hello):
                self._on_hello(neighbor, packet, body, key, now)
                return []
            messages = neighbor.on_segment(packet, body, now)
        except Malformed as error:
            self.drop(port, error, now)
            return []
        above = []
        for message in messages:
            if handle := self._handlers.get(type(message)):
                try:
                    handle(port, message, now)
                except Malformed as error:
                    self.drop(port, error, now)
            else:
                above.append(message)
        return above

    def drop(self, port: Port, error: Malformed, now: float) -> None:
        self.dropped[error.kind] += 1
        if error.kind == DUPLICATE_ID:
            self._report_rival(f"the neighbor on {self.config.interfaces[port].name}", now)
        if error.kind == "version":
            self._refuse_version(port, error)
        elif self._may_log(error.kind, now):
            self._outbox.log(
                "warning",
                "packet.dropped",
                interface=self.config.interfaces[port].name,
                kind=error.kind,
                reason=str(error)[:200],
                count=self.dropped[error.kind],
            )

    def is_idle(self, now: float) -> bool:
        """Whether only hellos pass, and none is overdue."""
        heard = now - 2 * self.config.timers.hello
        return self.flooder.idle and all(
            each.state is State.DOWN or (each.state is State.FULL and each.heard_at > heard) for each in self.neighbors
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
        deadline = self.flooder.deadline
        for neighbor in self.neighbors:
            if neighbor.deadline <= now:
                for datagram in neighbor.datagrams(now):
                    self.sent += 1
                    self._outbox.put(Send(neighbor.port, datagram))
            if neighbor.deadline < deadline:
                deadline = neighbor.deadline
        self.deadline = deadline

    def _on_issue(self, update: Update) -> None:
        if self._outbox.is_debugging:
            self._outbox.log("debug", "lsa.originated", **self._lsa_fields(update, is_news=True))

    def _on_update(self, port: Port, update: Update, now: float) -> None:
        if not self._outbox.is_debugging:
            self.flooder.on_update(port, update, now)
            return
        key = update.origin, update.kind
        held = self.database.sequence(key)
        self.flooder.on_update(port, update, now)
        fields = self._lsa_fields(update, is_news=self.database.sequence(key) != held)
        neighbor, interface = self.database.name(self.neighbors[port].router), self.config.interfaces[port].name
        self._outbox.log("debug", "lsa.received", neighbor=neighbor, interface=interface, **fields)

    def _lsa_fields(self, update: Update, is_news: bool) -> dict[str, object]:
        database = self.database
        head = {"origin": database.name(update.origin), "kind": update.kind.name.lower(), "sequence": update.sequence}
        if not is_news:
            return {**head, "reason": "it is no news"}
        body = database.entries[update.origin, update.kind].body
        return {**head, "reason": "it is withdrawn"} if body is None else {**head, "body": lsa_by_name(body, database)}

    def _on_hello(self, neighbor: Neighbor, packet: Packet, hello: Hello, key: str, now: float) -> None:
        port = neighbor.port
        cycle, link_local, had_old_key = neighbor.far_cycle, neighbor.far_link_local, neighbor.keyring.is_changing
        try:
            neighbor.on_hello(packet, hello, key, now)
        except Malformed as error:
            self.drop(port, error, now)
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

    def _warn_of_mismatch(self, port: Port, mtu: int, far_mtu: int) -> None:
        if mtu and far_mtu and mtu != far_mtu:
            name = self.config.interfaces[port].name
            reason = f"the two ends differ in MTU, so packets of over {min(mtu, far_mtu)} bytes may be lost"
            self._outbox.log(
                "warning", "link.mtu_mismatch", interface=name, mtu=mtu, neighbor_mtu=far_mtu, reason=reason
            )

    def _refuse_version(self, port: Port, error: Malformed) -> None:
        if port not in self._refused:
            self._refused.add(port)
            reason = f"{error}, so the link is not used; run the same release of routerd at both ends"
            self._outbox.log("error", "neighbor.refused", interface=self.config.interfaces[port].name, reason=reason)

    def _report_rival(self, rival: str, now: float) -> None:
        if self._may_log("rival", now):
            own = self.config.id
            reason = f"{rival} has this router's id, {own} ({IPv4Address(own)}); give each its own `id` or `address`"
            self._outbox.log("error", "router.duplicate_id", id=own, reason=reason)

    def _may_log(self, subject: str, now: float) -> bool:
        if due := now >= self._logged_at.get(subject, -inf) + _LOG_INTERVAL:
            self._logged_at[subject] = now
        return due

    def _changed(self, neighbor: Neighbor, previous: State, reason: str) -> None:
        self.news = True
        level: Level = "debug"
        if State.FULL in (previous, neighbor.state):
            level = "warning" if reason in TIMEOUTS else "info"
        self._outbox.log(
            level,
            f"neighbor.{neighbor.state}",
            interface=self.config.interfaces[neighbor.port].name,
            neighbor=self.database.name(neighbor.router),
            reason=reason,
        )
        if neighbor.state is State.EXCHANGE and neighbor.channel:
            self._refused.discard(neighbor.port)
            self.flooder.open(neighbor.port, neighbor.channel)
            self._on_adjacency(neighbor.port, True)
        elif neighbor.state is State.DOWN and previous is not State.INIT:
            self.flooder.close(neighbor.port)
            self._on_adjacency(neighbor.port, False)
