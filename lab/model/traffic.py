"""Traffic: a series of demand matrices."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[np.float64]
"""Mbit/s by [source, target], with a zero diagonal."""


@dataclass(frozen=True, eq=False)
class Traffic:
    matrices: NDArray[np.float64]
    """[interval, source, target]."""
    labels: tuple[str, ...] = ()
    """Each matrix's time as its file gave it, where it gave one."""

    def __len__(self) -> int:
        return len(self.matrices)

    def scaled(self, factor: float) -> "Traffic":
        return Traffic(self.matrices * factor, self.labels)

    def sliced(self, which: slice) -> "Traffic":
        return Traffic(self.matrices[which], self.labels[which])
