"""`resilient` on germany50, with ports that take 10 s to wake: cut awake links in turn, and see what is lost."""

import asyncio
import math
import random
import time
from typing import NamedTuple

from lab.errors import LabFailure
from lab.experiment import runner
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.result import Result
from lab.model.scenario import LinkEvent
from scripts.benchmarks._resting import awake_links
from scripts.figures import Report

_NETWORK, _TRAFFIC, _WAKE = "sndlib:germany50", "gravity:0.3", 10.0
_FIRST_CUT = 25.0


class Rhythm(NamedTuple):
    down: float
    """Seconds for which a link stays cut."""
    period: float


_SIMULATED = Rhythm(14, 22)
"""Long enough for the links that wake to come back, and to sleep again."""
_REAL = Rhythm(1, 4)
"""Long enough to converge, but shorter than `hold`, so that every cut finds the links still asleep."""


class Cuts:
    """A script that cuts one awake link after another, each once, in a seeded order."""

    def __init__(self, count: int, rhythm: Rhythm) -> None:
        self.next_time = _FIRST_CUT
        self.seconds_to_cut: list[float] = []
        self.asleep: list[int] = []
        self._count, self._rhythm, self._random = count, rhythm, random.Random(0)
        self._done: set[int] = set()
        self._down: tuple[str, str] | None = None

    async def play(self, injector: FaultInjector) -> None:
        if self._down:
            await injector.apply(LinkEvent(0, "restore", self._down))
            self._down, self.next_time = None, self.next_time + self._rhythm.period - self._rhythm.down
            return
        network, awake = injector.wiring.network, awake_links(injector)
        if len(self._done) == self._count or not (left := sorted(set(awake) - self._done)):
            self.next_time = math.inf
            return
        self._done.add(link := self._random.choice(left))
        self.asleep.append(len(network.links) - len(awake))
        first, second = network.links[link].ends
        self._down, started = (network.names[first], network.names[second]), time.monotonic()
        await injector.apply(LinkEvent(0, "cut", self._down))
        self.seconds_to_cut.append(time.monotonic() - started)
        self.next_time += self._rhythm.down


def run(report: Report) -> None:
    simulated(report)
    on_mininet(report)


def simulated(report: Report) -> None:
    result, cuts = _trial(3 if report.quick else 75, _SIMULATED, sim=True)
    row = {
        "cuts": len(cuts.asleep),
        "links asleep at a cut": f"{min(cuts.asleep)} to {max(cuts.asleep)}",
        "longest outage, ms": round(1e3 * max(fault.outage for fault in result.faults)),
        "micro-loops": sum(len(fault.loops) for fault in result.faults),
        "peak offered": f"{result.summary.peak_offered_utilization:.1%}",
        "overloaded, s": result.summary.seconds_overloaded,
        "Mbit lost": round(sum(fault.lost for fault in result.faults), 3),
    }
    report.table("A cut of each awake link, in the simulator", [row])


def on_mininet(report: Report) -> None:
    result, cuts = _trial(2 if report.quick else 10, _REAL, sim=False)
    assert result.packets
    rate, faults = result.packets.sent / result.duration, [fault for fault in result.faults if fault.kind == "cut"]
    rows = [
        {
            "fault": fault.description,
            "links asleep": asleep,
            "packets lost": fault.packets_lost,
            "ms to make the cut": round(1e3 * seconds, 1),
            "packets sent meanwhile": round(rate * seconds),
            "micro-loops": len(fault.loops),
        }
        for fault, seconds, asleep in zip(faults, cuts.seconds_to_cut, cuts.asleep, strict=True)
    ]
    whole = {"fault": "the whole run", "packets lost": result.packets.lost}
    report.table("Ten cuts on Mininet", [*rows, whole | {"packets sent meanwhile": result.packets.sent}])


def _trial(count: int, rhythm: Rhythm, sim: bool) -> tuple[Result, Cuts]:
    cuts, length = Cuts(count, rhythm), _FIRST_CUT + count * rhythm.period
    hello = 5.0 if sim else 2.0  # a cut shows as lost carrier, and frequent hellos would be half the work
    timers = {"hello": hello, "dead": 4 * hello}
    options = Options(_NETWORK, "resilient", traffic=_TRAFFIC, step=length, wake=_WAKE, timers=timers, sim=sim)
    result = asyncio.run(runner.run(prepare(options), script=cuts))
    if problems := [*map(str, result.violations), *result.crashes]:
        raise LabFailure(problems[0])
    return result, cuts
