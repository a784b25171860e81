"""The neighbor on one port: hellos, the state machine of RFC 2328 section 10, and protection against replay."""

from collections.abc import Callable
from enum import StrEnum
from ipaddress import IPv6Address
from math import inf

from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.limits import MAX_DATAGRAM, MAX_PORTS
from routerd.model.loop_lag import LoopLag
from routerd.protocol.channel import Channel
from routerd.protocol.codec import Malformed
from routerd.protocol.keyring import Keyring
from routerd.protocol.messages import Hello, Message, Packet, Segment

_LEAST_MTU = MAX_DATAGRAM + 28
"""With the headers of IPv4 and UDP. Below it datagrams are fragmented, to the MTU of the end that sends them."""

SILENT = "nothing heard for the dead interval"
STALLED = f"it is heard, but a segment stays unacknowledged; the link is very lossy, or needs an MTU of {_LEAST_MTU}"
NO_ECHO = "its probes have stopped coming back, and nothing else arrives"
TIMEOUTS = SILENT, STALLED, NO_ECHO
DUPLICATE_ID = "duplicate-id"

_PATIENCE = 4
_LEAST_ATTEMPTS = 20
"""At sending a segment, however short the dead interval is."""
_MOST_EXCUSED = 1.5
"""Dead intervals that the neighbor's lag can add. It is as old as the silence, so it cannot excuse a long one."""
_OVERDUE = 1.5
"""Hello intervals of silence after which the neighbor is asked for one, so that mere loss does not end an adjacency."""


class State(StrEnum):
    DOWN = "down"
    INIT = "init"
    """It is heard, but has not shown that it hears us."""
    EXCHANGE = "exchange"
    FULL = "full"


_DOWN, _INIT = State.DOWN, State.INIT
"""For what runs on every datagram: Python 3.11 is slow to look up a member."""


class _ReplayWindow:
    """RFC 4303, section 3.4.3."""

    SIZE = 256
    _ALL = (1 << SIZE) - 1

    def __init__(self) -> None:
        self._highest = 0
        self._seen = 0

    def admit(self, serial: int) -> bool:
        behind = self._highest - serial
        if behind < 0:
            self._highest, self._seen = serial, (self._seen << -behind & self._ALL if -behind < self.SIZE else 0) | 1
        elif behind >= self.SIZE or self._seen >> behind & 1:
            return False
        else:
            self._seen |= 1 << behind
        return True


