"""Ten minutes of saturated links and busy processors, in which no link fails. So no adjacency may be given up."""

import os
import subprocess
import sys
import time

from lab.model.network import Link, Network, Router
from scripts.benchmarks._peers.trial import Job, measure
from scripts.figures import Report

_RING = Network("ring", tuple(map(Router, "abcd")), tuple(Link((at, (at + 1) % 4)) for at in range(4)))
_LOOPS_A_CORE = 4
_BUSY_LOOP = "import time\nwhile time.monotonic() < {}: pass"


def run(report: Report) -> None:
    seconds = 30 if report.quick else 600
    command = [sys.executable, "-c", _BUSY_LOOP.format(time.monotonic() + 2 * seconds)]
    loops = [subprocess.Popen(command) for _ in range(_LOOPS_A_CORE * len(os.sched_getaffinity(0)))]
    try:
        report.table("False alarms", [saturated(seconds)])
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def saturated(seconds: float) -> dict[str, object]:
    losses = measure(_RING, {"routerd": Job(saturation=seconds)})["routerd"].losses
    return {"seconds": seconds, "load average": os.getloadavg()[1], "adjacencies lost": losses.total(), **losses}
