"""What a link costs: a blend of energy and delay (equation 4)."""

from dataclasses import dataclass

import numpy as np

from routerd.routing.topology import Floats

_KNEE = 0.95
"""The utilization past which the delay term goes on as its own Taylor parabola, finite at and above capacity."""


@dataclass(frozen=True, eq=False)
class LinkCost:
    """w · x² / (C · Cmax) + (1 − w) · x / (C − x), for arcs of the given capacities."""

    capacity: Floats
    largest: float
    """Cmax, the largest capacity in the network."""
    energy_weight: float

    def value(self, load: Floats) -> Floats:
        return self._blend(load**2, self.delay(load))

    def slope(self, load: Floats) -> Floats:
        spare, excess = self._around_knee(load)
        return self._blend(2 * load, self.capacity / spare**2 * (1 + 2 * excess))

    def curvature(self, load: Floats) -> Floats:
        spare, _ = self._around_knee(load)
        return self._blend(2.0, 2 * self.capacity / spare**3)

    def energy(self, load: Floats) -> Floats:
        """x² / C, in Mbit/s."""
        return load**2 / self.capacity

    def delay(self, load: Floats) -> Floats:
        """The mean length of an M/M/1 queue, in packets."""
        spare, excess = self._around_knee(load)
        return self.capacity / spare * (1 + excess + excess**2) - 1

    def _around_knee(self, load: Floats) -> tuple[Floats, Floats]:
        """The capacity left at the lower of the load and the knee, and the load past the knee as a share of that."""
        below = np.minimum(load, _KNEE * self.capacity)
        spare = self.capacity - below
        return spare, (load - below) / spare

    def _blend(self, square: Floats | float, delay: Floats) -> Floats:
        return self.energy_weight * square / (self.capacity * self.largest) + (1 - self.energy_weight) * delay
