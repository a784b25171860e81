"""How long and how hard to search: a first answer within a second, and the full time only for new traffic."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.link_removal.search import Search
from routerd.routing.topology import Floats, LinkSet

_BRIEF = 1.0
"""Seconds."""
_NEW, _MOVED = 0.5, 0.1
"""The drifts of the demand that call for a search from scratch, and for a short local search."""
_PATIENCE_WHEN_NEW, _PATIENCE_WHEN_MOVED = 30, 2


class Allowance(Budget):
    """The part of a budget that a search may use."""

    def __init__(self, whole: Budget) -> None:
        self._whole, self._left_over = whole, 0.0

    @property
    def timed(self) -> bool:
        return self._whole.timed

    @property
    def remaining(self) -> float:
        return max(0.0, self._whole.remaining - self._left_over)

    @property
    def cancelled(self) -> bool:
        return self._left_over == inf

    def spend(self, seconds: float) -> bool:
        self._whole.spend(seconds)
        return self.remaining > 0

    def shorten(self, seconds: float) -> None:
        self._left_over = max(self._left_over, self._whole.remaining - seconds)

    def cancel(self) -> None:
        """May be called from another thread."""
        self._left_over = inf


class Effort:
    """Lives as long as a topology does.

    Where a wake-up is dear, it is `patient`: it puts no link to sleep for new traffic before the full search has ended,
    and wakes none to save more unless traffic has fallen since the link went to sleep.
    """

    def __init__(self, patient: bool = False) -> None:
        self._patient = patient
        self.searches = 0
        self.afresh = False
        """Whether the traffic is new, so that this search starts from scratch too."""
        self.owed = False
        """Whether the last search was cut short, so that a longer one should follow."""
        self.cancellable: Allowance | None = None
        """Set during a long search, which the running plan can do without."""
        self._hasty = self._rough_repair = False
        self._searched: Floats | None = None
        self._polished: Floats | None = None
        self._entering = self._highest = np.zeros(0)
        self._salvaged: LinkSet = frozenset()
        self._slept_for: list[tuple[Floats, LinkSet]] = []
        """Links that went to sleep together, and the most that has entered at each router since."""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A search that raises leaves none owed, or it would be tried again at every sample."""
        try:
            yield
        except Exception:
            self.owed, self.cancellable = False, None
            raise

    def begin(self, search: Search, running: LinkSet, demands: Floats, allowance: Allowance) -> None:
        """`demands` holds the present matrix, then any others that there must be room for."""
        self.searches += 1
        self._entering, self._highest = demands[0].sum(axis=1), demands.max(axis=0)
        self.afresh = self.owed or _drift(self._searched, self._highest) > _NEW
        thorough = (self.owed or (self._patient and self.afresh)) and search.allows(running)
        if self._patient:  # not in haste: every link that this has no time for would be woken
            self._salvaged = search.salvage(running)
        self._hasty = not thorough and allowance.remaining > 2 * _BRIEF
        if self._hasty:
            allowance.shorten(_BRIEF)
        elif self.owed and not self._patient:
            allowance.shorten(max(_BRIEF, allowance.remaining - _BRIEF))  # the hasty search was part of the time limit
        if not self._hasty and (thorough or self.owed):
            self.cancellable = allowance
        if self._patient:
            self._note_asleep(running)
            same = (links for most, links in self._slept_for if self._has_stayed(most))
            search.pinned = frozenset[int]().union(*same)

    def find(self, search: Search, running: LinkSet) -> LinkSet:
        best = search.resume(self._salvaged if self._patient else running)
        self._rough_repair = search.cut_short and not running <= best
        if self.afresh and not search.is_unbeatable(best) and not best & search.pinned:
            best = search.better(best, search.afresh())
        if self.afresh or best != running or _drift(self._polished, self._highest) > _MOVED:
            best = search.improve(best, _PATIENCE_WHEN_NEW if self.afresh else _PATIENCE_WHEN_MOVED)
            self._polished = self._highest
        return best

    def end(self, asleep: LinkSet, finished: bool) -> None:
        cancelled = self.cancellable is not None and self.cancellable.cancelled
        self.owed = cancelled or (self._hasty and not finished and (self.afresh or self._rough_repair))
        self.cancellable = None
        if self.afresh:
            self._searched = self._highest
        if self._patient and not cancelled:
            self._note_asleep(asleep)

    def _note_asleep(self, asleep: LinkSet) -> None:
        """Links that were not asleep before count as put to sleep for the present traffic."""
        new = asleep.difference(*(links for _, links in self._slept_for))
        cohorts = [(np.maximum(most, self._entering), links & asleep) for most, links in self._slept_for]
        self._slept_for = [(most, links) for most, links in [*cohorts, (self._entering, new)] if links]

    def _has_stayed(self, most: Floats) -> bool:
        """A rise makes no better plan possible. Routers are compared, since a thin pair's rate is mostly noise."""
        return bool((most - self._entering).sum() <= _MOVED * most.sum())


def _drift(before: Floats | None, after: Floats) -> float:
    """How much of the demand has moved, from 0 to 2."""
    return inf if before is None else float(np.abs(after - before).sum() / (max(before.sum(), after.sum()) or 1))
