"""The rules that hold under any traffic: nothing splits, now or after a failure, and bundles keep two members."""

from functools import lru_cache, partial
from typing import NamedTuple

from routerd.model.budget import Budget
from routerd.planning.bundles import FEWEST, bundles_of
from routerd.planning.failures import NOTHING, Failure, Failures
from routerd.routing.topology import IS_HELD, LinkSet

WALK = 1e-6
"""Seconds charged for each arc in a walk over the graph."""
_CUT = 1.5e-6
"""And for finding what each failure cuts."""


class Refusal(NamedTuple):
    """The guarantee that a set of sleeping links would break, and how."""

    guarantee: str
    detail: str


_HELD = Refusal("held", IS_HELD)


class Structure:
    def __init__(self, failures: Failures, budget: Budget) -> None:
        self.failures, self._bundles = failures, bundles_of(failures.topology)
        self._budget, walk = budget, WALK * len(failures.topology.arcs)
        self._charge_once = lru_cache(maxsize=32)(partial(_charge, budget, walk))

    def objection(self, asleep: LinkSet) -> Refusal | None:
        if asleep & self.failures.topology.held:
            return _HELD
        for bundle in self._bundles.lone(asleep):
            name = self.failures.topology.link_name(min(bundle))
            return Refusal("members", f"the bundle {name} would have no member to spare")
        self._charge_once(asleep)
        self._budget.spend(_CUT * len(self.failures.all))
        return _worded(self.failures.splitting(asleep))

    def adding(self, asleep: LinkSet, link: int) -> LinkSet:
        """The set with this link too. The last members of a bundle can only sleep together."""
        awake = self._bundles.siblings(link) - asleep
        return asleep | (awake if len(awake) <= FEWEST else {link})

    def objection_to_adding(self, asleep: LinkSet, link: int) -> Refusal | None:
        """Beside a set to which there is no objection."""
        added = self.adding(asleep, link) - asleep
        if added & self.failures.topology.held:
            return _HELD
        self._charge_once(asleep)
        return _worded(self.failures.splitting_with(asleep, added))

    def waking(self, asleep: LinkSet, links: set[int]) -> LinkSet:
        """The set without these links, nor those that must wake with them."""
        return self._bundles.without_lone(asleep - links)


def _worded(failure: Failure | None) -> Refusal | None:
    if failure is None:
        return None
    if failure is NOTHING:
        return Refusal("connectivity", "no other awake path joins its ends")
    if failure.kind == "link":
        return Refusal("protect", f"{failure.name} would be a single point of failure")
    return Refusal("survive", f"the loss of {failure.name} would split the network")


def _charge(budget: Budget, seconds: float, _: LinkSet) -> None:
    budget.spend(seconds)
