"""What `routerlab advise` takes for a week of five-minute loads on SWITCH, and for ten. The loads are made up."""

import multiprocessing
import tempfile
import time
from contextlib import redirect_stdout
from datetime import datetime, timedelta
from io import StringIO
from pathlib import Path

import msgspec
import numpy as np

from lab.cli.main import main
from lab.formats import read_network, read_traffic
from lab.model.advice import Advice
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from scripts.benchmarks._usage import peak_megabytes
from scripts.figures import Report

_WEEK, _DAY = 2016, 288
_START = datetime(2025, 3, 3)
_PATTERNS = 8


def run(report: Report) -> None:
    spec, rows = report.data / "switch/topology.csv", []
    for weeks in (1,) if report.quick else (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            loads = Path(folder, "loads.csv")
            _write_loads(loads, read_network(spec).network, weeks * _WEEK)
            # A process of its own, so that its peak memory is this file's alone.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, memory = pool.apply(_measure, (["advise", str(spec), "--loads", str(loads), "--out", folder],))
            advice = msgspec.json.decode(Path(folder, "advice.json").read_bytes(), type=Advice)
            rows.append(
                {
                    "periods": len(advice.periods),
                    "MB": loads.stat().st_size / 1e6,
                    "CPU s": seconds,
                    "memory MB": memory,
                    "links asleep": float(np.mean([len(period.asleep) for period in advice.periods])),
                    "always": len(advice.always_asleep),
                }
            )
    report.table("Advice for SWITCH", rows)


def _measure(arguments: list[str]) -> tuple[float, float]:
    with redirect_stdout(StringIO()):
        assert main(arguments) == 0
    return time.process_time(), peak_megabytes()


def _write_loads(path: Path, network: Network, periods: int) -> None:
    """A daily swing of four to one, over a mix of gravity matrices that changes with each period."""
    topology, random = topology_of(network), np.random.default_rng(0)
    matrices = (read_traffic("gravity", network, seed).traffic.matrices[0] for seed in range(_PATTERNS))
    patterns = np.array([spf_load(topology, matrix).ravel() for matrix in matrices])
    arcs = [
        f"{network.names[tail]},{network.names[head]}" for tail, head in zip(topology.tail, topology.head, strict=True)
    ]
    with path.open("w") as file:
        file.write("time,source,target,mbps\n")
        for period in range(periods):
            rates = (0.625 - 0.375 * np.cos(2 * np.pi * period / _DAY)) * random.dirichlet([1] * _PATTERNS) @ patterns
            moment = (_START + timedelta(minutes=5 * period)).isoformat()
            file.writelines(f"{moment},{arc},{rate:.4f}\n" for arc, rate in zip(arcs, rates.tolist(), strict=True))
