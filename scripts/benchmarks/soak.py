"""Whether anything grows in a long life: half an hour of real labs, and a month in the simulator.

Each round swings the load, makes one fault and mends it, and then reads what the routers hold. One router is killed
and powered off now and then. The others run from start to end, and theirs are the memory and the files that are read.
"""

import asyncio
import gc
import random
import re
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple, cast

from lab.emulator import Emulator
from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.network import Network
from lab.model.scenario import LinkAction, LinkEvent, Reweight, RouterEvent, Scale, Scenario, Step
from lab.simulator import Simulator
from scripts.figures import Report

_SCHEMES = ("resilient", "eate")
"""One with a coordinator and a solver, and one with explicit paths. Both have bypasses."""
_HEAVIEST = 9.0
_MONTH = 30 * 86_400.0
_MONTH_TIMERS = {"hello": 300.0, "dead": 1200.0, "sample": 600.0, "hold": 1800.0}
"""At the default half second, the hellos of a month alone would take hours."""
_SLACK = 1.02
_RESTARTED = 0

Reading = Mapping[str, int]


class Soak(NamedTuple):
    scheme: str
    sim: bool
    seconds: float
    rest: float
    """After each change of load."""
    network: str | Network = "abilene"


def run(report: Report) -> None:
    share = 0.1 if report.quick else 1.0
    soaks = [Soak(scheme, False, 1800 * share, 4.0) for scheme in _SCHEMES]
    soaks += [Soak(scheme, True, _MONTH * share, 14_400.0) for scheme in _SCHEMES]
    with ProcessPoolExecutor(len(_SCHEMES), get_context("spawn")) as pool:
        rows = [row for part in pool.map(rows_of, soaks) for row in part]
    report.table("What the routers hold, early and late in a long run", rows)
    if grown := [f"{row['what']} under {row['scheme']}" for row in rows if row["grew"]]:
        raise LabFailure(f"these grew: {', '.join(grown)}")


def rows_of(soak: Soak) -> list[dict[str, object]]:
    """A quantity grew if every reading of the last third is above all those of the first."""
    readings = asyncio.run(_play(soak))
    third, rows = len(readings) // 3, []
    for what in readings[0]:
        early, late = ([reading[what] for reading in part] for part in (readings[:third], readings[-third:]))
        row: dict[str, object] = {"back end": "simulator" if soak.sim else "Mininet", "scheme": soak.scheme}
        row |= {"rounds": len(readings), "what": what, "first third": _span(early), "last third": _span(late)}
        rows.append(row | {"grew": min(late) > _SLACK * max(early)})
    return rows


def _span(values: Sequence[int]) -> str:
    return " to ".join(f"{value:,}" for value in sorted({min(values), max(values)}))


async def _play(soak: Soak) -> list[Reading]:
    timers, swings = _MONTH_TIMERS if soak.sim else {}, Scenario((Scale(0, _HEAVIEST),))
    options = Options(soak.network, soak.scheme, traffic="gravity:0.1", scenario=swings, sim=soak.sim, wake=0.5)
    experiment = prepare(replace(options, timers=timers))
    injector = FaultInjector(backend := experiment.backend(), audit_period=experiment.timers.sample)
    chance, readings = random.Random(0), []
    try:
        await backend.start()
        await injector.converge()
        await injector.offer(experiment.traffic.matrices[0])
        while injector.now < soak.seconds:
            await injector.apply(Scale(0, chance.uniform(1, _HEAVIEST)))
            await injector.wait(soak.rest * chance.random())
            for step in _fault_and_mend(experiment.network, chance):
                await injector.apply(step)
                await injector.wait(experiment.timers.dead * chance.uniform(0.1, 2))
            await injector.apply(Scale(0, 1.0))
            await injector.wait_out_recovery()
            await injector.wait(soak.rest)
            readings.append(await _read(injector))
        await injector.finish()
    finally:
        await backend.stop()
    if problems := [*map(str, injector.violations), *injector.crashes]:
        raise LabFailure(f"{soak.scheme}: {problems[0]}")
    return readings


def _fault_and_mend(network: Network, chance: random.Random) -> tuple[Step, Step]:
    link, router = chance.choice(network.links), network.names[_RESTARTED]
    ends, weight = (network.names[link.ends[0]], network.names[link.ends[1]]), link.weight[0]
    on_link: list[tuple[LinkAction, LinkAction]] = [("cut", "restore"), ("mute", "restore"), ("down", "up")]
    pairs: list[tuple[Step, Step]] = [
        *((LinkEvent(0, fault, ends), LinkEvent(0, mend, ends)) for fault, mend in on_link),
        (Reweight(0, ends, weight * chance.uniform(1, 3)), Reweight(0, ends, weight)),
        (RouterEvent(0, "kill", router), RouterEvent(0, "start", router)),
        (RouterEvent(0, "power_off", router), RouterEvent(0, "power_on", router)),
    ]
    return chance.choice(pairs)


async def _read(injector: FaultInjector) -> Reading:
    backend = injector.backend
    state = await backend.snapshot()
    prefixes = [prefix for table in (*state.routes, *state.ingress) for prefix in table]
    labels = sum(prefix not in injector.wiring.owner for prefix in prefixes)
    reading = {"routes": len(prefixes) - labels, "labels": labels}
    if isinstance(backend, Simulator):
        lasting = [router for at, router in enumerate(backend.routers) if at != _RESTARTED]
        return reading | {"memory, kB": _bytes_within(lasting) // 1000}
    return reading | await _read_processes(cast(Emulator, backend))


async def _read_processes(lab: Emulator) -> dict[str, int]:
    routers = (await lab.status())["routers"]
    lasting = [Path("/proc", str(router["pid"])) for at, router in enumerate(routers) if at != _RESTARTED]
    reading = {
        "memory, kB": sum(int(re.findall(r"RssAnon:\s+(\d+)", (each / "status").read_text())[0]) for each in lasting),
        "open files": sum(len(list((each / "fd").iterdir())) for each in lasting),
    }
    for what, command in (("rules", "rule"), ("routes of every table", "route show table all")):
        listings = [await lab.run(at, ["ip", "-oneline", *command.split()], host=False) for at in range(len(routers))]
        reading[what] = sum(len(listing.stdout.splitlines()) for listing in listings)
    return reading


def _bytes_within(roots: Sequence[object]) -> int:
    """Of all that can be reached from these objects, but code and modules."""
    seen: dict[int, object] = {}
    frontier = list(roots)
    while frontier:
        if id(each := frontier.pop()) not in seen and not isinstance(each, type | ModuleType):
            seen[id(each)] = each
            frontier += each.__closure__ or () if isinstance(each, FunctionType) else gc.get_referents(each)
    return sum(map(sys.getsizeof, seen.values()))
