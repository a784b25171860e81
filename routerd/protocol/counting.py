"""Rates that come from counting few packets.

A pair that sends one packet in a sample on average reads as none, one or two. Flooded as they are, such readings make
steady traffic look as if it kept moving between pairs, and a planner then searches, and makes room, for nothing.
"""

from collections.abc import Collection, Mapping
from math import sqrt

from routerd.model.config import RouterId
from routerd.model.events import Measured

_STRAY_PACKETS = 10
_MEMORY = 16
"""Samples."""


def beyond_chance(new: float, old: float, packet: float) -> float:
    """How much more two rates differ than small counts do, where n packets vary by up to 2√n."""
    if abs(new - old) <= 2 * packet:
        return 0.0
    chance = min(2 * sqrt(max(new, old) * packet) + 2 * packet, _STRAY_PACKETS * packet)
    return max(abs(new - old) - chance, 0.0)


class DemandFilter:
    """Takes the total from each sample, and shares it among the destinations as the recent samples together did.

    A destination whose count is not what chance would make of that share gets its count, so a real change is not late.
    """

    def __init__(self) -> None:
        self._estimate: Mapping[RouterId, float] = {}
        self._evidence = 0.0
        """The sum of the rates that the shares rest on."""

    def smooth(self, sample: Measured) -> Measured:
        counted = {**dict.fromkeys(self._estimate, 0.0), **sample.demand}
        if not (sample.resolution and any(counted.values())):
            self._estimate, self._evidence = {}, 0.0
            return sample
        # Either all the traffic has grown or shrunk together, or a few destinations have changed by themselves.
        guesses = self._expected(counted, counted), self._estimate or counted
        steady = max((_like(counted, guess, sample.resolution) for guess in guesses), key=len)
        expected = self._expected(counted, steady)
        volume = sum(counted[to] for to in steady) or sample.resolution
        self._evidence = min(self._evidence, (_MEMORY - 1) * volume) + volume
        gain, least = volume / self._evidence, sample.resolution / _MEMORY**2
        estimate = counted | {to: expected[to] + gain * (counted[to] - expected[to]) for to in steady}
        self._estimate = {to: rate for to, rate in estimate.items() if rate > least}
        return Measured(sample.load, self._estimate, sample.resolution)

    def _expected(self, counted: Mapping[RouterId, float], steady: Collection[RouterId]) -> Mapping[RouterId, float]:
        """The last estimate, scaled to what the steady destinations now add up to."""
        if not (before := sum(self._estimate.get(to, 0.0) for to in steady)):
            return counted
        growth = sum(counted[to] for to in steady) / before
        return {to: growth * self._estimate.get(to, 0.0) for to in counted}


def _like(counted: Mapping[RouterId, float], expected: Mapping[RouterId, float], packet: float) -> list[RouterId]:
    return [to for to, rate in counted.items() if not beyond_chance(rate, expected.get(to, 0.0), packet)]
