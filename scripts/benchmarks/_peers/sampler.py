"""A sampling profiler for daemons that each run for a moment at a time, which tracing would slow beyond recognition."""

import os
import signal
from types import FrameType

TOGGLE = signal.SIGRTMIN  # the daemon has its own uses for SIGUSR1 and SIGUSR2
SUFFIX = ".samples"

_INTERVAL = 0.01
"""Seconds of this process's CPU time, the kernel's share included."""


def arm(file: str) -> None:
    """From one `TOGGLE` to the next, append a line to the file for each sample.

    Python takes a sample at its next call or loop, so what a function does after its last one counts for its caller.
    """

    def toggle(*_: object) -> None:
        interval = 0 if signal.getitimer(signal.ITIMER_PROF)[1] else _INTERVAL
        signal.setitimer(signal.ITIMER_PROF, interval, interval)

    def sample(_: int, frame: FrameType | None) -> None:
        os.write(output, f"{_owner(frame)}\n".encode())

    output = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    signal.signal(signal.SIGPROF, sample)
    signal.signal(TOGGLE, toggle)


def _owner(frame: FrameType | None) -> str:
    """The innermost module of routerd on the stack, or asyncio. Other libraries count for their caller."""
    while frame:
        module: str = frame.f_globals.get("__name__", "")
        if module.startswith("asyncio"):
            return "asyncio"
        if module.startswith("routerd."):
            return module
        frame = frame.f_back
    return "the rest"
