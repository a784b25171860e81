"""Hundreds of real daemons under spf: start and memory beside FRR, and one daemon's start."""

import asyncio
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from lab.errors import LabFailure
from lab.formats import read_network
from scripts.benchmarks import sprint
from scripts.benchmarks._peers.trial import Job, measure
from scripts.benchmarks.peers import present_daemons, with_ospf_costs
from scripts.figures import Report

_LAUNCHES = 15
_MOST_FOR_FRR = 250
"""Routers."""
_FLOOR = "import asyncio, msgspec, sys; print('daemon.started', file=sys.stderr)"


def run(report: Report) -> None:
    report.table("A daemon as its own program", own_program())
    sources: list[str | Path] = ["gabriel:100/0" if report.quick else "gabriel:250/0"]
    if report.data_folder and not report.quick:
        sources.append(report.data / "topology-zoo/Kdl.graphml")
    rows = [report.usually(partial(start, source, report.out / "logs")) for source in sources]
    report.table("Start and memory of large labs", rows)


def start(source: str | Path, logs: Path) -> dict[str, object]:
    """Ours by the result's `convergence`, which waits for the lab's check of every route."""
    network = with_ospf_costs(read_network(source).network)
    row = asyncio.run(sprint.measure(network.name, network, logs, "spf"))
    if len(network.routers) > _MOST_FOR_FRR or "FRR" not in present_daemons():
        return row
    frr = measure(network, {"FRR": Job()})["FRR"]
    return row | {"FRR (s)": round(frr.starts[0].shortest, 1), "FRR's PSS (MB)": round(frr.megabytes, 1)}


def own_program() -> list[dict[str, object]]:
    """From the launch of `routerd`, alone in a new namespace, until it logs that it has started."""
    with TemporaryDirectory() as folder:
        config = Path(folder, "routerd.json")
        config.write_text('{"id": 1, "name": "alone", "key": "benchmark"}')
        programs = {
            "routerd": ("-m", "routerd.daemon", "--config", str(config)),
            "Python, asyncio and msgspec alone": ("-c", _FLOOR),
        }
        launches = [{name: _launch(*program) for name, program in programs.items()} for _ in range(_LAUNCHES)]
    return [{"code": name, "start (s)": median(launch[name] for launch in launches)} for name in programs]


def _launch(*arguments: str) -> float:
    command = ["unshare", "--map-root-user", "--net", sys.executable, *arguments]
    began, environment = time.monotonic(), dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as daemon:
        started = any("daemon.started" in line for line in daemon.stderr or ())
        seconds = time.monotonic() - began
        daemon.kill()
    if not started:
        raise LabFailure(f"python {' '.join(arguments)} did not start")
    return seconds
