"""Telling the generator's lost packets from those that are still on their way, and from other programs' packets."""

from collections import OrderedDict
from collections.abc import Sequence
from math import inf

_GRACE = 1.0
"""Seconds for which a kernel's discard waits for the generator to miss a packet, beyond the time in flight."""


class InFlight:
    """A packet that has not arrived is in flight until `transit` seconds have passed, and lost from then on."""

    def __init__(self, transit: float) -> None:
        self.transit = transit
        self._sent_at: OrderedDict[bytes, float] = OrderedDict()

    def sent(self, serial: bytes, now: float) -> None:
        if self.transit:
            self._sent_at[serial] = now

    def arrived(self, serial: bytes) -> None:
        self._sent_at.pop(serial, None)

    def count(self, now: float) -> int:
        while self._sent_at and next(iter(self._sent_at.values())) < now - self.transit:
            self._sent_at.popitem(last=False)
        return len(self._sent_at)


class Discards:
    """The kernels count all that they discard, and traceroute makes TTLs expire on purpose.

    So a discard counts only once the generator has missed a packet for it.
    """

    def __init__(self, transit: float) -> None:
        self.transit = transit
        self._by_kernels, self._missing = [0, 0], 0
        self._unmatched, self._matched = [0, 0], [0, 0]
        self._latest = -inf

    def update(self, by_kernels: Sequence[int], missing: int, now: float) -> tuple[int, int]:
        """Totals go in and come out. `missing` must have been read first, and leaves out what shapers account for."""
        newly_missing, self._missing = max(missing - self._missing, 0), missing
        stale = now > self._latest + self.transit + _GRACE and not newly_missing
        for cause, total in enumerate(by_kernels):
            if (new := total - self._by_kernels[cause]) > 0:
                self._latest = now
            waiting = max(new, 0) + (0 if stale else self._unmatched[cause])
            matched = min(waiting, newly_missing)
            newly_missing -= matched
            self._by_kernels[cause], self._unmatched[cause] = total, waiting - matched
            self._matched[cause] += matched
        return self._matched[0], self._matched[1]
