"""In the simulator, with SPEED's spare links asleep: cut each awake link that is not a bridge, and see what arrives."""

import asyncio
from statistics import median
from typing import NamedTuple

from lab.errors import LabFailure
from lab.experiment.options import Options, prepare
from lab.experiment.referee import Referee
from lab.model.scenario import LinkEvent
from scripts.benchmarks._resting import come_to_rest, repairable_links
from scripts.figures import Report

_REPAIR = 0.25
"""Seconds after a cut from which delivery is measured."""
_HOLD = 0.3
"""Shorter than the default, so that links are soon asleep again for the next cut."""
_STILL = 3 * _HOLD
_PATIENCE = 60.0


class Cut(NamedTuple):
    outage: float
    wakes: int
    undelivered: float
    """The share of the traffic, once the repair should be over."""


def run(report: Report) -> None:
    rows = []
    for network in ("abilene", "sndlib:germany50"):
        cuts = asyncio.run(cut_awake_links(network, every=10 if report.quick else 1))
        rows.append(
            {
                "network": network,
                "cuts": len(cuts),
                "woke a link": sum(cut.wakes > 0 for cut in cuts),
                "all delivered after 250 ms": sum(cut.undelivered < 1e-9 for cut in cuts),
                "median outage, ms": round(1e3 * median(cut.outage for cut in cuts)),
                "longest, ms": round(1e3 * max(cut.outage for cut in cuts)),
            }
        )
    report.table("A cut of each awake link", rows)


async def cut_awake_links(name: str, every: int = 1) -> list[Cut]:
    experiment = prepare(Options(name, "speed", traffic="gravity:0.05", sim=True, timers={"hold": _HOLD}))
    referee, network = Referee(experiment.backend()), experiment.network
    await referee.backend.start()
    await referee.converge()
    await referee.offer(experiment.traffic.matrices[0])
    await come_to_rest(referee, _STILL, _PATIENCE)
    targets = [network.links[link].ends for link in repairable_links(referee)[::every]]
    cuts = [await _cut(referee, (network.names[first], network.names[second])) for first, second in targets]
    await referee.finish()
    if referee.violations:
        raise LabFailure(str(referee.violations[0]))
    return cuts


async def _cut(referee: Referee, ends: tuple[str, str]) -> Cut:
    monitor = referee.inspector.monitor
    wakes = monitor.wakes
    await referee.apply(LinkEvent(0, "cut", ends))
    await referee.wait(_REPAIR)
    before = await referee.backend.counters()
    await referee.wait(0.05)
    after = await referee.backend.counters()
    await referee.apply(LinkEvent(0, "restore", ends))
    share = 1 - (after.delivered - before.delivered) / (after.offered - before.offered)
    cut = Cut(referee.faults[-1].outage, monitor.wakes - wakes, share)
    await come_to_rest(referee, _STILL, _PATIENCE)
    return cut
