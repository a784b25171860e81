"""What the logs cost: the routers' CPU after a cut, the bytes for each route change, and the time to filter them."""

import asyncio
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from lab import Lab
from lab.logs.files import LAB, LogReader
from routerd.routing.topology import Floats
from scripts.figures import Report

_SCHEME = Path(__file__).with_name("_timed_logging.py")
_SECOND = 1.0
_CUTS = 7
_LINES = 1_000_000
_REPEATS = 3
_FILTERS = ("--event link.failed", "--router Berlin", "--level warning", "--link Berlin Leipzig", "-n 20")


def run(report: Report) -> None:
    with TemporaryDirectory() as scratch:
        folders = {network: Path(scratch, network) for network in ("abilene", "sndlib:germany50")}
        rows = [asyncio.run(_cuts(network, folder)) for network, folder in folders.items()]
        report.table("A cut, summed over the daemons", rows)
        large = _repeated(folders["sndlib:germany50"], Path(scratch, "large"), _LINES // 10 if report.quick else _LINES)
        report.table("Filtering", [_filter(large, words) for words in _FILTERS])


async def _cuts(network: str, folder: Path) -> dict[str, object]:
    """What a quiet second costs, the asking included, is taken off."""
    costs, sizes, routes = [], 0, 0
    async with Lab(network, scheme=_SCHEME, logs=folder, check=False) as lab:
        reader = LogReader(folder)
        for link in lab.links[1 :: len(lab.links) // _CUTS][:_CUTS]:
            await lab.wait(2 * _SECOND)
            reader.scan()
            start = await _usage(lab)
            await lab.wait(_SECOND)
            rested = await _usage(lab)
            await lab.cut(*link)
            await lab.wait(_SECOND)
            costs.append((await _usage(lab) - rested) - (rested - start))
            lines = reader.scan()
            sizes += sum(map(len, lines.texts))
            routes += sum(len(record.get("routes", ())) for record in lines.records())
            await lab.restore(*link)
    return {
        "network": network,
        "CPU, ms": 1e3 * median(cpu for cpu, _ in costs),
        "of it for the log, %": 100 * median(logging / cpu for cpu, logging in costs),
        "bytes for each route or backup": round(sizes / routes),
    }


async def _usage(lab: Lab) -> Floats:
    """Seconds of CPU so far: in all, and for the log."""
    shown = [await lab.show(router, "scheme") for router in lab.routers]
    return np.array([[each["cpu"], each["logging"]] for each in shown]).sum(axis=0)


def _repeated(logs: Path, folder: Path, lines: int) -> Path:
    """The same story again and again, each time later."""
    folder.mkdir()
    records = LogReader(logs).read(lambda line: line.router != LAB)
    length = records[-1]["time"]
    with ExitStack() as stack:
        files = {file.stem: stack.enter_context((folder / file.name).open("w")) for file in logs.glob("*.jsonl")}
        for line in range(lines):
            turn, index = divmod(line, len(records))
            record = records[index]
            print(json.dumps(record | {"time": record["time"] + turn * length}), file=files[record["router"]])
    return folder


def _filter(folder: Path, words: str) -> dict[str, object]:
    seconds = []
    for _ in range(_REPEATS):
        before = sum(getrusage(RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "lab.cli", "logs", str(folder), *words.split()]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        seconds.append(sum(getrusage(RUSAGE_CHILDREN)[:2]) - before)
    megabytes = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
    return {"options": words, "MB": round(megabytes), "lines printed": printed.count(b"\n"), "CPU, s": median(seconds)}
