"""How a lab's processes share the machine's processors. Whatever the kernel refuses is done without."""

import ctypes
import math
import os
import platform
import struct
import time
from contextlib import suppress
from pathlib import Path

from lab.backend import ProcessorTime

_FIRST = -10
_JOINT_WEIGHT = 4
"""All daemons together get the processor time of so many ordinary processes. The generator must not wait for them."""
_PORTS_PER_PLAN = 20
"""Flooding over about so many ports costs as much as the planning that every router does."""

_SHORT_TURN_NS, _LONG_TURN_NS = 100_000, 50_000_000
_PR_SET_TIMERSLACK = 29
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_ATTRIBUTES = struct.Struct("=IIQiIQQQ")
"""struct sched_attr: size, policy, flags, niceness, priority, runtime, deadline and period."""


class ProcessorClock:
    """A process's threads together, from their `schedstat` files (proc(5))."""

    def __init__(self, pid: int) -> None:
        self._threads = Path(f"/proc/{pid}/task")
        self._ran, self._unmoved_since = 0, time.monotonic()

    def read(self) -> ProcessorTime | None:
        ran = waited = 0
        try:
            threads = list(self._threads.iterdir())
            for thread in threads:
                on_processor, in_queue, _ = map(int, (thread / "schedstat").read_bytes().split())
                ran, waited = ran + on_processor, waited + in_queue
            if ran != self._ran:
                self._ran, self._unmoved_since = ran, time.monotonic()
            elif any((thread / "stat").read_bytes().rpartition(b") ")[2].startswith(b"R") for thread in threads):
                waited += round(1e9 * (time.monotonic() - self._unmoved_since))  # a wait is booked only when it ends
        except (OSError, ValueError):
            return None
        return ProcessorTime(ran / 1e9, waited / 1e9)


def go_first() -> None:
    """Rank this process ahead of ordinary ones."""
    with suppress(OSError):
        os.setsid()
        os.setpriority(os.PRIO_PROCESS, 0, _FIRST)
        Path("/proc/self/autogroup").write_text(str(_FIRST))  # some kernels rank sessions before processes


def niceness_for(routers: int, ports: int) -> int:
    """A router with many neighbors has the most to do, and all of them wait for it, so it gets a larger share."""
    return max(0, min(19, _steps(routers / _JOINT_WEIGHT)) - _steps(1 + ports / _PORTS_PER_PLAN))


def _steps(ratio: float) -> int:
    """Each step of niceness divides a process's share by 1.25."""
    return round(math.log(ratio, 1.25))


def take_long_turns() -> None:
    """Let this process's children finish a piece of work once they have a processor.

    Among hundreds of busy daemons each turn begins with cold caches, and one that is interrupted may hold a lock of
    the kernel's. The length of a turn needs Linux 6.12.
    """
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    _ask_for_turns(os.SCHED_BATCH, _LONG_TURN_NS)


def wake_promptly() -> None:
    """Let this process have a processor as soon as its timer is due. With short turns it preempts the others."""
    ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1))
    _ask_for_turns(os.SCHED_OTHER, _SHORT_TURN_NS)


def _ask_for_turns(policy: int, nanoseconds: int) -> None:
    if call := _SCHED_SETATTR.get(platform.machine()):
        attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, policy, 0, os.nice(0), 0, nanoseconds, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), ctypes.c_long(0), attributes, ctypes.c_long(0))
