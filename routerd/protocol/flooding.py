"""Database exchange, flooding, refresh and ageing, after RFC 2328 sections 10, 13 and 14.

Plain flooding sends each LSA over nearly every link, in both directions. In a large network, routine news such as loads
takes only a spanning tree, as in RFC 9667. Over the other links goes a short `Offer` a moment later, and a neighbor
that the tree has missed answers with a `Request`. So routers need not agree on the tree, and a gap in it loses no news.

Demand LSAs are not flooded. A router passes them to its next hops toward the routers that collect them, and gives a new
next hop all that it holds. So once routes are at rest, the collectors have the newest of each.
"""

from collections import deque
from collections.abc import Callable, Collection, Container
from dataclasses import dataclass, field
from math import inf

from routerd.model.config import Port, RouterId, Timers
from routerd.model.limits import MAX_FOLLOWED, MAX_MESSAGE
from routerd.protocol.channel import Channel
from routerd.protocol.codec import Malformed, pack
from routerd.protocol.database import Database, Key
from routerd.protocol.lsa import Body, Kind, Links, Traffic
from routerd.protocol.messages import Message, Offer, Request, Summary, Synced, Update

_MAX_BODY = MAX_MESSAGE - 64
_DEMAND = Kind.DEMAND
_OFFER_AFTER = 2
"""Retransmission intervals."""
_RIVALRY = 3
"""Ticks, close together, in which our LSAs are outranked. Those of an earlier run do that only once."""
_LEAP = 2**20
"""More LSAs than a router issues between two refreshes. So to outrank one of an earlier run is to outrank all."""


@dataclass
class _Peer:
    channel: Channel
    lacks: dict[Key, None] = field(default_factory=dict)
    """An ordered set. Keys wait here, not bodies, so a slow neighbor is sent only the newest of each LSA."""
    awaits_synced: bool = False
    off_tree: bool = False
    withheld: dict[Key, None] = field(default_factory=dict)
    offer_at: float = inf


