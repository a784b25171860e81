"""What a process has cost, as the kernel counts it."""

import re
import time
from pathlib import Path


def pss_bytes(pid: int) -> int:
    """Proportional set size: a page that n processes share counts as 1/n."""
    return _bytes_in(f"/proc/{pid}/smaps_rollup", "Pss")


def available_bytes() -> int:
    """Of the whole machine, so its fall also shows what the kernel takes for a lab."""
    return _bytes_in("/proc/meminfo", "MemAvailable")


def cpu_seconds(pid: int) -> float:
    """Of all its threads, ended ones included. The number is what clock_getcpuclockid(3) would give."""
    return time.clock_gettime(~pid << 3 | 2)


def peak_megabytes() -> float:
    """Of this process. Unlike `ru_maxrss`, it is not inherited from the parent."""
    return _bytes_in("/proc/self/status", "VmHWM") / 1e6


def _bytes_in(file: str, field: str) -> int:
    return 1024 * int(re.findall(rf"^{field}:\s*(\d+) kB", Path(file).read_text(), re.MULTILINE)[0])
