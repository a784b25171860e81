"""How long and how hard to search: a first answer within a second, and the full time only for new traffic."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

import numpy as np

from routerd.model.budget import Budget
from routerd.routing.topology import Floats, LinkSet
from routerd.solvers.link_removal.search import Search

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
    """Lives as long as a topology does."""

    def __init__(self) -> None:
        self.searches = 0
        self.afresh = False
        """Whether the traffic is new, so that this search starts from scratch too."""
        self.owed = False
        """Whether the last search was cut short for haste, so that a longer one should follow."""
        self.cancellable: Allowance | None = None
        """Set during a long search, which the running plan can do without."""
        self._hasty = self._rough_repair = False
        self._searched: Floats | None = None
        self._polished: Floats | None = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A search that raises leaves none owed, or it would be tried again at every sample."""
        try:
            yield
        except Exception:
            self.owed, self.cancellable = False, None
            raise

    def begin(self, search: Search, running: LinkSet, demand: Floats, allowance: Allowance) -> None:
        self.searches += 1
        self.afresh = self.owed or _drift(self._searched, demand) > _NEW
        self._hasty = not (self.owed and search.allows(running)) and allowance.remaining > 2 * _BRIEF
        if self._hasty:
            allowance.shorten(_BRIEF)
        elif self.owed:
            allowance.shorten(max(_BRIEF, allowance.remaining - _BRIEF))  # the hasty search was part of the time limit
            self.cancellable = allowance

    def find(self, search: Search, running: LinkSet, demand: Floats) -> LinkSet:
        best = search.resume(running)
        self._rough_repair = search.cut_short and not running <= best
        if self.afresh and not search.is_unbeatable(best):
            best = max(best, search.afresh(), key=search.cards.saved)
        if self.afresh or best != running or _drift(self._polished, demand) > _MOVED:
            best = search.improve(best, _PATIENCE_WHEN_NEW if self.afresh else _PATIENCE_WHEN_MOVED)
            self._polished = demand
        return best

    def end(self, demand: Floats, finished: bool) -> None:
        cancelled = self.cancellable is not None and self.cancellable.cancelled
        self.owed = cancelled or (self._hasty and not finished and (self.afresh or self._rough_repair))
        self.cancellable = None
        if self.afresh:
            self._searched = demand


def _drift(before: Floats | None, after: Floats) -> float:
    """How much of the demand has moved, from 0 to 2."""
    return inf if before is None else float(np.abs(after - before).sum() / (max(before.sum(), after.sum()) or 1))
