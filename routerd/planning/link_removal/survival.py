"""The cap on every link's load after any one failure, with nothing woken: on the backups, and after convergence.

Routing the demand again after every failure, for every set of links that the search tries, would take far too long.

1. A failure adds to an arc at most the traffic that crossed what failed, since every other path stays a shortest one.
   If every awake arc has that much to spare, the failure needs no routing.
2. Of the rest, few ever bind. `check` tries only those that have refused a set before, and `confirm` tries them all.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.failures import Failure, Failures
from routerd.planning.link_removal.guarantees import SLACK, Guarantees, excess
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.link_removal.surges import Surges
from routerd.planning.on_backups import TTL, Choices, OnBackups
from routerd.planning.planner import Limits
from routerd.routing.topology import Bools, Floats, LinkSet

_ROUNDING = 1e-6
"""Mbit/s."""
_CROSSINGS = 2
"""Traffic may cross an arc in a bypass, and again after it."""


class Trial(NamedTuple):
    failure: int
    """Its place in `Failures.all`."""
    on_backups: bool


class Experience:
    """What searches have learned of a topology, whatever the traffic."""

    def __init__(self, failures: Failures) -> None:
        self.failures = failures
        self.suspects: list[Trial] = []
        """Those that have refused a set, the latest first."""
        self.all_awake = self.confirmed = Choices(failures.topology, frozenset())
        """The backups of the set that was last confirmed, which the next search most likely starts from."""


class Survival(Guarantees):
    """The search itself lets no failure split the network."""

    def __init__(self, experience: Experience, demands: Floats, limits: Limits, budget: Budget, surges: bool) -> None:
        assert limits.after_failure is not None
        failures = experience.failures
        super().__init__(failures.topology, demands, limits, budget)
        self._experience, self._failures, self._suspects = experience, failures.all, experience.suspects
        self._demands, self._budget = demands, budget
        self._after_failure = limits.after_failure
        self._limit = limits.after_failure * self.topology.capacity * SLACK
        self._stages = (False, True) if limits.backups else (False,)
        self._surges = Surges(self.awake, demands, limits.max_utilization, budget) if surges else None
        self._under_spf: dict[Trial, Floats] = {}
        self._backups: OnBackups | None = None
        lost = [(number, link) for number, failure in enumerate(failures.all) for link in failure.links]
        self._owner, self._lost = np.array(lost, dtype=np.intp).reshape(-1, 2).T
        self._is_exit = np.array([failure.exit is not None for failure in failures.all], dtype=bool)
        self._most_crossings = np.array(
            [_CROSSINGS if each.kind in ("link", "member") else TTL for each in failures.all]
        )

    def check(self, asleep: LinkSet) -> Refusal | None:
        refusal = super().check(asleep) or (self._surges.check() if self._surges else None)
        if refusal or not self._suspects:
            return refusal
        doubtful = self._doubtful(asleep)
        for trial in sorted(self._suspects, key=lambda trial: trial.on_backups):  # backups are dear to choose
            if doubtful[trial.on_backups][trial.failure]:
                for _, refusal in self._harms(asleep, [trial.failure], trial.on_backups):
                    self._suspects.remove(trial)
                    self._suspects.insert(0, trial)
                    return refusal
        return None

    def confirm(self, asleep: LinkSet) -> Refusal | None:
        doubtful, checked = self._doubtful(asleep), set(self._suspects)
        for on_backups in self._stages:
            numbers = np.flatnonzero(doubtful[on_backups]).tolist()
            numbers = [number for number in numbers if Trial(number, on_backups) not in checked]
            if harms := dict(self._harms(asleep, numbers, on_backups)):
                self._suspects[:0] = harms
                return next(iter(harms.values()))
        if self._backups:
            self._experience.confirmed = self._backups.choices
        return None

    def _doubtful(self, asleep: LinkSet) -> tuple[Bools, Bools]:
        """By failure, whether the bound fails to clear it: after convergence, and on backups."""
        self.awake.move(asleep)
        load = self.awake.load()
        spare = (self._limit - load)[:, self.topology.arcs_without(asleep)].min(axis=1, initial=np.inf)[:, None]
        by_link = load[:, 0::2] + load[:, 1::2]
        crossing = np.array([np.bincount(self._owner, row[self._lost], len(self._failures)) for row in by_link])
        converged = (crossing > spare).any(axis=0) | self._is_exit
        return converged, (crossing * self._most_crossings > spare).any(axis=0) | self._is_exit

    def _harms(self, asleep: LinkSet, numbers: list[int], on_backups: bool) -> Iterator[tuple[Trial, Refusal]]:
        """The failures that load an arc past its cap, and past what it would carry with every link awake."""
        if not numbers:
            return
        loads = zip(numbers, self._loads(asleep, [self._failures[each] for each in numbers], on_backups), strict=True)
        over_cap = {Trial(number, on_backups): load for number, load in loads if (load > self._limit).any()}
        if unknown := [trial for trial in over_cap if trial not in self._under_spf]:
            failures = [self._failures[trial.failure] for trial in unknown]
            under_spf = self._spf_backups.after(failures) if on_backups else self._spf.after(frozenset(), failures)
            self._under_spf.update(zip(unknown, under_spf, strict=True))
        for trial, load in over_cap.items():
            spf_load = self._under_spf[trial]
            if (over := load > np.maximum(self._limit, spf_load * SLACK + _ROUNDING)).any():
                guarantee, detail = excess("after_failure", self.topology, load, over, spf_load, self._after_failure)
                when = "on the backups for" if on_backups else "after the loss of"
                yield trial, Refusal(guarantee, f"{when} {self._failures[trial.failure].name}, {detail}")

    def _loads(self, asleep: LinkSet, failures: list[Failure], on_backups: bool) -> Iterator[Floats]:
        if not on_backups:
            return self.awake.after(asleep, failures)
        if self._backups is None or self._backups.asleep != asleep:
            known = self._experience.confirmed
            choices = known if known.asleep == asleep else Choices(self.topology, asleep)
            self._backups = OnBackups(self.awake, choices, self._demands, self._budget)
        return self._backups.after(failures)

    @cached_property
    def _spf(self) -> Awake:
        return Awake(self.topology, self.topology.weight, self._demands, self._budget)

    @cached_property
    def _spf_backups(self) -> OnBackups:
        return OnBackups(self._spf, self._experience.all_awake, self._demands, self._budget)
