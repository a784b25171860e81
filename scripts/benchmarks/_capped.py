"""What a program costs, from its start to its end, under a cap on memory and time."""

import math
import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryFile
from typing import NamedTuple

from lab.errors import LabFailure

MOST_SECONDS, MOST_BYTES = 120, 4 << 30
_TIMED_OUT = 124
"""The exit status of timeout(1)."""


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float

    @classmethod
    def median(cls, costs: Sequence["Cost"]) -> "Cost":
        return cls(*map(median, zip(*costs, strict=True)))


def capped(*words: object) -> list[str]:
    return ["timeout", str(MOST_SECONDS), "prlimit", f"--as={MOST_BYTES}", *map(str, words)]


def cost_of(words: Sequence[object], folder: Path) -> Cost:
    """Infinite if time ran out. The memory is that of the largest process, and never less than this one's."""
    with TemporaryFile() as errors:
        began = time.monotonic()
        process = subprocess.Popen(
            capped(*words), cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=errors
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - began, os.waitstatus_to_exitcode(status)
        if process.returncode == _TIMED_OUT:
            return Cost(math.inf, math.inf, math.inf)
        if process.returncode:
            errors.seek(0)
            raise LabFailure(f"{' '.join(map(str, words))} failed: {errors.read().decode(errors='replace')[-500:]}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
