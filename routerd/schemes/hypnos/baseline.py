"""The loads that links would carry if all were awake, which is what the rule needs and a sleeping link hides.

They are measured while every link is awake. From then on they are scaled with the traffic that enters the network,
which no sleep changes. If the traffic takes another pattern, scaling cannot follow it, and they are measured again.
"""

from dataclasses import dataclass

import numpy as np

from routerd.model.config import Timers
from routerd.routing.plan import Plan
from routerd.routing.topology import Floats

_NOISE = 0.05
"""Traffic that differs by less than this share is the same."""
_ROUGH = 0.1
"""The further allowance for the traffic that leaves at each router."""
_UNLIKE = 0.5
"""A pattern that differs by this share is measured again at once."""
_SETTLING, _LONGEST_WAIT = 4, 8
"""Samples until every router has flooded a change, and the most to wait for traffic that keeps changing."""
_PATIENCE = 4
"""Other patterns are measured once they have lasted this many times as long as it takes a link to wake and sleep."""


@dataclass(frozen=True, eq=False)
class Reading:
    load: Floats
    """Mbit/s by arc."""
    entering: Floats
    """Mbit/s by router."""
    plan: Plan

    @property
    def leaving(self) -> Floats:
        """Mbit/s by router. It is a difference of loads that were flooded at different times, and so is rough."""
        topology = self.plan.topology
        arrived, departed = (np.bincount(end, self.load, len(self.entering)) for end in (topology.head, topology.tail))
        return np.maximum(self.entering + arrived - departed, 0)

    def differs_from(self, other: "Reading") -> bool:
        return max(_distance(self.load, other.load), _distance(self.entering, other.entering)) > _NOISE


class Baseline:
    """It numbers links as one topology does, and lasts as long."""

    def __init__(self, timers: Timers, now: float) -> None:
        self.load: Floats | None = None
        """Mbit/s by arc. None asks that every link wake."""
        self._timers = timers
        self._measured: Reading | None = None
        self._first_since_sleep: Reading | None = None
        self._steady: Reading | None = None
        self._steady_since = self._rerouted_at = self._judged_at = now

    def forget(self) -> None:
        self.load = self._measured = self._first_since_sleep = None

    def follow(self, reading: Reading, now: float, crowded: bool) -> None:
        """`crowded` says that some link has no room left."""
        if self._steady is None or reading.plan.avoided != self._steady.plan.avoided:
            self._steady, self._steady_since, self._rerouted_at = reading, now, now
            self._first_since_sleep = None
        elif reading.differs_from(self._steady):
            self._steady, self._steady_since = reading, now
        settling, longest = _SETTLING * self._timers.sample, _LONGEST_WAIT * self._timers.sample
        if not reading.load.any():  # the budget would have no bound, and the first loads may be on their way
            settling = longest
        if now < min(self._steady_since + settling, max(self._judged_at, self._rerouted_at) + longest):
            return
        self._judged_at = now
        if reading.plan.avoided:
            self._scale(reading, now, crowded)
        elif self._measured is None or reading.differs_from(self._measured):
            self.load, self._measured = reading.load, reading
        else:
            self.load = self._measured.load

    def _scale(self, reading: Reading, now: float, crowded: bool) -> None:
        if self.load is None or self._measured is None:
            return
        first = self._first_since_sleep = self._first_since_sleep or reading
        # What enters and leaves also shows a change that came while links were going to sleep.
        shift = max(
            _shift(reading.load, first.load),
            _shift(reading.entering, self._measured.entering),
            _shift(reading.leaving, self._measured.leaving) - _ROUGH,
        )
        lasting = now >= self._steady_since + _PATIENCE * (self._timers.wake + self._timers.hold)
        if shift > (_NOISE if lasting or crowded else _UNLIKE):
            self.forget()
        elif total := self._measured.entering.sum():
            scaled = self._measured.load * reading.entering.sum() / total
            if _distance(scaled, self.load) > _NOISE:
                self.load = scaled


def _distance(new: Floats, old: Floats) -> float:
    """As a share of the larger total."""
    total = max(new.sum(), old.sum())
    return float(np.abs(new - old).sum() / total) if total else 0.0


def _shift(new: Floats, old: Floats) -> float:
    """The share of `new` that lies elsewhere than it would if it were a multiple of `old`."""
    if not (new.any() and old.any()):
        return float(new.any())
    return _distance(new / new.sum(), old / old.sum()) / 2
