"""Link loads: what a network's counters tell, where nobody has measured a traffic matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lab.model.traffic import Stamps


@dataclass(frozen=True, eq=False)
class Loads:
    rates: NDArray[np.float64]
    """Mbit/s by [period, arc]. Arc `2 * link` leaves the link's first end, and the next one comes back."""
    labels: tuple[str, ...] = ()
    """Each period's time as its file gave it, where it gave one."""
    unmeasured: frozenset[int] = frozenset()
    """The links of which a direction has no reading at all. Their rates are a guess."""
    stamps: Stamps | None = None
    """None unless the file tells."""

    def __len__(self) -> int:
        return len(self.rates)
