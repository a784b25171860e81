"""Chaos under every scheme: 2,000 seeds in the simulator, a tenth of them on 15 to 40 routers, and 10 on Mininet.

ROUTERLAB_CHAOS=full runs ten times as many, and `speed=200:1000 eate=0:50 mininet=0:9` runs those. Each seed's tally
is kept in the output folder, and a seed that has passed there is not run again until the code changes.
"""

import asyncio
import hashlib
import os
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import msgspec

from lab.campaigns.chaos import Outcome, parse_seeds, run_chaos
from lab.campaigns.chaos.journal import code_digest
from lab.errors import LabFailure
from lab.experiment.options import Options
from routerd.runtime.registry import scheme_names
from scripts.figures import Report

_REAL = "mininet"
"""Stands in place of a scheme. Its seeds take the schemes in turn."""
_SEEDS = {"speed": 600, "resilient": 300, "spf": 300, "hypnos": 200, "rod": 200, "guarded": 150, "greente": 50}
_SEEDS[_REAL] = 10
_OTHERS_SEEDS = 100
_LARGE = "random:15:40"
_NETWORKS = (_LARGE, "abilene", "random:5:12", *["random:5:7"] * 7)
"""Taken in turn. A small network meets as many faults as a large one, at a fraction of what a solver costs there."""
_BY_PAIR = ("eate", "greente")
"""These keep paths for each pair that has traffic, so on a large network only some pairs get any."""
_REPAIRS = ("restore", "restore_group", "restore_card", "exit_up", "up", "start", "power_on", "resume")


class Tally(msgspec.Struct):
    problem: str | None
    faults: int
    sleeps: int
    recovery_share: float
    longest_outage: float
    seconds: float
    """Of CPU."""

    @classmethod
    def of(cls, outcome: Outcome, seconds: float) -> "Tally":
        problem = f"{outcome.problems[0]}\n  {outcome.command}" if outcome.failed else None
        if (result := outcome.result) is None:
            return cls(problem, 0, 0, 0.0, 0.0, seconds)
        faults = sum(fault.kind not in _REPAIRS for fault in result.faults)
        outage = max((fault.outage for fault in result.faults), default=0.0)
        return cls(problem, faults, result.summary.sleeps, result.summary.recovery_share, outage, seconds)


def run(report: Report) -> None:
    rows, problems = [], []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for scheme, seeds in _campaigns(report.quick).items():
            each = partial(tally_seed, scheme, report.out / scheme)
            tallies = list(map(each, seeds) if scheme == _REAL else pool.map(each, seeds))  # one real lab at a time
            rows.append(summarize(scheme, tallies))
            problems += [tally.problem for tally in tallies if tally.problem]
    report.table("Chaos", rows)
    if problems:
        raise LabFailure("\n".join(problems))


def _campaigns(quick: bool) -> dict[str, range]:
    chosen, names = os.environ.get("ROUTERLAB_CHAOS", "").split(), [*scheme_names(), _REAL]
    if chosen and chosen != ["full"]:
        return {scheme: parse_seeds(seeds) for scheme, _, seeds in (word.partition("=") for word in chosen)}
    if quick:
        return {name: range(1, 2 if name == _REAL else 5) for name in names}
    return {name: range(_SEEDS.get(name, _OTHERS_SEEDS) * (10 if chosen else 1)) for name in names}


def _options(scheme: str, seed: int) -> Options:
    if scheme == _REAL:
        return Options("random:5:12", scheme_names()[seed % len(scheme_names())], traffic="gravity")
    network = _NETWORKS[seed % len(_NETWORKS)]
    return Options(
        network, scheme, traffic="flows:40" if network == _LARGE and scheme in _BY_PAIR else "gravity", sim=True
    )


@cache
def _code_digest() -> str:
    """This file picks the networks, so it counts too."""
    return hashlib.blake2b(code_digest().encode() + Path(__file__).read_bytes(), digest_size=6).hexdigest()


def tally_seed(scheme: str, out: Path, seed: int) -> Tally:
    file = out / f"{seed}.{_code_digest()}.json"
    if file.exists() and not (kept := msgspec.json.decode(file.read_bytes(), type=Tally)).problem:
        return kept
    started = time.process_time()
    tally = Tally.of(asyncio.run(run_chaos(_options(scheme, seed), seed, out)), time.process_time() - started)
    out.mkdir(parents=True, exist_ok=True)
    file.write_bytes(msgspec.json.encode(tally))
    return tally


def summarize(scheme: str, tallies: Sequence[Tally]) -> dict[str, object]:
    return {
        "scheme": scheme,
        "seeds": len(tallies),
        "failed": sum(tally.problem is not None for tally in tallies),
        "faults": sum(tally.faults for tally in tallies),
        "sleeps": sum(tally.sleeps for tally in tallies),
        "time in recovery windows, %": round(100 * fmean(tally.recovery_share for tally in tallies)),
        "longest outage, s": max(tally.longest_outage for tally in tallies),
        "CPU per seed, s": round(fmean(tally.seconds for tally in tallies), 1),
    }
