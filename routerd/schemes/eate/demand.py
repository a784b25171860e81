"""Which destinations have traffic, and how much, from counters that are noisy."""

from collections.abc import Mapping
from dataclasses import dataclass

from routerd.model.config import RouterId

_CONFIRMED = 3
"""Samples with traffic. The first may be partial, and by the third every router on the way has a whole one."""
_PATIENCE, _MOST_PATIENCE = 8, 1024
"""Silent samples that end a flow. Each return doubles them, so that a trickle does not come and go."""


@dataclass
class Demand:
    latest: float = 0.0
    mean: float = 0.0
    seen: int = 0
    streak: int = 0
    silent: int = 0
    patience: int = _PATIENCE

    @property
    def rate(self) -> float:
        """Errs on the high side, since it says how much room a move needs."""
        return max(self.latest, self.mean)

    @property
    def present(self) -> bool:
        return self.seen >= _CONFIRMED

    def measure(self, rate: float) -> None:
        self.latest = rate
        if rate:
            self.seen, self.streak, self.silent = self.seen + 1, self.streak + 1, 0
            self.mean += (rate - self.mean) / 2
            return
        self.streak, self.silent = 0, self.silent + 1
        if self.silent == self.patience:
            if self.present:
                self.patience = min(2 * self.patience, _MOST_PATIENCE)
            self.seen, self.mean = 0, 0.0


def track(demands: dict[RouterId, Demand], measured: Mapping[RouterId, float]) -> None:
    for destination, rate in measured.items():
        if rate and destination not in demands:
            demands[destination] = Demand()
    for destination, demand in demands.items():
        demand.measure(measured.get(destination, 0.0))
