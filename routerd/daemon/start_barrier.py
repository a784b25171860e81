"""Lets a parent fork many daemons that prepare their kernels a few at a time, and then all begin to route at once.

Preparing takes a lock that all network namespaces share, and a write to a sysctl spins until it is free. With hundreds
at it together, or beside routers that are already computing, the last would start a minute after the first.
"""

import os
import select

_AT_ONCE = 3
_PATIENCE = 1.0
"""Seconds. A daemon that fails before it is ready holds the others up for this long."""


class StartBarrier:
    def __init__(self) -> None:
        self._gate, self._latch = os.pipe()
        self._arrivals, self._arrive = os.pipe()
        self._poll = select.poll()
        self._poll.register(self._arrivals, select.POLLIN)
        self._preparing, self._is_open = 0, False

    def note_fork(self) -> None:
        """In the parent. Returns when there is room for the next daemon."""
        self._preparing += not self._is_open
        if self._preparing >= _AT_ONCE:
            self._await_one()

    def open(self) -> None:
        while self._preparing:
            self._await_one()
        self._is_open = True
        os.close(self._latch)

    def wait(self) -> None:
        """In a daemon whose kernel is prepared."""
        if not self._is_open:
            os.close(self._latch)
            os.write(self._arrive, b"!")
            os.read(self._gate, 1)  # returns when every copy of the other end is closed

    def _await_one(self) -> None:
        self._preparing -= 1
        if self._poll.poll(1000 * _PATIENCE):
            os.read(self._arrivals, 1)
