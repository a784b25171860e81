"""Virtual time. It passes in whole milliseconds, so that no rounding can reorder what happens."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import TypeAlias

from routerd.model.events import Event, Received

TICKS_PER_SECOND = 1000

Entry: TypeAlias = tuple[int, Event | None]
"""A router, and its event: None if only a timer is due."""


def ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


def first_tick_from(time: float) -> int:
    tick = math.floor(time * TICKS_PER_SECOND)
    return tick if tick / TICKS_PER_SECOND >= time else tick + 1


class EventQueue:
    def __init__(self) -> None:
        self.tick = 0
        self.now = 0.0
        self._entries: dict[int, list[Entry]] = {}
        self._ticks: list[int] = []

    def add(self, delay: int, router: int, event: Event | None) -> None:
        """`delay` is at least one tick."""
        tick = self.tick + delay
        if (entries := self._entries.get(tick)) is None:
            self._entries[tick] = [(router, event)]
            heappush(self._ticks, tick)
        else:
            entries.append((router, event))

    def cancel(self, unwanted: Callable[[Entry], bool]) -> None:
        for entries in self._entries.values():
            entries[:] = [entry for entry in entries if not unwanted(entry)]

    @property
    def is_empty(self) -> bool:
        return not self._entries

    def holds_only_datagrams(self) -> bool:
        """And timers."""
        return all(event is None or type(event) is Received for each in self._entries.values() for _, event in each)

    def take_all(self) -> list[tuple[int, Entry]]:
        """Each with its delay."""
        taken = [(tick - self.tick, entry) for tick, entries in self._entries.items() for entry in entries]
        self._entries, self._ticks = {}, []
        return taken

    def step(self, limit: int) -> list[Entry]:
        """Move to the next tick at which something is due, or else to `limit`, and return what is due."""
        self.tick = heappop(self._ticks) if self._ticks and self._ticks[0] <= limit else limit
        self.now = self.tick / TICKS_PER_SECOND
        return self._entries.pop(self.tick, [])
