"""Every command and every call of `Lab`, on a small input and on ten times that, in shapes that nothing was tuned to.

This process imports little, because its memory would count as that of its children.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from urllib.request import ProxyHandler, build_opener

from lab.errors import LabFailure
from scripts.benchmarks._capped import Cost, capped, cost_of
from scripts.benchmarks._shapes import SHAPES, write_network
from scripts.figures import Report

_ROUTERLAB = Path(sys.executable).with_name("routerlab")
_ROUTERS_IN_FILES, _ROUTERS_IN_LABS = 400, 12
_LOG_LINES = 100_000
_GROWTH = 10
_UNITS = "s", "CPU s", "MB"
_SMALLEST_TEST = """
async def test_delivers(routerlab):
    async with routerlab("network.yaml") as lab:
        assert lab.delivers
"""
_SIMULATED = "network.yaml --sim --traffic gravity:0.1 --step 5"

_Costs = Iterator[tuple[str, Cost]]


class Bench:
    """A folder with a network of one shape and size."""

    def __init__(self, folder: Path, shape: str, routers: int, runs: int) -> None:
        self.folder, self.routers, self.runs = folder, routers, runs
        links = SHAPES[shape](routers)
        write_network(folder / "network.yaml", links)
        write_network(folder / "edited.yaml", [*links, links[-1]])
        near, neighbor = links[0]
        self._words = {"LAB": folder.name, "A": f"r{near}", "B": f"r{neighbor}", "FAR": f"r{max(map(max, links))}"}

    def once(self, line: str) -> tuple[str, Cost]:
        return line, cost_of([_ROUTERLAB, *(self._words.get(word, word) for word in line.split())], self.folder)

    def usually(self, *lines: str) -> _Costs:
        """All in turn, again and again, so that one may undo what the last did."""
        rounds = [dict(map(self.once, lines)) for _ in range(self.runs)]
        return ((line, Cost.median([costs[line] for costs in rounds])) for line in lines)


def run(report: Report) -> None:
    runs, shapes = (1, ["ring"]) if report.quick else (3, list(SHAPES))
    report.table("Fixed costs", _rows(fixed_costs, "ring", [3], runs))
    report.table("Logs", _rows(logs, "ring", _small_and_large(_ROUTERS_IN_LABS), runs))
    for title, measure, routers, repeats in (
        ("Files", files, _ROUTERS_IN_FILES, runs),
        ("Runs in the simulator", simulated, _ROUTERS_IN_LABS, 1),
        ("A lab that is up", staying, _ROUTERS_IN_LABS, runs),
        ("Lab in the simulator", partial(lab_calls, "sim"), _ROUTERS_IN_LABS, 1),
        ("Lab on Mininet", partial(lab_calls, "mininet"), _ROUTERS_IN_LABS, 1),
    ):
        sizes = _small_and_large(routers)
        report.table(title, [row for shape in shapes for row in _rows(measure, shape, sizes, repeats)])


def _small_and_large(routers: int) -> list[int]:
    return [routers, _GROWTH * routers]


def _rows(measure: Callable[[Bench], _Costs], shape: str, sizes: Sequence[int], runs: int) -> list[dict[str, object]]:
    rows: dict[str, dict[str, object]] = {}
    for size, routers in zip(("small", "large"), sizes, strict=False):
        with tempfile.TemporaryDirectory(prefix="bench-") as folder:
            for what, cost in measure(Bench(Path(folder), shape, routers, runs)):
                row = rows.setdefault(what, {"what": what, "shape": shape})
                row |= {f"{size}, {unit}": value for unit, value in zip(_UNITS, cost, strict=True) if value}
    return list(rows.values())


def fixed_costs(bench: Bench) -> _Costs:
    yield from bench.usually("--version", "--help", "run --help", "ls", "networks", "doctor", "check abilene")
    (bench.folder / "test_smallest.py").write_text(_SMALLEST_TEST)
    for backend in ("sim", "mininet"):
        pytest = [sys.executable, "-m", "pytest", "--lab-backend", backend]
        yield f"the smallest test, {backend}", Cost.median([cost_of(pytest, bench.folder) for _ in range(bench.runs)])


def files(bench: Bench) -> _Costs:
    yield from bench.usually("check network.yaml", "draw network.yaml --out -")


def logs(bench: Bench) -> _Costs:
    """Those of a small run, told again and again by more routers."""
    _write_logs(bench)
    yield from bench.usually("logs ./long", "logs ./long --json", "logs ./long --event link.awake", "logs ./long -n 10")


def _write_logs(bench: Bench) -> None:
    bench.once("run abilene --scheme speed --sim --out run")
    told = [json.loads(line) for line in min((bench.folder / "run/logs").glob("*.jsonl")).read_text().splitlines()]
    (bench.folder / "long").mkdir()
    for router in (f"r{number}" for number in range(bench.routers)):
        with (bench.folder / "long" / f"{router}.jsonl").open("w") as file:
            for line in range(_LOG_LINES // _ROUTERS_IN_LABS):
                print(json.dumps(told[line % len(told)] | {"time": line / 10, "router": router}), file=file)


def simulated(bench: Bench) -> _Costs:
    (bench.folder / "grid.yaml").write_text("{networks: [network.yaml], schemes: [spf], traffic: 'gravity:0.1'}")
    yield bench.once(f"run {_SIMULATED} --scheme speed --pcap --out run")
    yield bench.once(f"compare {_SIMULATED} --schemes spf,hypnos --out compare")
    yield bench.once(f"chaos {_SIMULATED} --seeds 0:1 --out chaos")
    yield bench.once("sweep grid.yaml --out sweep")
    yield bench.once("advise network.yaml --traffic diurnal --out advice")
    yield from bench.usually(
        "report run",
        "logs ./run",
        "show ./run A routes",
        "trace ./run A FAR",
        "trace ./run A FAR --at 1",
        "decode run/packets.pcapng",
    )
    yield "view ./run", _first_page(bench, "./run")


def staying(bench: Bench) -> _Costs:
    yield bench.once("up network.yaml --name LAB --traffic gravity:0.1 --lifetime 10min")
    try:
        for lines in (
            ["status LAB", "show LAB A routes", "show LAB A lsdb", "trace LAB A FAR", "logs LAB"],
            ["exec LAB A true", "shell LAB", "watch LAB --count 1", "capture LAB A --count 1 --out -"],
            ["traffic LAB gravity:0.1", "apply LAB edited.yaml", "apply LAB network.yaml"],
            ["link LAB A B cut", "link LAB A B restore"],
            ["group LAB duct cut", "group LAB duct restore", "card LAB A left cut", "card LAB A left restore"],
            ["uplink LAB r0 down", "uplink LAB r0 up", "router LAB FAR kill", "router LAB FAR start"],
        ):
            yield from bench.usually(*lines)
        yield "view LAB", _first_page(bench, bench.folder.name)
    finally:
        down = bench.once("down LAB --out down")
    yield down


def _first_page(bench: Bench, where: str) -> Cost:
    """From the command's start until its page has been fetched."""
    seconds = []
    for _ in range(bench.runs):
        began, command = time.monotonic(), capped(_ROUTERLAB, "view", where, "--no-browser")
        with subprocess.Popen(command, cwd=bench.folder, stdout=subprocess.PIPE, text=True) as server:
            try:
                build_opener(ProxyHandler({})).open(server.stdout.readline().strip()).read()
                seconds.append(time.monotonic() - began)
            finally:
                server.terminate()
    return Cost(median(seconds), 0, 0)


def lab_calls(backend: str, bench: Bench) -> _Costs:
    networks = bench.folder / "network.yaml", bench.folder / "edited.yaml"
    command = capped(sys.executable, "-m", "scripts.benchmarks._lab_calls", *networks, backend)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise LabFailure(f"the calls of Lab ended with status {done.returncode}: {done.stderr[-500:]}")
    return ((name, Cost(seconds, 0, 0)) for name, seconds in json.loads(done.stdout).items())
