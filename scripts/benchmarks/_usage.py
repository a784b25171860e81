"""What a process has cost, as the kernel counts it."""

import re
import time
from pathlib import Path


def pss_bytes(pid: int) -> int:
    """Proportional set size: a page that n processes share counts as 1/n."""
    return 1024 * int(re.findall(r"^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)[0])


def available_bytes() -> int:
    """Of the whole machine, so its fall also shows what the kernel takes for a lab."""
    return 1024 * int(re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())[0])


def cpu_seconds(pid: int) -> float:
    """Of all its threads, ended ones included. The number is what clock_getcpuclockid(3) would give."""
    return time.clock_gettime(~pid << 3 | 2)


def peak_megabytes() -> float:
    """Of this process. Unlike `ru_maxrss`, it is not inherited from the parent."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
