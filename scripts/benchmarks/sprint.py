"""Large real labs with SPEED, until their links sleep: Interoute's 110 routers, and Sprint's 315."""

import asyncio
import time
from functools import partial
from pathlib import Path

from lab.emulator import Emulator
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.logs.files import clear_logs, read_logs
from lab.model.network import Network
from routerd.protocol.neighbor import TIMEOUTS
from scripts.benchmarks._resting import come_to_rest
from scripts.benchmarks._usage import available_bytes, cpu_seconds, pss_bytes
from scripts.figures import Report

_LIGHT_LOAD = "gravity:0.1"
_PATIENCE = 5
"""Recovery windows."""


async def measure(name: str, network: Path | Network, logs: Path, scheme: str = "speed") -> dict[str, object]:
    experiment = prepare(Options(network, scheme, traffic=_LIGHT_LOAD))
    injector, began = FaultInjector(lab := experiment.backend(_emptied(logs))), time.monotonic()
    assert isinstance(lab, Emulator)
    available = available_bytes()
    try:
        await lab.start()
        built = time.monotonic()
        await injector.converge()
        converged = time.monotonic()
        await injector.offer(experiment.traffic.matrices[0])
        if scheme == "spf":
            await injector.wait(experiment.timers.hold)  # The backups may come after time 0.
        else:
            await come_to_rest(injector, experiment.timers.hold, _PATIENCE * experiment.timers.recovery)
        pids = [router["pid"] for router in (await lab.status())["routers"] if router["pid"]]
        cpu, memory = sum(map(cpu_seconds, pids)), sum(map(pss_bytes, pids))
        packets = (await injector.finish()).packets
        taken = available - available_bytes()
    finally:
        ending = time.monotonic()
        await lab.stop()
    ended = time.monotonic()
    assert packets
    sleeps = [each.time for each in injector.timeline if each.kind == "asleep"]
    return {
        "network": name,
        "routers": len(experiment.network.routers),
        "links": len(experiment.network.links),
        "built (s)": round(built - began, 1),
        "converged (s)": round(converged - built, 1),
        "last sleep (s)": round(max(sleeps), 1) if sleeps else "",
        "in all (s)": round(converged - began + max(sleeps, default=0), 1),
        "taken down (s)": round(ended - ending, 1),
        "asleep": sum(injector.wiring.asleep(injector.state, link) for link in injector.wiring.links),
        "adjacencies dropped": sum(map(_is_timeout, read_logs(logs))),
        "packets": packets.sent,
        "lost": packets.sent - packets.received,
        "left unsent": packets.unsent,
        "violations": len(injector.violations),
        "CPU per router (s)": round(cpu / len(pids), 2),
        "PSS per router (MB)": round(memory / 1e6 / len(pids), 1),
        "the whole lab (GB)": round(taken / 1e9, 1),
    }


def _is_timeout(record: dict[str, object]) -> bool:
    return record["event"] == "neighbor.down" and record.get("reason") in TIMEOUTS


def _emptied(logs: Path) -> Path:
    logs.mkdir(parents=True, exist_ok=True)
    clear_logs(logs)
    return logs.resolve()


def run(report: Report) -> None:
    cases = {"Interoute": "topology-zoo/Interoute.gml", "Sprint": "rocketfuel/routers/1239"}
    names = ["Interoute"] if report.quick else list(cases)

    def once(name: str) -> dict[str, object]:
        return asyncio.run(measure(name, report.data.resolve() / cases[name], report.out / name))

    rows = [report.usually(partial(once, name)) for name in names]
    report.table("Large labs with SPEED", rows)
