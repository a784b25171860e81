"""In the simulator, with SPEED's spare links asleep: cut each awake link that is not a bridge, and see what arrives."""

import asyncio
from statistics import median
from typing import NamedTuple

from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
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
    injector, network = FaultInjector(experiment.backend()), experiment.network
    await injector.backend.start()
    await injector.converge()
    await injector.offer(experiment.traffic.matrices[0])
    await come_to_rest(injector, _STILL, _PATIENCE)
    targets = [network.links[link].ends for link in repairable_links(injector)[::every]]
    cuts = [await _cut(injector, (network.names[first], network.names[second])) for first, second in targets]
    await injector.finish()
    if injector.violations:
        raise LabFailure(str(injector.violations[0]))
    return cuts


async def _cut(injector: FaultInjector, ends: tuple[str, str]) -> Cut:
    monitor = injector.checks.monitor
    wakes = monitor.wakes
    await injector.apply(LinkEvent(0, "cut", ends))
    await injector.wait(_REPAIR)
    before = await injector.backend.counters()
    await injector.wait(0.05)
    after = await injector.backend.counters()
    await injector.apply(LinkEvent(0, "restore", ends))
    share = 1 - (after.delivered - before.delivered) / (after.offered - before.offered)
    cut = Cut(injector.faults[-1].outage, monitor.wakes - wakes, share)
    await come_to_rest(injector, _STILL, _PATIENCE)
    return cut
