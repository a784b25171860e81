"""Each pair's one-way propagation delay along the kernels' routes, beside that under `spf`."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from lab.model.arrays import widened
from lab.model.result import Delay, PairDelay
from lab.model.traffic import Matrix
from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology

_DIGITS = 9


class PairDelays:
    """Matrices are seconds by [source, target], and infinite where the routes lose traffic."""

    def __init__(self, topology: Topology, without: LinkSet = frozenset()) -> None:
        self._spf = _spf_delays(topology, without)
        self._total, self._worst, self._readings = (np.zeros_like(self._spf) for _ in range(3))

    def follow(self, topology: Topology, without: LinkSet) -> None:
        """The network has changed. What was taken in stays."""
        self._spf = _spf_delays(topology, without)
        figures = self._total, self._worst, self._readings
        self._total, self._worst, self._readings = (widened(each, self._spf.shape) for each in figures)

    def add(self, delays: Floats, demand: Matrix) -> Delay:
        """Take in one interval, and sum it up."""
        served = np.isfinite(delays) & np.isfinite(self._spf) & ~np.eye(len(delays), dtype=bool)
        if not served.any():
            return Delay()
        self._total[served] += delays[served]
        self._worst[served] = np.maximum(self._worst[served], delays[served])
        self._readings += served
        weights = demand[served] if demand[served].any() else None
        actual, spf = delays[served], self._spf[served]
        figures = np.average(actual, weights=weights), actual.max(), np.average(spf, weights=weights), spf.max()
        return Delay(*(round(float(figure), _DIGITS) for figure in figures))

    def pairs(self, names: Sequence[str]) -> list[PairDelay]:
        """Those that were served in any interval, and are still connected."""
        figures = np.stack([self._total / np.maximum(self._readings, 1), self._worst, self._spf], axis=-1)
        return [
            PairDelay(names[source], names[target], *figures[source, target].round(_DIGITS).tolist())
            for source, target in np.argwhere(self._readings * np.isfinite(self._spf)).tolist()
        ]


def overall_delay(intervals: Sequence[Delay]) -> Delay | None:
    if not intervals:
        return None
    return Delay(
        mean=round(fmean(at.mean for at in intervals), _DIGITS),
        max=max(at.max for at in intervals),
        spf_mean=round(fmean(at.spf_mean for at in intervals), _DIGITS),
        spf_max=max(at.spf_max for at in intervals),
    )


def _spf_delays(topology: Topology, without: LinkSet) -> Floats:
    """A router's delay to a target is the mean over its equal-cost next hops."""
    paths, shortest = shortest_paths(topology, without), distances(topology, without)
    hops = Hops.of(topology, paths.weights[:, : len(topology.routers)])
    delays = hops.mean(topology.delay[hops.arc]).reshape(shortest.shape)
    return np.where(np.isfinite(shortest), delays, np.inf)
