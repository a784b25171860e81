"""The failures that a plan must survive with nothing woken, and the check that it does.

Routing the demand again after every failure, for every set of links that the search tries, would take far too long.

1. A failure adds to an arc at most the traffic that crossed what failed, since every other path stays a shortest one.
   If every awake arc has that much to spare, the failure needs no routing.
2. Of the rest, few ever bind. `check` tries only those that have refused a set before, and `confirm` tries them all.
3. Where `confirm` is left with many failures, it routes them together.
"""

from functools import cached_property

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.bridges import bridges, pieces_without
from routerd.planning.failures import failures_of
from routerd.planning.link_removal.guarantees import SLACK, Guarantees, excess
from routerd.planning.link_removal.search import WALK, Refusal
from routerd.planning.link_removal.surges import Surges
from routerd.planning.planner import Limits
from routerd.routing.topology import Floats, LinkSet, Topology


class Failures:
    """Those of one topology, and what searches have learned of them. It lives as long as its topology does."""

    def __init__(self, topology: Topology, routers: bool) -> None:
        self.topology = topology
        self.all = failures_of(topology, routers)
        self.groups = sum(len(group.links) > 1 for group in topology.groups)
        self.pieces = pieces_without(topology) if routers else None
        self.suspects: list[int] = []
        """Those that have refused a set, the latest first."""
        fixed = bridges(topology)  # what crosses one of these has no other way to go
        members = [(number, link) for number, failure in enumerate(self.all) for link in failure.links - fixed]
        self._owner, self._member = np.array(members, dtype=np.intp).reshape(-1, 2).T

    def crossing(self, load: Floats) -> Floats:
        """Mbit/s on the links of each failure, by [matrix, failure]."""
        by_link = load[:, 0::2] + load[:, 1::2]
        return np.array([np.bincount(self._owner, row[self._member], len(self.all)) for row in by_link])


class Survival(Guarantees):
    """The search itself allows no new bridge. This adds the groups, the routers, and the load after a failure."""

    def __init__(self, failures: Failures, demands: Floats, limits: Limits, budget: Budget, surges: bool) -> None:
        assert limits.after_failure is not None
        super().__init__(failures.topology, demands, limits, budget)
        self._failures, self._demands, self._budget = failures, demands, budget
        self._after_failure = limits.after_failure
        self._limit = limits.after_failure * self.topology.capacity * SLACK
        self._surges = Surges(self.awake, demands, limits.max_utilization, budget) if surges else None
        self._under_spf: dict[int, tuple[Floats, int]] = {}

    def check(self, asleep: LinkSet) -> Refusal | None:
        if refusal := self._before_failure(asleep):
            return refusal
        suspects = self._failures.suspects
        doubtful = set(self._doubtful(asleep)) if suspects else set()
        for number in suspects:
            if number in doubtful and (refusal := self._suffer(asleep, number)):
                suspects.remove(number)
                suspects.insert(0, number)
                return refusal
        return None

    def confirm(self, asleep: LinkSet) -> Refusal | None:
        suspects = self._failures.suspects
        doubtful = self._sift(asleep, [number for number in self._doubtful(asleep) if number not in suspects])
        verdicts = {number: self._suffer(asleep, number) for number in doubtful}
        suspects[:0] = [number for number, refusal in verdicts.items() if refusal]
        return next(filter(None, verdicts.values()), None)

    def hold(self, asleep: LinkSet) -> bool:
        if self._before_failure(asleep):
            return False
        return not any(self._suffer(asleep, number) for number in self._sift(asleep, self._doubtful(asleep)))

    def _before_failure(self, asleep: LinkSet) -> Refusal | None:
        refusal = self._new_cut_router(asleep) or super().check(asleep)
        return refusal or (self._surges.check() if self._surges else None)

    def _new_cut_router(self, asleep: LinkSet) -> Refusal | None:
        if self._failures.pieces is None:
            return None
        self._budget.spend(WALK * len(self.topology.arcs))
        pieces = zip(self.topology.routers, pieces_without(self.topology, asleep), self._failures.pieces, strict=True)
        return next((_split(f"the router {node.name}") for node, now, before in pieces if now > before), None)

    def _doubtful(self, asleep: LinkSet) -> list[int]:
        """The failures that the bound does not clear, and the groups, which may split the network under any load."""
        self.awake.move(asleep)
        load = self.awake.load()
        spare = (self._limit - load)[:, self.topology.arcs_without(asleep)].min(axis=1, initial=np.inf)
        doubtful = (self._failures.crossing(load) > spare[:, None]).any(axis=0)
        doubtful[: self._failures.groups] = True
        return [int(number) for number in np.flatnonzero(doubtful)]

    def _sift(self, asleep: LinkSet, numbers: list[int]) -> list[int]:
        """Those that may do harm: the groups, and the failures that load an arc past its cap and past spf."""
        groups = [number for number in numbers if number < self._failures.groups]
        lost = {number: self._failures.all[number].links for number in numbers[len(groups) :]}
        loads = zip(lost, self.awake.after(asleep, list(lost.values())), strict=True)
        over = {number: load for number, load in loads if (load > self._limit).any()}
        if not over:
            return groups
        under_spf = zip(over, self._spf.after(frozenset(), [lost[number] for number in over]), strict=True)
        worse = [number for number, load in under_spf if (over[number] > np.maximum(self._limit, load * SLACK)).any()]
        return groups + worse

    def _suffer(self, asleep: LinkSet, number: int) -> Refusal | None:
        failure = self._failures.all[number]
        self.awake.move(asleep | failure.links)
        if number < self._failures.groups and _pairs_apart(self.awake) > self._with_all_awake(number)[1]:
            return _split(failure.name)
        load = self.awake.load()
        if not (over := load > self._limit).any():
            return None
        spf_load = self._with_all_awake(number)[0]
        if not (over := over & (load > spf_load * SLACK)).any():
            return None
        guarantee, detail = excess("after_failure", self.topology, load, over, spf_load, self._after_failure)
        return Refusal(guarantee, f"after the loss of {failure.name}, {detail}")

    @cached_property
    def _spf(self) -> Awake:
        return Awake(self.topology, self.topology.weight, self._demands, self._budget)

    def _with_all_awake(self, number: int) -> tuple[Floats, int]:
        """What a failure does under spf: the loads, and the pairs that it parts."""
        if number not in self._under_spf:
            self._spf.move(self._failures.all[number].links)
            self._under_spf[number] = self._spf.load(), _pairs_apart(self._spf)
            self._spf.move(frozenset())
        return self._under_spf[number]


def _pairs_apart(awake: Awake) -> int:
    return int(np.isinf(awake.distance).sum())


def _split(name: str) -> Refusal:
    return Refusal("survive", f"the loss of {name} would split the network")
