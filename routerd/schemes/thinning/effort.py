"""How hard to search: thoroughly when the traffic is new, briefly while it drifts or a guarantee is being broken."""

import numpy as np

from routerd.budget import Budget
from routerd.routing.topology import Floats, LinkSet
from routerd.schemes.thinning.search import Search

_BRIEF = 1.0
"""Seconds."""
_BRIEF_PATIENCE, _THOROUGH_PATIENCE = 2, 30
_NEW_TRAFFIC = 0.5


def drift(before: Floats, after: Floats) -> float:
    """How much of the demand has moved, from 0 to 2."""
    return float(np.abs(after - before).sum() / (max(before.sum(), after.sum()) or 1))


class Effort:
    """Lives as long as a topology does."""

    def __init__(self) -> None:
        self.searches = 0
        self.thorough = False
        """Whether the last search was."""
        self.owed = False
        """Whether it was cut short for haste, so that another should follow."""
        self._searched: Floats | None = None

    def run(self, search: Search, running: LinkSet, demand: Floats, budget: Budget, share: float) -> LinkSet:
        """The best set found in `share` of the budget. It leaves the running set only to save more, or by need."""
        self.searches += 1
        due = self._searched is None or drift(self._searched, demand) > _NEW_TRAFFIC
        self.thorough = due and search.allows(running)
        self.owed = due and not self.thorough
        seconds = share * budget.remaining if self.thorough else min(_BRIEF, share * budget.remaining)
        end = search.reserve = budget.remaining - seconds
        best = search.resume(running) if running else running
        if due and not search.is_unbeatable(best):
            best = max(best, search.afresh(), key=search.cards.saved)
        elif not running:
            best = search.resume(running)
        search.reserve = end + 0.1 * seconds
        best = search.improve(best, _THOROUGH_PATIENCE if self.thorough else _BRIEF_PATIENCE)
        search.reserve = end
        if self.thorough:
            self._searched = demand
        return search.nearest(best, running)
