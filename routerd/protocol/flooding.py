"""Database exchange, flooding, refresh and ageing, after RFC 2328 sections 10, 13 and 14."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from routerd.model.config import Port, RouterId, Timers
from routerd.model.limits import MAX_MESSAGE
from routerd.protocol.channel import Channel
from routerd.protocol.codec import pack
from routerd.protocol.database import Database, Key
from routerd.protocol.lsa import Body, Kind
from routerd.protocol.messages import Message, Summary, Synced, Update

_MAX_BODY = MAX_MESSAGE - 64
_RIVALRY = 3
"""Ticks, close together, in which our LSAs are outranked. Those of an earlier run do that only once."""


@dataclass
class _Peer:
    channel: Channel
    lacks: dict[Key, None] = field(default_factory=dict)
    """An ordered set. Keys wait here, not bodies, so a slow neighbor is sent only the newest of each LSA."""
    awaits_synced: bool = False


class Flooder:
    def __init__(
        self, own: RouterId, database: Database, timers: Timers, incarnation: int, send: Callable[[Port, Message], None]
    ) -> None:
        self._own, self._database, self._timers, self._send = own, database, timers, send
        self._peers: dict[Port, _Peer] = {}
        # Starting from the incarnation, a restarted router's LSAs at once outrank those that it left behind.
        self._sequence = incarnation
        self._stride = incarnation % 2**16
        """Differs from run to run. Two routers with one id would else arrive at one number, and hear no more."""
        self._outranked: set[Kind] = set()
        self._outranked_at: deque[float] = deque(maxlen=_RIVALRY)
        self._age_at = 0.0

    @property
    def idle(self) -> bool:
        """Whether every neighbor has acknowledged all that it was owed."""
        return all(not peer.lacks and peer.channel.idle for peer in self._peers.values())

    def has_rival(self, now: float) -> bool:
        """Whether another router is using this one's id."""
        recently = now - self._timers.dead - 2 * _RIVALRY * self._timers.hello
        return len(self._outranked_at) == _RIVALRY and self._outranked_at[0] > recently

    def open(self, port: Port, channel: Channel) -> None:
        self._peers[port] = _Peer(channel)
        self._send(port, Summary(tuple((*key, entry.sequence) for key, entry in self._database.entries.items())))

    def close(self, port: Port) -> None:
        self._peers.pop(port, None)

    def originate(self, kind: Kind, body: Body | None, now: float) -> None:
        """Flood this router's LSA of a kind, if it says anything new. None withdraws it."""
        data = b"" if body is None else pack(body)
        if len(data) > _MAX_BODY:
            raise ValueError(f"an LSA of {len(data)} bytes is over the limit of {_MAX_BODY}")
        if data != self._own_data(kind):
            self._issue(kind, data, now)

    def on_summary(self, port: Port, summary: Summary) -> None:
        peer = self._peers[port]
        theirs = {(origin, kind): sequence for origin, kind, sequence in summary.lsas}
        for key, entry in self._database.entries.items():
            if entry.sequence > theirs.get(key, -1):
                peer.lacks[key] = None
        peer.awaits_synced = True

    def on_update(self, port: Port, update: Update, now: float) -> None:
        key = update.origin, update.kind
        held = self._database.sequence(key)
        if update.sequence > held and update.origin == self._own:
            # Section 13.4. The answer waits for the next tick, so two routers with one id cannot race.
            self._sequence = max(self._sequence, update.sequence)
            self._outranked.add(update.kind)
        elif update.sequence > held and update.age < self._timers.max_age:
            self._install(update, now)
        if update.sequence >= held:
            self._peers[port].lacks.pop(key, None)

    def tick(self, now: float) -> None:
        if self._outranked:
            self._outranked_at.append(now)
            self._sequence += self._stride
        while self._outranked:
            kind = self._outranked.pop()
            self._issue(kind, self._own_data(kind), now)
        if now < self._age_at:
            return
        self._age_at = now + self._timers.refresh / 20
        for origin, kind in self._database.born_before(now - self._timers.refresh):
            if origin == self._own:
                self._issue(kind, self._own_data(kind), now)
        for key in self._database.born_before(now - self._timers.max_age):
            self._database.remove(key)

    def flush(self, now: float) -> None:
        for port, peer in self._peers.items():
            while peer.lacks and peer.channel.has_room:
                key = next(iter(peer.lacks))
                del peer.lacks[key]
                if key in self._database.entries:
                    self._send(port, self._database.update_for(key, now))
            if peer.awaits_synced and not peer.lacks:
                peer.awaits_synced = False
                self._send(port, Synced())

    def _own_data(self, kind: Kind) -> bytes:
        entry = self._database.entries.get((self._own, kind))
        return entry.data if entry else b""

    def _issue(self, kind: Kind, data: bytes, now: float) -> None:
        self._sequence += 1
        self._install(Update(self._own, kind, self._sequence, 0.0, data), now)

    def _install(self, update: Update, now: float) -> None:
        self._database.install(update, now)
        for peer in self._peers.values():
            peer.lacks[update.origin, update.kind] = None