class Flooder:
    def __init__(
        self, own: RouterId, database: Database, timers: Timers, incarnation: int, send: Callable[[Port, Message], None]
    ) -> None:
        self._own, self._database, self._timers, self._send = own, database, timers, send
        self.on_issue: Callable[[Update], None] = lambda _: None
        """Is shown each LSA of this router's own, once the database has it."""
        self._peers: dict[Port, _Peer] = {}
        # Starting from the incarnation, a restarted router's LSAs at once outrank those that it left behind.
        self._sequence = incarnation
        self._stride = _LEAP + incarnation % 2**16
        """Differs from run to run. Two routers with one id would else arrive at one number, and hear no more."""
        self._outranked: set[Kind] = set()
        self._outranked_at: deque[float] = deque(maxlen=_RIVALRY)
        self._age_at = 0.0
        self._to_collectors: Collection[Port] | None = None
        """None while the way is not known. Demands are then flooded like all else."""
        self._has_tree = self._owes = False
        """Whether any neighbor is off the tree; and whether any may be owed something before the deadline."""
        self.deadline = inf

    @property
    def idle(self) -> bool:
        """Whether every neighbor has acknowledged all that it was owed."""
        return all(not peer.lacks and not peer.withheld and peer.channel.idle for peer in self._peers.values())

    def has_rival(self, now: float) -> bool:
        """Whether another router is using this one's id."""
        recently = now - self._timers.dead - 2 * _RIVALRY * self._timers.hello
        return len(self._outranked_at) == _RIVALRY and self._outranked_at[0] > recently

    def open(self, port: Port, channel: Channel) -> None:
        self._peers[port] = _Peer(channel)
        self._send(port, Summary(tuple((*key, entry.sequence) for key, entry in self._database.entries.items())))

    def close(self, port: Port) -> None:
        self._peers.pop(port, None)

    def set_off_tree(self, ports: Container[Port]) -> None:
        for port, peer in self._peers.items():
            peer.off_tree = port in ports
        self._has_tree = any(peer.off_tree for peer in self._peers.values())

    def set_way_to_collectors(self, ports: Collection[Port]) -> None:
        before, self._to_collectors = self._to_collectors or (), ports
        for port in ports:
            if port not in before and port in self._peers:
                demands = [key for key in self._database.entries if key[1] is _DEMAND]
                self._peers[port].lacks.update(dict.fromkeys(demands))
                self._owes = True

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
            if entry.sequence > theirs.get(key, -1) and (key in theirs or not self._stays_here(key[0], entry.body)):
                peer.lacks[key] = None
        peer.awaits_synced = self._owes = True

    def on_offer(self, port: Port, offer: Offer) -> None:
        withheld, held, wanted = self._peers[port].withheld, self._database.sequence, []
        for origin, kind, sequence in offer.lsas:
            key = origin, kind
            if sequence >= (ours := held(key)):
                withheld.pop(key, None)
            if sequence > ours:
                wanted.append(key)
        if wanted:
            self._send(port, Request(tuple(wanted)))

    def on_request(self, port: Port, request: Request) -> None:
        self._peers[port].lacks.update(dict.fromkeys(key for key in request.lsas if key in self._database.entries))
        self._owes = True

    def on_update(self, port: Port, update: Update, now: float) -> None:
        key, peer = (update.origin, update.kind), self._peers[port]
        held = self._database.sequence(key)
        if update.sequence < held:
            if self._stays_here(update.origin, self._database.entries[key].body):
                self._pass_on(key, now)  # there is an older one to replace, after all
            return
        if update.sequence > held and update.origin == self._own:
            if update.sequence > MAX_FOLLOWED:
                raise Malformed("oversized", f"an LSA of this router's with the sequence number {update.sequence}")
            # Section 13.4. The answer waits for the next tick, so two routers with one id cannot race.
            self._sequence = max(self._sequence, update.sequence)
            self._outranked.add(update.kind)
        elif update.sequence > held and update.age < self._timers.max_age:
            self._install(update, now)
        peer.lacks.pop(key, None)
        peer.withheld.pop(key, None)

    def tick(self, now: float) -> None:
        if self._outranked:
            self._outranked_at.append(now)
            self._sequence += self._stride
            if (self._own, Kind.DEMAND) in self._database.entries:
                self._outranked.add(Kind.DEMAND)  # the collectors may have an earlier run's, which no neighbor has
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
        if not self._owes and now < self.deadline:
            return
        self._owes, self.deadline = False, inf
        for port, peer in self._peers.items():
            if peer.withheld:
                self._offer(port, peer, now)
            if peer.lacks or peer.awaits_synced:
                self._update(port, peer, now)

    def _update(self, port: Port, peer: _Peer, now: float) -> None:
        while peer.lacks and peer.channel.has_room:
            key = next(iter(peer.lacks))
            del peer.lacks[key]
            if key in self._database.entries:
                self._send(port, self._database.update_for(key, now))
        if peer.lacks:
            self._owes = True
        elif peer.awaits_synced:
            peer.awaits_synced = False
            self._send(port, Synced())

    def _offer(self, port: Port, peer: _Peer, now: float) -> None:
        """Only once the tree has had time to deliver."""
        if now < peer.offer_at:
            self.deadline = min(self.deadline, peer.offer_at)
            return
        entries = self._database.entries
        self._send(port, Offer(tuple([(*key, entries[key].sequence) for key in peer.withheld if key in entries])))
        peer.withheld.clear()

    def _own_data(self, kind: Kind) -> bytes:
        entry = self._database.entries.get((self._own, kind))
        return entry.data if entry else b""

    def _issue(self, kind: Kind, data: bytes, now: float) -> None:
        self._sequence += 1
        update = Update(self._own, kind, self._sequence, 0.0, data)
        self._install(update, now)
        self.on_issue(update)

    def _install(self, update: Update, now: float) -> None:
        key = update.origin, update.kind
        old = self._database.entries.get(key)
        before, after = old.body if old else None, self._database.install(update, now)
        if old or not self._stays_here(update.origin, after):
            self._pass_on(key, now, along_tree=self._has_tree and _is_routine(before, after))

    def _pass_on(self, key: Key, now: float, along_tree: bool = False) -> None:
        self._owes = True
        peers: Collection[_Peer] = self._peers.values()
        if key[1] is _DEMAND and self._to_collectors is not None:
            peers = [self._peers[port] for port in self._to_collectors if port in self._peers]
        for peer in peers:
            if not (along_tree and peer.off_tree):
                peer.lacks[key] = None
                continue
            if not peer.withheld:
                peer.offer_at = now + _OFFER_AFTER * peer.channel.retransmit
            peer.withheld[key] = None

    def _stays_here(self, origin: RouterId, body: Body | None) -> bool:
        """A starting router's first LSA has no links. Beyond its neighbors, its only use is to replace an older one."""
        return type(body) is Links and not body.links and origin != self._own


def _is_routine(old: Body | None, new: Body | None) -> bool:
    """Whether it is of loads, or else no link has come or gone, and none is waking."""
    if type(old) is not Links or type(new) is not Links:
        return type(new or old) is Traffic
    return (
        old.by_port.keys() == new.by_port.keys() and old.scheme == new.scheme and not (old.is_waking or new.is_waking)
    )
