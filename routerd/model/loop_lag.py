"""Notices when the router is short of CPU, so that it can slow down where it would otherwise make things worse."""

import math

from routerd.model.config import Timers


class LoopLag:
    """A starved router retransmits what is merely queued, and gives up neighbors that are merely slow. Both make more
    work for all. So its timers stretch with `lag`: how late it has recently been polled, beyond ordinary jitter."""

    def __init__(self, timers: Timers) -> None:
        self.lag = 0.0
        self._jitter, self._most, self._memory = timers.retransmit / 2, 2 * timers.dead, timers.dead
        self._measured_at = 0.0

    def observe(self, deadline: float, now: float) -> None:
        late = min(now - deadline - self._jitter, self._most)
        if self.lag or late > 0:
            faded = self.lag * math.exp((self._measured_at - now) / self._memory) if self.lag > 1e-3 else 0.0
            # One long stall is a pause and no shortage. Timers stretched by all of it would hold up the recovery.
            self.lag, self._measured_at = max(min(late, self._memory / 2 + 2 * faded), faded), now
