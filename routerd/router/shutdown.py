"""Graceful shutdown: wake every link, turn transit traffic away (RFC 6987), withdraw, and wait to be heard."""

from enum import Enum
from math import inf

from msgspec.structs import replace

from routerd.model.config import Timers
from routerd.model.limits import STUB_WEIGHT
from routerd.protocol.lsa import LinkEntry

Phase = Enum("Phase", ["RUNNING", "LEAVING", "WITHDRAWN", "ENDED"])


class Shutdown:
    def __init__(self, timers: Timers) -> None:
        self.phase, self.deadline, self._timers = Phase.RUNNING, inf, timers
        self.has_begun = False

    def begin(self, now: float) -> None:
        self.has_begun = True
        self.phase, self.deadline = Phase.LEAVING, now + (self._timers.wake + self._timers.dead)

    def advertised(self, entries: tuple[LinkEntry, ...], forwards: bool) -> tuple[LinkEntry, ...]:
        """A router that cannot forward turns transit traffic away in the same way."""
        if self.phase is Phase.LEAVING or (self.phase is Phase.RUNNING and not forwards):
            return tuple(replace(entry, weight=STUB_WEIGHT) for entry in entries)
        return entries if self.phase is Phase.RUNNING else ()

    def advance(self, transit_has_moved: bool, withdrawal_is_heard: bool, now: float) -> bool:
        """Returns whether the next phase has begun."""
        if self.phase is Phase.LEAVING and transit_has_moved:
            self.deadline = min(self.deadline, now + self._timers.quiet)
        if self.phase is Phase.LEAVING and now >= self.deadline:
            self.phase, self.deadline = Phase.WITHDRAWN, now + 5 * self._timers.retransmit
        elif self.phase is Phase.WITHDRAWN and (now >= self.deadline or withdrawal_is_heard):
            self.phase, self.deadline = Phase.ENDED, inf
        else:
            return False
        return True
