"""What `routerlab advise` takes on large networks, from five-minute loads that are made up."""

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
    ring = [(f"r{index}", f"r{(index + 1) % 240}") for index in range(240)]
    leaf_spine = [(f"leaf{leaf}", f"spine{spine}") for leaf in range(24) for spine in range(6)]
    rows = [_row("ring", ring, _DAY), _row("leaf-spine", leaf_spine, _DAY)]
    if not report.quick:
        rows += [_row("SWITCH", report.data / "switch/topology.csv", _WEEK), _row("Europe", "backbone:europe", _DAY)]
    report.table("Advice at size", rows)


def _row(name: str, spec: str | Path | list[tuple[str, str]], periods: int) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(spec, list):
            links, spec = spec, Path(folder, "network.csv")
            spec.write_text("source,target,capacity\n" + "".join(f"{near},{far},10G\n" for near, far in links))
        loads, network = Path(folder, "loads.csv"), read_network(spec).network
        _write_loads(loads, network, periods)
        # A process of its own, so that its peak memory is this network's alone.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory = pool.apply(_measure, (["advise", str(spec), "--loads", str(loads), "--out", folder],))
        advice = msgspec.json.decode(Path(folder, "advice.json").read_bytes(), type=Advice)
    return {
        "network": name,
        "routers": len(network.routers),
        "links": len(network.links),
        "periods": periods,
        "CPU s": seconds,
        "memory MB": memory,
        "fixed plan": len(advice.fixed_plan),
        "not judged": sum((link.reason or "").startswith("time_limit") for link in advice.links),
    }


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
