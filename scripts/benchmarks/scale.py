"""Hundreds of real daemons under spf: start and memory beside FRR, and one daemon's start."""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from lab.errors import LabFailure
from lab.formats import read_network
from lab.model.deployment import timers_for
from scripts.benchmarks._peers.trial import Job, measure
from scripts.benchmarks.peers import present_daemons, start_rows, with_ospf_costs
from scripts.figures import Report

_LAUNCHES = 15
_FLOOR = "import asyncio, msgspec, sys; print('daemon.started', file=sys.stderr)"


def run(report: Report) -> None:
    report.table("A daemon as its own program", own_program())
    present = present_daemons()
    cases = (
        {"gabriel:100/0": ["routerd", "FRR"]}
        if report.quick
        else {"gabriel:250/0": ["routerd", "FRR"], "gabriel:500/0": ["routerd"]}
    )
    rows = []
    for name, daemons in cases.items():
        network = with_ospf_costs(read_network(name).network)
        figures = measure(network, {daemon: Job() for daemon in daemons if daemon in present})
        rows += [row | {"hold (s)": timers_for(network).hold} for row in start_rows(len(network.routers), figures)]
    report.table("Start and memory of large labs", rows)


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
