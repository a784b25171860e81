"""Traffic: a series of demand matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from lab.model.network import ANY_EXIT as ANY_EXIT
from lab.model.network import EXIT as EXIT
from routerd.model.arrays import Floats, np
from routerd.routing.topology import Topology

Matrix: TypeAlias = Floats
"""Mbit/s by [source, target], with a zero diagonal. One more column, if there is one, is for the nearest exit."""
Stamps: TypeAlias = Literal["start", "end"]
"""Which end of its period a time marks."""


@dataclass(frozen=True, eq=False)
class Traffic:
    matrices: Floats
    """[interval, source, target]."""
    labels: tuple[str, ...] = ()
    """Each matrix's time as its file gave it, where it gave one."""
    to_exit: Floats | None = None
    """Mbit/s toward the nearest exit, by [interval, source]. None if there is no such traffic."""
    stamps: Stamps | None = None
    """None unless the file tells."""
    spf_peaks: dict[Topology, float] = field(default_factory=dict, init=False, repr=False)
    """What `spf_peak` has found. On thousands of routers it takes seconds."""

    def __len__(self) -> int:
        return len(self.matrices)

    @property
    def totals(self) -> Floats:
        """Mbit/s in each interval."""
        totals: Floats = self.matrices.sum(axis=(1, 2))
        return totals if self.to_exit is None else totals + self.to_exit.sum(axis=1)

    def matrix(self, interval: int) -> Matrix:
        """With the column for the exits, if any traffic has them as its target."""
        if self.to_exit is None:
            matrix: Matrix = self.matrices[interval]
            return matrix
        return np.column_stack([self.matrices[interval], self.to_exit[interval]])

    def __iter__(self) -> Iterator[Matrix]:
        return map(self.matrix, range(len(self)))

    @property
    def heaviest(self) -> Matrix:
        return self.matrix(int(np.argmax(self.totals)))

    def scaled(self, factor: float) -> "Traffic":
        if factor == 1:
            return self
        to_exit = None if self.to_exit is None else self.to_exit * factor
        scaled = replace(self, matrices=self.matrices * factor, to_exit=to_exit)
        scaled.spf_peaks.update((topology, peak * factor) for topology, peak in self.spf_peaks.items())
        return scaled

    def sliced(self, which: slice) -> "Traffic":
        to_exit = None if self.to_exit is None else self.to_exit[which]
        return replace(self, matrices=self.matrices[which], labels=self.labels[which], to_exit=to_exit)

    def only(self, routers: Sequence[int]) -> "Traffic":
        """As `Network.only`."""
        to_exit = None if self.to_exit is None else self.to_exit[:, routers]
        return replace(self, matrices=self.matrices[np.ix_(range(len(self)), routers, routers)], to_exit=to_exit)


def with_exit_column(matrix: Matrix) -> Matrix:
    size, targets = matrix.shape
    return matrix if targets > size else np.pad(matrix, [(0, 0), (0, 1)])
