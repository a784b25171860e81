"""Decides when measured traffic has changed enough to flood (RFC 3630, section 3)."""

from collections import deque
from collections.abc import Sequence
from itertools import repeat
from math import sqrt
from operator import sub
from typing import NamedTuple

from routerd.model.config import RouterId
from routerd.model.events import Measured
from routerd.protocol.counting import DemandFilter, beyond_chance
from routerd.protocol.lsa import Traffic

_CHANGE = 0.01
"""The least relative change that counts."""
_UTILIZATION_CHANGE = 0.05
_PRECISION = 1e-3
_BUSY = 0.4
_NOISE_MARGIN = 7.0
_NOISE_GAIN = 0.15
_FIRST_MEAN, _LATER_MEANS = 4, 32
"""Samples after which their mean may replace what was flooded."""


class _Change(NamedTuple):
    load: float
    demand: float


class FloodThreshold:
    """A sample is flooded when it stands out from the noise, which is learned from how samples differ in a row.

    The first to stand out has most likely straddled the change, so unless a link is busy the next goes in its place.
    One sample is a poor estimate, so the mean of those after it follows, if it differs.
    """

    def __init__(self, capacities: Sequence[float]) -> None:
        self._capacities, self._filter = capacities, DemandFilter()
        self._flooded = self._previous = Measured([0.0] * len(capacities), {})
        self._steps = deque([_Change(0.0, 0.0)], maxlen=3)
        self._noise = _Change(0.0, 0.0)
        self._since: list[Measured] = []
        self._mean_after = 1
        self._changing = False

    def consider(self, sample: Measured) -> Traffic | None:
        sample = self._filter.smooth(sample)
        sample = self._previous if sample == self._previous else sample  # so that steady traffic is held only once
        self._learn_noise(sample)
        moved = self._moved_links(sample)
        if moved or self._stands_out(sample, _NOISE_MARGIN):
            self._since, self._mean_after = [], _FIRST_MEAN
            self._changing = not self._changing and max(moved, default=0) < _BUSY
            return None if self._changing else self._flood(sample)
        self._changing = False
        self._since.append(sample)
        if len(self._since) < self._mean_after:
            return None
        mean, first = _mean(self._since), self._mean_after < _LATER_MEANS
        self._since, self._mean_after = [], _LATER_MEANS
        worthwhile = max(_change(mean, self._flooded)) > _PRECISION if first else self._stands_out(mean, 1.0)
        return self._flood(mean) if worthwhile else None

    def _learn_noise(self, sample: Measured) -> None:
        """A real change spans two steps at most, so the least of three in a row is noise."""
        self._steps.append(_change(sample, self._previous))
        self._previous = sample
        least = map(min, zip(*self._steps, strict=True))
        self._noise = _Change(*(old + _NOISE_GAIN * (new - old) for old, new in zip(self._noise, least, strict=True)))

    def _moved_links(self, sample: Measured) -> list[float]:
        """The utilization of each link whose load has moved far."""
        rates = zip(sample.load, self._flooded.load, self._capacities, strict=True)
        packet = max(sample.resolution, self._flooded.resolution)
        return [new / full for new, old, full in rates if abs(new - old) - 2 * packet > _step(new, old, full, packet)]

    def _stands_out(self, sample: Measured, margin: float) -> bool:
        changes = zip(_change(sample, self._flooded), self._noise, strict=True)
        return any(change > _CHANGE + min(margin * usual, 0.6) for change, usual in changes)

    def _flood(self, sample: Measured) -> Traffic:
        self._flooded = sample
        return Traffic.of(sample.load, sample.demand, self._previous.resolution)


def _change(new: Measured, old: Measured) -> _Change:
    if new == old:
        return _Change(0.0, 0.0)
    destinations = sorted({*new.demand, *old.demand})
    demands = ([sample.demand.get(destination, 0.0) for destination in destinations] for sample in (new, old))
    packet = max(new.resolution, old.resolution)
    return _Change(_relative(new.load, old.load, packet=packet), _relative(*demands, packet=packet))


def _step(new: float, old: float, capacity: float, packet: float) -> float:
    """How far a link's load must move to count, whatever the noise. The less room is left, the less that is."""
    load = max(new, old)
    if load < _BUSY * capacity:
        return _UTILIZATION_CHANGE * capacity + 3 * sqrt(load * packet)  # a count of n packets varies by about √n
    return min(_UTILIZATION_CHANGE * capacity, max((capacity - min(new, old)) / 4, _CHANGE * capacity))


def _relative(new: Sequence[float], old: Sequence[float], *, packet: float) -> float:
    total = max(sum(new), sum(old))
    distances = map(beyond_chance, new, old, repeat(packet)) if packet else map(abs, map(sub, new, old))
    return sum(distances) / total if total else 0.0


def _mean(samples: list[Measured]) -> Measured:
    if all(sample == samples[0] for sample in samples):
        return samples[0]
    demand: dict[RouterId, float] = {}
    for sample in samples:
        for destination, rate in sample.demand.items():
            demand[destination] = demand.get(destination, 0.0) + rate / len(samples)
    loads = zip(*(sample.load for sample in samples), strict=True)
    return Measured([sum(rates) / len(samples) for rates in loads], demand, samples[-1].resolution / len(samples))
