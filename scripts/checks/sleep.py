"""The sleep handshake, with the real `LinkEnd` at both ends of one link.

In any order: each end's scheme changes its mind; its routes drain; a timer runs out; an LSA or a hello arrives, late,
or is lost; the kernel's news arrives. Among the faults, an end restarts, an adjacency times out, an operator sets an
interface down, or the link is cut. The adjacency is a model: it is full or not, and carries the far end's cycle.

No end may use the link while either interface sleeps. And from every state, once the faults are mended and neither
scheme wants sleep, both ends must come back to `awake`.
"""

from collections.abc import Iterator
from functools import cache
from math import inf
from typing import Any, NamedTuple

from routerd.model.actions import SetPower
from routerd.model.config import Interface, RouterConfig, Timers
from routerd.model.events import PortStatus
from routerd.model.outbox import Outbox
from routerd.protocol.lsa import LinkEntry, Links
from routerd.protocol.neighbor import State
from routerd.sleep.link import LinkEnd, LinkState, Verdict
from scripts.checks._search import Automaton, explore
from scripts.figures import Report

_RESTARTED = 1000
"""A new run's first cycle is above any before."""
_ROUNDS_TO_RECOVER = 30


class Bounds(NamedTuple):
    changes_of_mind: int
    faults: int
    cycles: int
    """New cycles, by any cause. States beyond are checked, but not explored further."""
    wake: float = 0.0


def run(report: Report) -> None:
    every = [Bounds(1, 0, 1), Bounds(0, 1, 0)]
    every += [] if report.quick else [Bounds(2, 0, 1), Bounds(1, 1, 0), Bounds(1, 0, 1, wake=2.0)]
    report.table("The sleep handshake", [{**bounds._asdict(), "states": check(bounds)} for bounds in every])


class _End:
    """A `LinkEnd`, and all that it takes for its neighbor, its database and its advisor."""

    port = far_port = 0
    slack = 0.0

    def __init__(self, config: RouterConfig, incarnation: int) -> None:
        self.router = 1 - config.id
        self.state, self.far_cycle, self.cycle, self.enabled, self.resets = State.DOWN, 0, 0, False, 0
        self.far_entry: LinkEntry | None = None
        self.wants_sleep, self.is_drained, self.now = True, False, 0.0
        self.outbox, self.patience = Outbox(), 4 * config.timers.recovery
        self.end = LinkEnd(config, self, self, self.outbox, self.now, incarnation)

    def key(self) -> object:
        """How long ago something happened shows in the deadline, where it matters."""

        def relative(value: object) -> object:
            return round(max(value - self.now, 0.0), 3) if isinstance(value, float) else value

        simple = int | float | LinkState | PortStatus
        inner = tuple(relative(value) for value in vars(self.end).values() if isinstance(value, simple))
        return inner, self.state, self.far_cycle, self.cycle, self.enabled, self.far_entry, self.wants_sleep

    def on(self, event: str, value: Any = None) -> tuple[tuple[bool, ...], bool]:
        """Returns the orders for the interface's power, and whether the adjacency has started over."""
        self.resets, self.is_drained = 0, event == "drained"
        match event:
            case "timer":
                self.now = self.end.deadline
            case "wish":
                self.wants_sleep = value
            case "lsa":
                self.far_entry = value
            case "hello":
                self.state, self.far_cycle = State.FULL, max(self.far_cycle, value)
            case "silence":
                self._reset()
            case "status":
                self.end.on_status(value, self.now)
        self.end.step(self, self.now)
        return tuple(action.awake for action in self.outbox.take() if isinstance(action, SetPower)), self.resets > 0

    def is_needed(self, _: object) -> bool:
        return True

    def note_sleep(self, _: int) -> None:
        pass

    def set_cycle(self, cycle: int) -> None:
        self.cycle = cycle

    def enable(self, _: float) -> None:
        self.enabled = True

    def disable(self, _: str) -> None:
        if self.enabled:
            self.enabled = False
            self._reset()

    def _reset(self) -> None:
        was_full, self.state, self.far_cycle = self.state is State.FULL, State.DOWN, 0
        self.resets += 1
        if was_full:
            self.end.on_adjacency_lost(self.now)

    def links(self, _: int) -> Links:
        return Links("", 0, "", (), (self.far_entry,) if self.far_entry else ())

    def name(self, _: int | None) -> str:
        return ""

    def verdict(self, _: int) -> Verdict:
        return Verdict(self.wants_sleep, "")

    def why_unroutable(self, _: int) -> None:
        return None

    def may_begin(self) -> bool:
        return True

    def drained(self, _: int) -> bool:
        return self.is_drained


