"""`apply` under traffic: how long one changed link takes on a real lab, and seeded sequences of edits."""

import asyncio
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from lab import Lab
from lab.errors import LabFailure
from lab.formats import network_yaml, read_network
from lab.model.network import Network
from lab.model.result_reader import read_result
from scripts.benchmarks._edits import SCHEMES, editions, offer_to_all, routes_of
from scripts.figures import Report

_NETWORK = "sndlib:germany50"
_TRAFFIC = "gravity:0.05"
_EDITS = 4


def run(report: Report) -> None:
    report.table(f"`routerlab apply` of one changed link of {_NETWORK}", time_changes(1 if report.quick else 5))
    rows = []
    for sim, seeds in ((True, 3 if report.quick else 200), (False, 1 if report.quick else 10)):
        for seed in range(seeds):
            asyncio.run(edit_at_random(seed, sim))
        rows.append({"back end": "sim" if sim else "mininet", "sequences that ended as a fresh lab": seeds})
    report.table(f"Sequences of {_EDITS} edits, with no loss and no violation", rows)


def time_changes(links: int, scheme: str = "spf") -> list[dict[str, object]]:
    """From the command's start to its end."""
    network = read_network(_NETWORK).network
    seconds: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        file, name = Path(folder, "network.yaml"), Path(folder).name
        file.write_text(network_yaml(network))
        _routerlab("up", file, "--name", name, "--scheme", scheme, "--traffic", _TRAFFIC, "--lifetime", "10min")
        try:
            for link in random.Random(0).sample(range(len(network.links)), links):
                for change, edited in _changes(network, link).items():
                    file.write_text(network_yaml(edited))
                    began = time.monotonic()
                    _routerlab("apply", name, file)
                    seconds.setdefault(change, []).append(time.monotonic() - began)
        finally:
            _routerlab("down", name, "--out", Path(folder, "run"))
        result = read_result(Path(folder, "run"))
    if result.problems or result.packets.lost:
        raise LabFailure(f"{result.packets.lost} packets were lost; {result.problems}")
    return [
        {"change": change, "median, s": round(median(each), 2), "longest, s": round(max(each), 2)}
        for change, each in seconds.items()
    ]


def _changes(network: Network, index: int) -> dict[str, Network]:
    before, link, after = network.links[:index], network.links[index], network.links[index + 1 :]
    heavier = replace(link, weight=(3 * link.weight[0], 3 * link.weight[1]))
    return {
        "a new weight": replace(network, links=(*before, heavier, *after)),
        "removed": replace(network, links=(*before, *after)),
        "added": network,
    }


def _routerlab(*arguments: object) -> None:
    done = subprocess.run([sys.executable, "-m", "lab.cli", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise LabFailure(done.stderr)


async def edit_at_random(seed: int, sim: bool) -> None:
    first, *later = editions(seed, _EDITS)
    chance = random.Random(seed)
    async with Lab(first, scheme=chance.choice(SCHEMES), sim=sim) as lab:
        for graph in later:
            await offer_to_all(lab)
            await lab.wait(chance.choice([0, 4]))
            await lab.apply(graph, scheme=chance.choice([None, *SCHEMES]))
        await lab.apply(scheme="spf")
        await lab.wait(2)
        if loss := await lab.drain():
            raise LabFailure(f"seed {seed} lost {loss:.4%} of its traffic")
        async with Lab(later[-1], sim=True) as fresh:
            if await routes_of(lab) != await routes_of(fresh):
                raise LabFailure(f"seed {seed} ends in other routes than a fresh lab")