class Neighbor:
    """An adjacency is a pair of sessions, ours and the neighbor's.

    We take a new session whenever we forget the neighbor's, so no pair ever recurs, and a packet from an earlier
    adjacency cannot pass for one of this.

    On an unnumbered link no addresses tie a packet to its link. There, no two ports of a router ever share a session,
    and a hello from any port but the neighbor's is refused for as long as the adjacency lasts.
    """

    def __init__(
        self,
        config: RouterConfig,
        port: Port,
        loop_lag: LoopLag,
        incarnation: int,
        on_change: Callable[["Neighbor", State, str], None],
    ) -> None:
        self.port = port
        self.state = State.DOWN
        self.reason = ""
        """For its state."""
        self.router: RouterId | None = None
        """Remembered while the link is down, as is `far_port`."""
        self.far_port: Port = 0
        self.far_cycle = 0
        self.channel: Channel | None = None
        """Open from EXCHANGE on."""
        self.mtu = self.far_mtu = 0
        """0 if it is not known."""
        self.link_local = self.far_link_local = b""
        """Packed, or empty. The neighbor's is remembered while the link is down."""
        self.heard_at = -inf
        self.deadline = inf
        """When `expire` and `datagrams` next have anything to do."""

        interface = config.interfaces[port]
        self._id, self._timers, self._loop_lag, self._on_change = config.id, config.timers, loop_lag, on_change
        self.round_trip, self._far_lag = 2 * interface.delay, 0.0
        self.keyring = Keyring(config, interface)
        self._is_unnumbered = interface.address is None
        self._session, self._far_session = incarnation + 1 + port * self._is_unnumbered, 0
        self._serial, self._window = 0, _ReplayWindow()
        self._cycle = 0
        self.enabled = False
        self._greeted_at = self._eager_until = -inf
        self._owes_hello = False
        self._review_at = inf
        """When a hello may be due, or the silence too long. Segments do not wait for it, nor bring it nearer."""

    @property
    def slack(self) -> float:
        """How long an answer may take with nothing wrong: the link's round trip, and either end's lack of CPU."""
        return self._slack(self._far_lag)

    def enable(self, now: float) -> None:
        if not self.enabled:
            self.enabled = True
            self.greet()
            self._eager_until = now + self._timers.dead

    def disable(self, reason: str) -> None:
        if self.enabled:
            self.enabled = False
            self.reset(reason)

    def reset(self, reason: str) -> None:
        self._session += MAX_PORTS if self._is_unnumbered else 1
        self._far_session, self.far_cycle, self._far_lag = 0, 0, 0.0
        self.greet()
        self._enter(State.DOWN, reason)

    def greet(self) -> None:
        self._owes_hello, self._review_at, self.deadline = True, -inf, -inf

    def send(self, message: Message) -> None:
        if self.channel:
            self.channel.write(message)
            self.deadline = -inf

    def set_cycle(self, cycle: int) -> None:
        if cycle != self._cycle:
            self._cycle = cycle
            self.greet()

    def set_mtu(self, mtu: int) -> None:
        if mtu != self.mtu:
            self.mtu = mtu
            self.greet()

    def set_link_local(self, address: str | None) -> None:
        if (packed := IPv6Address(address).packed if address else b"") != self.link_local:
            self.link_local = packed
            self.greet()

    def change_keys(self, config: RouterConfig, keeps_neighbor: bool) -> None:
        self.keyring.change(config, keeps_neighbor)
        self.greet()

    def synced(self) -> None:
        if self.state is State.EXCHANGE:
            self._enter(State.FULL, "databases exchanged")

    def excuse(self, seconds: float) -> None:
        """This router has not been listening for so long, so the silence says nothing of the neighbor."""
        self.heard_at += seconds
        self._review_at = self.deadline = -inf

    def expire(self, now: float) -> None:
        if now >= self.heard_at + self._timers.dead and self.state is not State.DOWN and now >= self._dead_at():
            self.reset(SILENT)
        elif self.channel and self.channel.overflowed:
            self.reset("too much is waiting to be sent")
        elif self.channel and self._has_stalled(self.channel.unacknowledged_since, now):
            self.reset(STALLED)

    def on_hello(self, packet: Packet, hello: Hello, key: str, now: float) -> None:
        """`key` is the one that it was signed with."""
        self._review_at = self.deadline = -inf
        if self._is_unnumbered and self._is_stranger(hello):
            raise Malformed("stranger", f"a hello from router {hello.router}, port {hello.port}: not the neighbor here")
        if packet.session > self._far_session:
            self._meet(packet.session, hello, now)
        self._refuse_replay(packet)
        self._owes_hello |= hello.urgent
        self.far_cycle, self._far_lag = max(self.far_cycle, hello.cycle), min(hello.lag, 2 * self._timers.dead)
        self.far_link_local = hello.link_local or self.far_link_local
        self.keyring.follow(key, hello.key_proof, now)
        if packet.echo == self._session:
            self._compare_mtu(hello.mtu)
            if channel := self._hear(now):
                channel.note_neighbor_heard()

    def on_segment(self, packet: Packet, segment: Segment, now: float) -> list[Message]:
        if packet.session > self._far_session:
            return []  # it has overtaken its hello, and will be sent again
        self._refuse_replay(packet)
        if packet.echo != self._session or not (channel := self._hear(now)):
            return []
        try:
            messages = channel.receive(segment, now)
        except Malformed:
            self.reset("it sent a bad message")  # the stream cannot be trusted past it
            raise
        self.deadline = min(self._review_at, channel.deadline)
        return messages

    def datagrams(self, now: float) -> list[bytes]:
        if not self.enabled:
            self.deadline = inf
            return []
        slack = self._slack(self._far_lag)
        bodies = self._review(slack, now) if now >= self._review_at else []
        self.deadline = self._review_at
        if channel := self.channel:
            channel.retransmit = self._timers.retransmit + slack
            bodies += channel.segments(now)
            self.deadline = min(self._review_at, channel.deadline)
        datagrams = []
        for body in bodies:
            self._serial += 1
            datagrams.append(self.keyring.close(Packet(self._session, self._far_session, self._serial, body)))
        return datagrams

    def _review(self, slack: float, now: float) -> list[Hello | Segment]:
        """The hello that is due, if any."""
        due: list[Hello | Segment] = []
        asking = now >= self._ask_at(slack)
        if asking or self._owes_hello:
            about_link = self.mtu, self.link_local, self.keyring.proof
            due.append(Hello(self._id, self.port, self._cycle, asking, self._loop_lag.lag, *about_link))
            self._greeted_at, self._owes_hello = now, False
        self._review_at = min(self._ask_at(slack), inf if self.state is _DOWN else self._dead_at())
        return due

    def _refuse_replay(self, packet: Packet) -> None:
        if packet.session < self._far_session or not self._window.admit(packet.serial):
            raise Malformed("replayed", "seen before, or from an earlier session")

    def _hear(self, now: float) -> Channel | None:
        """A packet has echoed our session, so it is fresh."""
        self.heard_at = now
        if self.state is _INIT:
            self.greet()
            self._enter(State.EXCHANGE, "it hears us")
        return self.channel

    def _dead_at(self) -> float:
        far_lag = min(self._far_lag, _MOST_EXCUSED * self._timers.dead / (2 * _PATIENCE))
        return self.heard_at + self._timers.dead + _PATIENCE * self._slack(far_lag)

    def _has_stalled(self, sent_at: float, now: float) -> bool:
        """Like the send hold timer of RFC 9687. A few packets that get through keep an adjacency alive, while repairs
        anywhere in the network may be waiting for its channel. A neighbor that has gone silent is left to `_dead_at`.
        """
        limit = max(self._timers.dead, _LEAST_ATTEMPTS * self._timers.retransmit)
        return self.heard_at > sent_at + limit / 2 and now >= sent_at + limit + _PATIENCE * self.slack

    def _slack(self, far_lag: float) -> float:
        lag = self._loop_lag.lag
        return self.round_trip + 2 * (lag if lag > far_lag else far_lag)

    def _ask_at(self, slack: float) -> float:
        """When to ask for a hello: soon while an adjacency is forming, lags a cycle behind, or has gone quiet."""
        again = self._greeted_at + self._timers.retransmit + slack
        if self.state is _DOWN:
            return again if again < self._eager_until else inf
        if self.state is _INIT or self.far_cycle < self._cycle:
            return again
        return max(again, self.heard_at + _OVERDUE * self._timers.hello + slack)

    def _compare_mtu(self, far_mtu: int) -> None:
        """After RFC 2328, section 10.6, but a mismatch ends the adjacency only where it would stall the protocol."""
        self.far_mtu = far_mtu
        if far_mtu != self.mtu and any(0 < mtu < _LEAST_MTU for mtu in (self.mtu, far_mtu)):
            ends = f"the MTU is {self.mtu} here and {far_mtu or 'not known'} at the far end"
            reason = f"{ends}, so the link is not used; make them equal, or both at least {_LEAST_MTU}"
            if self.state is not State.DOWN:
                self.reset(reason)
            raise Malformed("mtu", reason)

    def _is_stranger(self, hello: Hello) -> bool:
        return self.state is not State.DOWN and (hello.router, hello.port) != (self.router, self.far_port)

    def _meet(self, session: int, hello: Hello, now: float) -> None:
        if hello.router == self._id:
            raise Malformed(DUPLICATE_ID, f"the neighbor has this router's id, {self._id}")
        self._compare_mtu(hello.mtu)
        self._enter(State.DOWN, "it has started over")
        self._far_session, self._window = session, _ReplayWindow()
        self.router, self.far_port, self.far_cycle = hello.router, hello.port, 0
        self.heard_at, self._owes_hello = now, True
        self._enter(State.INIT, "hello received")

    def _enter(self, state: State, reason: str) -> None:
        if state is self.state:
            return
        previous, self.state, self.reason = self.state, state, reason
        if state is not State.FULL:
            self.channel = Channel(self._timers.retransmit) if state is State.EXCHANGE else None
        self._on_change(self, previous, reason)
