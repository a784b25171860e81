"""Demand matrices that outlive a topology, and how to compare two that were counted in whole packets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from routerd.model.arrays import np
from routerd.model.config import RouterId
from routerd.routing.topology import Floats, Topology

_NOISE_IN_PACKETS = 2


class Axes(NamedTuple):
    """The lasting names of a matrix's rows and columns."""

    sources: tuple[RouterId, ...] = ()
    targets: tuple[int | str, ...] = ()

    @classmethod
    def union(cls, several: Sequence["Axes"]) -> "Axes":
        sources = dict.fromkeys(source for axes in several for source in axes.sources)
        targets = dict.fromkeys(target for axes in several for target in axes.targets)
        return cls(tuple(sources), tuple(targets))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.targets)


@dataclass(frozen=True, eq=False)
class Matrix:
    axes: Axes
    rates: Floats

    @classmethod
    def of(cls, topology: Topology, rates: Floats) -> "Matrix":
        """`rates` is by [source, target]. It may end with the columns of the routers."""
        return cls(Axes(tuple(topology.number), tuple(topology.target_of)[: rates.shape[1]]), rates)

    def on(self, axes: Axes) -> Floats:
        """A source or a target that this matrix lacks has no traffic."""
        if axes == self.axes:
            return self.rates
        rows, columns = _places(axes.sources, self.axes.sources), _places(axes.targets, self.axes.targets)
        return np.pad(self.rates, (0, 1))[np.ix_(rows, columns)]


def _places(wanted: Sequence[Hashable], held: Sequence[Hashable]) -> list[int]:
    """-1 for one that is not held."""
    place = {name: number for number, name in enumerate(held)}
    return [place.get(name, -1) for name in wanted]


class Noise:
    """A difference that counting can explain is no peak: the highest of many noisy readings is well above the rate."""

    def __init__(self, axes: Axes, resolutions: Floats | float = 0.0) -> None:
        self.axes = axes
        self._of_pair = _NOISE_IN_PACKETS * np.reshape(resolutions, (-1, 1))
        """By source."""

    def raised(self, old: Matrix, rates: Floats) -> Matrix:
        """With the higher rate of each pair. Routers that are absent keep theirs, as they may be back soon."""
        highest = Matrix(self.axes, self._highest(old.on(self.axes), rates))
        if old.axes == self.axes:
            return highest
        everyone = Axes.union([self.axes, old.axes])
        present = Matrix(self.axes, np.ones_like(rates)).on(everyone)
        return Matrix(everyone, np.where(present, highest.on(everyone), old.on(everyone)))

    def exceeds(self, first: Floats, second: Floats) -> bool:
        """For a pair, a source or the whole network. The noise in a sum of n rates is √n times that in one."""
        excess, routers = first - second, len(first)
        return bool(
            (excess > self._of_pair).any()
            or (excess.sum(axis=1, keepdims=True) > self._of_pair * routers**0.5).any()
            or excess.sum() > self._of_pair.max() * routers
        )

    def _highest(self, first: Floats, second: Floats) -> Floats:
        """Pairs that differ by mere noise go with their source's total, or else with the whole network's."""
        alike = np.abs(first - second) <= self._of_pair
        by_source = ((first - second) * alike).sum(axis=1, keepdims=True)
        stands_out = np.abs(by_source) > self._of_pair * len(first) ** 0.5
        first_is_higher = np.where(stands_out, by_source, by_source[~stands_out].sum()) > 0
        return np.where(alike, np.where(first_is_higher, first, second), np.maximum(first, second))
