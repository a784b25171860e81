"""Links put to sleep one after another, each judged from where the last left the network.

With shortest paths a part of a safe set can be unsafe, so a plan is never only a set. It is a chain, which an operator
may follow as far as they like, and back.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lab.advice.judge import OUT_OF_TIME, Judge, State
from lab.model.advice import KeepMembers, SetCost, Shut, Step
from routerd.planning.link_removal.structure import Refusal
from routerd.routing.drain import Costs
from routerd.routing.topology import Ints, LinkSet

_UNMEASURED = Refusal("unmeasured", "its load is not known")
_DEARER = Refusal("watts", "bundles would need members that draw as much as it does")
_FINAL = ("connectivity", "survive", "protect", "max_stretch", "unmeasured", "drain")
"""The sleep of more links cannot lift these."""
_SPREAD = 1.0
"""Of the random factors on the links' loads, in a new order."""


class Chain(NamedTuple):
    start: Ints
    """The members that are awake before it."""
    state: State
    drains: dict[int, list[Costs]]
    """In order."""
    refusals: dict[int, Refusal]

    def steps(self) -> Iterator[Step]:
        for link in np.flatnonzero(self.state.awake < self.start).tolist():
            yield KeepMembers(link, int(self.state.awake[link]))
        for link, steps in self.drains.items():
            yield from (SetCost(link, (_plain(first), _plain(second))) for first, second in steps)
            yield Shut(link)


class Walker:
    def __init__(self, judge: Judge, start: State, least: Ints, at_any_price: bool = False) -> None:
        """Each bundle keeps at least `least` members, and no more than it has at the start."""
        self._judge, self._world, self._most = judge, judge.world, start.awake
        self._at_any_price = at_any_price
        self._unmeasured = judge.baseline.loads.unmeasured if judge.baseline.loads else frozenset()
        is_measured = np.isin(np.arange(len(least)), list(self._unmeasured), invert=True)
        self._start = judge.with_fewest_members(
            start, np.where(is_measured, np.minimum(least, start.awake), start.awake)
        )
        self._load = start.load[:, judge.matrices].max(axis=1).reshape(-1, 2).sum(axis=1)
        self._random = random.Random(0)

    def _watts(self, state: State) -> float:
        return self._world.watts_saved(state.asleep, state.awake)

    def lightest_first(self, links: LinkSet) -> list[int]:
        return sorted(sorted(links - self._start.asleep), key=self._load.__getitem__)

    def hungriest_first(self, links: LinkSet) -> list[int]:
        worth = self._world.worth(self._start.asleep, self._most).round(6)
        return sorted(self.lightest_first(links), key=lambda link: -worth[link])

    def shuffled(self, links: LinkSet) -> list[int]:
        """Light links still tend to come first."""
        rank = {link: place + 1 for place, link in enumerate(self.lightest_first(links))}
        return sorted(rank, key=lambda link: rank[link] * self._random.lognormvariate(0, _SPREAD))

    def walk(self, order: Sequence[int], has_time: Callable[[], bool]) -> Chain:
        """As many of the links as can sleep. One that is refused is tried again once others have gone to sleep."""
        state = self._start
        drains: dict[int, list[Costs]] = {}
        refusals = dict.fromkeys(order, OUT_OF_TIME)
        tried_at: dict[int, int] = {}
        while pending := [
            link for link in refusals if tried_at.get(link) != len(drains) and refusals[link].guarantee not in _FINAL
        ]:
            for link in pending:
                tried_at[link] = len(drains)
                verdict = self._try(state, link, has_time)
                if not isinstance(verdict, Refusal):
                    state, drains[link] = verdict
                    del refusals[link]
                elif verdict != OUT_OF_TIME:  # An earlier reason says more.
                    refusals[link] = verdict
        return Chain(self._most, state, drains, refusals)

    def _try(self, state: State, link: int, has_time: Callable[[], bool]) -> tuple[State, list[Costs]] | Refusal:
        if link in self._unmeasured:
            return _UNMEASURED
        verdict = self._judge.sleep(state, link, self._most, has_time)
        if isinstance(verdict, Refusal) or self._at_any_price:
            return verdict
        woken = np.delete(verdict[0].awake > state.awake, link).any()
        return _DEARER if woken and self._watts(verdict[0]) <= self._watts(state) else verdict


def _plain(cost: float) -> float:
    """So that JSON has 25, and not 25.0."""
    return int(cost) if cost == int(cost) else float(cost)
