"""Keeps the memory of peaks through a restart of the coordinator.

The stand-by, which would succeed the coordinator, is sent the same demands and keeps the same memory. When either place
changes hands, both keepers say in a note how far back they remember. A router that remembers further answers with its
memory, and the notes are withdrawn.
"""

from collections.abc import Callable
from math import inf

from msgspec import Struct

from routerd.model.config import Amount, RouterId
from routerd.model.timing import TIMINGS
from routerd.planning.peaks.matrix import Matrix
from routerd.planning.peaks.memory import PeakMemory
from routerd.planning.peaks.packing import Packed
from routerd.routing.topology import Floats
from routerd.runtime.scheme import Host


class _Note(Struct, frozen=True, array_like=True):
    asks: bool = False
    reaches_back: Amount = 0.0
    """Seconds."""
    memory: Packed | None = None


_NOTHING = _Note()


class PeakKeeper:
    def __init__(self, host: Host, memory: float) -> None:
        self._host, self._timers = host, host.config.timers
        self._seconds = memory, TIMINGS[host.config.timing].longest_memory
        self.memory = PeakMemory(*self._seconds)
        self._began_at = inf
        self._keepers: tuple[RouterId, ...] = ()
        self._asks_until = -inf
        self._askers: set[tuple[RouterId, float]] = set()
        self._note = _NOTHING
        self._had_learned = not self._timers.learn

    @property
    def has_learned(self) -> bool:
        """Whether the memory reaches far enough back to plan by."""
        return self._reaches_back >= self._timers.learn

    @property
    def keeps(self) -> bool:
        """A router on its own does not: it sees nothing of the network's traffic."""
        return self._host.config.id in self._keepers and len(self._keepers) > 1

    def beside(self, demand: Floats) -> Floats:
        return self.memory.beside(Matrix.of(self._host.plan.topology, demand))

    def on_plan(self) -> None:
        if (keepers := self._host.plan.topology.leaders) != self._keepers:
            self._keepers, self._asks_until = keepers, self._host.now + self._timers.recovery
            if self.keeps:
                self._advertise(_Note(asks=True, reaches_back=self._reaches_back))

    def on_sample(self, demand: Callable[[], Floats]) -> bool:
        """Says whether another plan may be due."""
        host = self._host
        if host.now >= self._asks_until:
            self._advertise(_NOTHING)
            if not self.keeps and self._began_at < inf:
                self.memory, self._began_at = PeakMemory(*self._seconds), inf
        if not self.keeps:
            return False
        self._began_at = min(self._began_at, host.now)
        has_changed = self.memory.note(Matrix.of(host.plan.topology, demand()), host.now, host.resolutions())
        had_learned, self._had_learned = self._had_learned, self.has_learned
        return has_changed or self.has_learned != had_learned

    def on_flood(self) -> bool:
        """Says whether another plan may be due."""
        if self._host.now >= self._asks_until or not (self.keeps or self._began_at < inf):
            return False
        notes = self._host.notes(_Note)
        notes.pop(self._host.config.id, None)
        self._answer({(router, note.reaches_back) for router, note in notes.items() if note.asks})
        longest = max(notes.values(), key=lambda note: note.reaches_back if note.memory else 0, default=_NOTHING)
        if not (self.keeps and longest.memory and longest.reaches_back > self._reaches_back):
            return False
        longest.memory.unpack_into(self.memory, self._host.now)
        self._began_at = self._host.now - longest.reaches_back - self._timers.coalesce  # so it is adopted only once
        self._advertise(_NOTHING)
        self._host.log("info", "peaks.adopted", seconds=round(longest.reaches_back))
        return True

    @property
    def _reaches_back(self) -> float:
        return max(self._host.now - self._began_at, 0.0)

    def _answer(self, askers: set[tuple[RouterId, float]]) -> None:
        new, self._askers = askers - self._askers, askers
        if any(self._reaches_back > theirs + self._timers.dead for _, theirs in new):
            self._advertise(_Note(False, self._reaches_back, Packed.of(self.memory, self._host.now)))
        elif self._note.memory and not askers:
            self._advertise(_NOTHING)

    def _advertise(self, note: _Note) -> None:
        if note is not self._note:
            self._note = note
            self._host.advertise(note)
