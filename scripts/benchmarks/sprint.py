"""Large real labs with SPEED: Interoute's 110 routers, and Sprint's 315."""

import asyncio
import os
import re
import time
from pathlib import Path

from lab.emulator import Emulator
from lab.experiment.backend import Backend
from lab.experiment.logs import read_logs
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from routerd.protocol.neighbor import SILENT
from scripts.figures import Report

_LIGHT_LOAD = "gravity:0.1"


def _usage(pid: int) -> tuple[float, float]:
    """Seconds of CPU, and megabytes of proportional set size."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    memory = re.search(r"^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)
    assert memory
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), int(memory[1]) / 1024


async def measure(name: str, network: Path, seconds: float, out: Path) -> dict[str, object]:
    usage: list[tuple[float, float]] = []

    async def weigh_daemons(backend: Backend, _interval: int) -> None:
        assert isinstance(backend, Emulator)
        usage.extend(_usage(router["pid"]) for router in (await backend.status())["routers"] if router["pid"])

    started = time.time()
    experiment = prepare(Options(network, "speed", traffic=_LIGHT_LOAD, matrices="0:1", step=seconds))
    result = await run_experiment(experiment, out, observe=weigh_daemons)
    assert result.packets
    sleeps = [happening.time for happening in result.timeline if happening.kind == "asleep"]
    return {
        "network": name,
        "routers": len(result.network.routers),
        "links": len(result.network.links),
        "built in s": round(result.origin - result.convergence - started, 1),
        "converged in s": round(result.convergence, 1),
        "asleep": len(result.intervals[-1].asleep),
        "last sleep at s": round(max(sleeps, default=0.0), 1),
        "adjacencies dropped": sum(map(_is_timeout, read_logs(out / "logs"))),
        "packets": result.packets.sent,
        "lost": result.packets.lost,
        "violations": len(result.violations),
        "CPU s a daemon": round(sum(cpu for cpu, _ in usage) / len(usage), 2),
        "MB a daemon": round(sum(memory for _, memory in usage) / len(usage), 1),
        "generator kept up": not any("keep up" in notice for notice in result.notices),
    }


def _is_timeout(record: dict[str, object]) -> bool:
    return record["event"] == "neighbor.down" and record.get("reason") == SILENT


def run(report: Report) -> None:
    cases = [("Interoute", "topology-zoo/Interoute.gml", 30.0), ("Sprint", "rocketfuel/routers/1239", 400.0)]
    for name, file, seconds in cases[:1] if report.quick else cases:
        row = asyncio.run(measure(name, report.data / file, seconds, report.out / name))
        report.table(f"{name} on Mininet", [row])