class _Side(NamedTuple):
    end: int
    interface: PortStatus = PortStatus.UP
    lsas: tuple[LinkEntry | None, ...] = ()
    """On their way here. A later one may overtake those before it, which are then void."""
    hello: int | None = None
    """The cycle in a hello on its way here."""
    outdated: bool = False
    """Whether the far end has started a new session, which this end has yet to notice."""


class _World(NamedTuple):
    sides: tuple[_Side, _Side]
    changes_of_mind: int
    faults: int
    cut: bool = False

    def changed(self, at: int, **fields: Any) -> "_World":
        side = self.sides[at]._replace(**fields)
        return self._replace(sides=(self.sides[0], side) if at else (side, self.sides[1]))


class _Link:
    def __init__(self, bounds: Bounds) -> None:
        timers, interface = Timers(wake=bounds.wake), Interface(name="", address="", peer="")
        self._configs = [RouterConfig(id=at, name="", key="k", interfaces=(interface,), timers=timers) for at in (0, 1)]
        self._ends = [Automaton(_End.key, (timers, interface)) for _ in (0, 1)]
        self._bounds = bounds
        self._recovering: set[_World] = set()
        self._entry = cache(lambda at, end: self._ends[at].states[end].end.entry())
        sides = [_Side(self._ends[at].number(_End(self._configs[at], 0))) for at in (0, 1)]
        self.start = _World((sides[0], sides[1]), bounds.changes_of_mind, bounds.faults)
        while not self._is_awake(self.start) or any(side.lsas for side in self.start.sides):
            self.start = self._round(self.start)

    def moves(self, world: _World) -> Iterator[tuple[str, _World]]:
        if max(self._end(world, at).end.cycle % _RESTARTED for at in (0, 1)) > self._bounds.cycles:
            return
        for at in (0, 1):
            for name, successor in (*self._progress(world, at), *self._chances(world, at)):
                yield f"{'AB'[at]}: {name}", successor
        if world.faults:
            yield "the link is cut", world._replace(cut=True, faults=world.faults - 1)
        if world.cut:
            yield "the link is restored", world._replace(cut=False)

    def breach(self, world: _World) -> str | None:
        asleep = any(side.interface is PortStatus.ASLEEP for side in world.sides)
        if asleep and any(self._end(world, at).end.usable for at in (0, 1)):
            return "an end may use the link while an interface sleeps"
        return None if self._recovers(world) else "the link never comes back"

    def _progress(self, world: _World, at: int) -> Iterator[tuple[str, _World]]:
        """What is bound to happen sooner or later."""
        side, end, far = world.sides[at], self._end(world, at), self._end(world, 1 - at)
        carries = not world.cut and all(each.interface is PortStatus.UP for each in world.sides)
        # A wire's far end may keep its carrier while the near one is down, so only a cut is sure to be seen.
        status = PortStatus.NO_CARRIER if world.cut and side.interface is PortStatus.UP else side.interface
        if status is not end.end.status:
            yield f"the kernel reports {status}", self._tell(world, at, "status", status)
        if side.lsas:
            yield "the newest LSA arrives", self._tell(world.changed(at, lsas=()), at, "lsa", side.lsas[-1])
        if end.state is State.FULL and (side.outdated or not carries):
            yield "the adjacency ends", self._tell(world, at, "silence")
        is_news = end.state is not State.FULL or far.cycle > end.far_cycle
        if side.hello is not None:
            delivered = world.changed(at, hello=None)
            yield "a hello arrives", self._tell(delivered, at, "hello", side.hello) if end.enabled else delivered
        elif carries and end.enabled and far.enabled and not side.outdated and is_news:
            yield "a hello sets out for here", world.changed(at, hello=far.cycle)

    def _chances(self, world: _World, at: int) -> Iterator[tuple[str, _World]]:
        side, end = world.sides[at], self._end(world, at)
        yield "the routes have left", self._tell(world, at, "drained")
        if end.end.deadline < inf:
            yield "a timer runs out", self._tell(world, at, "timer")
        for index, entry in enumerate(side.lsas[:-1]):
            yield "an old LSA arrives", self._tell(world.changed(at, lsas=side.lsas[index + 1 :]), at, "lsa", entry)
        if side.hello is not None:
            yield "a hello is lost", world.changed(at, hello=None)
        if side.interface is PortStatus.DISABLED:
            yield "the operator sets it up", world.changed(at, interface=PortStatus.UP)
        if world.changes_of_mind:
            fickle = world._replace(changes_of_mind=world.changes_of_mind - 1)
            yield "the scheme changes its mind", self._tell(fickle, at, "wish", not end.wants_sleep)
        if world.faults:
            faulty = world._replace(faults=world.faults - 1)
            yield "the operator sets it down", faulty.changed(at, interface=PortStatus.DISABLED)
            yield "the adjacency times out", self._tell(faulty, at, "silence")
            fresh = self._ends[at].number(_End(self._configs[at], _RESTARTED * (self._bounds.faults - faulty.faults)))
            restarted = faulty.changed(at, end=fresh, lsas=(self._entry(1 - at, world.sides[1 - at].end),))
            yield "the daemon restarts", self._started_over(self._flooded(restarted, at), at)

    def _tell(self, world: _World, at: int, event: str, value: object = None) -> _World:
        before = world.sides[at]
        end, (orders, was_reset) = self._ends[at].apply(before.end, "on", event, value)
        interface = before.interface
        for awake in orders if interface is not PortStatus.DISABLED else ():
            interface = PortStatus.UP if awake else PortStatus.ASLEEP
        world = world.changed(at, end=end, interface=interface)
        if self._entry(at, end) != self._entry(at, before.end):
            world = self._flooded(world, at)
        return self._started_over(world, at) if was_reset else world

    def _flooded(self, world: _World, at: int) -> _World:
        return world.changed(1 - at, lsas=(*world.sides[1 - at].lsas, self._entry(at, world.sides[at].end)))

    def _started_over(self, world: _World, at: int) -> _World:
        far_is_full = self._end(world, 1 - at).state is State.FULL or world.sides[1 - at].hello is not None
        return world.changed(at, hello=None, outdated=False).changed(1 - at, outdated=far_is_full)

    def _round(self, world: _World) -> _World:
        """Each end takes one step forward. Time passes only when nothing else is left to happen."""
        before = world
        for at in (0, 1):
            if world.sides[at].outdated and self._end(world, at).state is not State.FULL:
                world = world.changed(at, outdated=False, hello=None)
            world = next((successor for _, successor in self._progress(world, at)), world)
        for at in (0, 1) if world == before else ():
            world = self._tell(world, at, "timer") if self._end(world, at).end.deadline < inf else world
        return world

    def _recovers(self, world: _World) -> bool:
        world = world._replace(cut=False, faults=0, changes_of_mind=0)
        for at in (0, 1):
            if world.sides[at].interface is PortStatus.DISABLED:
                world = world.changed(at, interface=PortStatus.UP)
            world = self._tell(world, at, "wish", False)
        passed = []
        while world not in self._recovering and not (self._is_awake(world) and self._round(world) == world):
            if len(passed) == _ROUNDS_TO_RECOVER:
                return False
            passed.append(world)
            world = self._round(world)
        self._recovering.update(passed, [world])
        return True

    def _is_awake(self, world: _World) -> bool:
        return all(self._end(world, at).end.state is LinkState.AWAKE for at in (0, 1))

    def _end(self, world: _World, at: int) -> _End:
        return self._ends[at].states[world.sides[at].end]


def check(bounds: Bounds) -> int:
    """Returns the number of states, or raises `Counterexample`."""
    link = _Link(bounds)
    return explore(link.start, link.moves, link.breach)
