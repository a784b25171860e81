"""How many processors this process may keep busy, which in a container is often fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cpus(root: Path = Path("/")) -> int:
    """The least of its CPU affinity and the quotas of its control groups, rounded down, and at least 1."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min([cores, *map(_quota, _control_groups(root))])))


def _control_groups(root: Path) -> Iterator[Path]:
    """Our own and all above it, since each one's quota binds. A container may see only the top of that path."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):  # version 2 names no controller
            own = Path(group.lstrip("/"))
            for mount in {controllers, controllers and "cpu", ""}:
                yield from (root / "sys/fs/cgroup" / mount / folder for folder in (own, *own.parents))


def _quota(group: Path) -> float:
    """In processors. Without a limit, version 2 says `max` and version 1 says -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
