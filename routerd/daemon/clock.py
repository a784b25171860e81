"""The router's clock, which stands still while the daemon is kept waiting for a processor.

Routers that share too few processors would otherwise take each other for dead and resend what was never lost, and
the work of repairing that starves them further. On this clock their timers stretch with the load instead: changes are
gathered for longer, and silence counts only while this router could have listened.
"""

import os
import time
from contextlib import suppress

_NOTICEABLE = 0.002
"""Seconds. Shorter waits are let pass, so that a router at ease keeps the time of the wall."""


class Clock:
    def __init__(self) -> None:
        self.behind = 0.0
        """Seconds behind `time.monotonic`."""
        self._statistics: int | None = None
        with suppress(OSError):  # a kernel that keeps none
            self._statistics = os.open("/proc/thread-self/schedstat", os.O_RDONLY)
        self._waited = self._read_waited()
        self._now = time.monotonic()

    def now(self) -> float:
        wall = time.monotonic()
        before, self._waited = self._waited, self._read_waited()
        if self._waited - before > _NOTICEABLE:
            self.behind += self._waited - before
        self._now = max(self._now, wall - self.behind)
        return self._now

    def close(self) -> None:
        if self._statistics is not None:
            os.close(self._statistics)

    def _read_waited(self) -> float:
        return 0.0 if self._statistics is None else int(os.pread(self._statistics, 80, 0).split()[1]) / 1e9
