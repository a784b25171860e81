"""How SPEED recovers from a failed link on Mininet, judged by the packets that are lost."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from statistics import median

import numpy as np

from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.deployment import site_prefix
from lab.model.generators import scaled_to_peak
from lab.model.scenario import LinkAction, LinkEvent
from lab.model.traffic import Matrix, Traffic
from scripts.benchmarks._resting import awake_links, come_to_rest, is_bridge, repairable_links
from scripts.figures import Report

_TARGET = 0.25
"""Seconds, beside the wake-up time and, for a silent failure, the dead interval."""
_HOLD = 0.2
"""Shorter than by default, only so that links are soon asleep again for the next cut."""
_CALM = 0.5
_PATIENCE = 30.0
_POLL = 1e-3
"""Seconds between readings, for each router. More often, they would take the processors from the repair."""


@dataclass(frozen=True)
class Repair:
    seconds: float
    """From the fault to the last lost packet."""
    lost: int
    rate: float
    """Packets sent a second."""


class Bench:
    def __init__(self, injector: FaultInjector, everyone: Matrix) -> None:
        self.injector, self.backend, self.wiring = injector, injector.backend, injector.wiring
        self.everyone = everyone
        """The same light traffic between every pair of routers."""

    async def rest(self) -> None:
        await self.injector.offer(self.everyone)
        await come_to_rest(self.injector, _CALM, _PATIENCE)

    async def fail(self, link: int, action: LinkAction) -> Repair | None:
        """None if delivery does not come back."""
        network = self.wiring.network
        ends = network.names[network.links[link].ends[0]], network.names[network.links[link].ends[1]]
        which = network.links_between(*ends).index(link) + 1
        first = await self._losses()
        await self.injector.apply(LinkEvent(0, action, ends, which))
        last_loss = now = await self._losses()
        while not (self.injector.delivers and now[0] - last_loss[0] > _CALM) and now[0] - first[0] < _PATIENCE:
            await self.backend.sleep(_POLL * self.wiring.size)
            if (now := await self._losses())[1] > last_loss[1]:
                last_loss = now
        await self.injector.apply(LinkEvent(0, "restore", ends, which))
        if now[0] - first[0] >= _PATIENCE:
            return None
        lost = now[1] - first[1]
        return Repair(last_loss[0] - first[0] if lost else 0.0, lost, (now[2] - first[2]) / (now[0] - first[0]))

    async def _losses(self) -> tuple[float, int, int]:
        """The time, and the packets lost and sent until then."""
        counters = await self.backend.counters()
        assert counters.packets
        return counters.time, counters.packets.sent - counters.packets.received, counters.packets.sent


@asynccontextmanager
async def _bench(network: str, wake: float = 0.0) -> AsyncIterator[Bench]:
    experiment = prepare(Options(network, "speed", traffic="none", wake=wake, timers={"hold": _HOLD}))
    everyone = Traffic(1 - np.eye(len(experiment.network.routers))[np.newaxis])
    injector = FaultInjector(backend := experiment.backend())
    try:
        await backend.start()
        await injector.converge()
        yield Bench(injector, scaled_to_peak(experiment.network, everyone, 0.05).matrices[0])
        if injector.violations:
            raise LabFailure(str(injector.violations[0]))
    finally:
        await backend.stop()


def _milliseconds(repairs: Sequence[Repair | None]) -> dict[str, object]:
    times = [1000 * repair.seconds for repair in repairs if repair] or [float("nan")]
    repaired = sum(repair is not None for repair in repairs)
    return {"faults": len(repairs), "repaired": repaired, "median ms": median(times), "worst ms": max(times)}


async def every_link(network: str, stride: int) -> dict[str, object]:
    async with _bench(network) as bench:
        await bench.rest()
        repairs, exposed = [], []
        for link in repairable_links(bench.injector)[::stride]:
            exposed.append(is_bridge(bench.wiring, link, awake_links(bench.injector)))
            repairs.append(await bench.fail(link, "cut"))
            await bench.rest()
    in_time = sum(repair.seconds <= _TARGET for repair in repairs if repair)
    with_backup = [repair for repair, needs_wake in zip(repairs, exposed, strict=True) if not needs_wake]
    return {
        "network": network,
        **_milliseconds(repairs),
        f"within {1000 * _TARGET:.0f} ms": in_time,
        "need a wake-up": sum(exposed),
        "worst of the others, ms": _milliseconds(with_backup)["worst ms"],
    }


async def with_alternate(stride: int) -> dict[str, object]:
    """One stream for each cut, from a router that holds an alternate for it in its kernel."""
    async with _bench("abilene") as bench:
        await bench.rest()
        state, wiring, repairs = bench.injector.state, bench.wiring, []
        for arc, (router, port) in list(enumerate(wiring.ends))[::stride]:
            routes = {target: state.routes[router].get(site_prefix(target)) for target in range(wiring.size)}
            protected = [
                target
                for target, route in routes.items()
                if route and route.backup is not None and [hop.port for hop in route.hops] == [port]
            ]
            if protected:
                stream = np.zeros_like(bench.everyone)
                stream[router, protected[0]] = bench.everyone.sum()
                await bench.injector.offer(stream)
                repairs.append(await bench.fail(arc // 2, "cut"))
                await bench.rest()
    done = [repair for repair in repairs if repair]
    return {
        "cuts": len(repairs),
        "repaired": len(done),
        "packets a second": round(median(repair.rate for repair in done), -2),
        "with no loss": sum(repair.lost == 0 for repair in done),
        "median lost": median(repair.lost for repair in done),
        "most lost": max(repair.lost for repair in done),
    }


async def with_wake_up(action: LinkAction, wake: float, stride: int) -> dict[str, object]:
    async with _bench("abilene", wake) as bench:
        await bench.rest()
        awake, repairs = awake_links(bench.injector), []
        without_detour = [link for link in repairable_links(bench.injector) if is_bridge(bench.wiring, link, awake)]
        for link in without_detour[::stride]:
            repairs.append(await bench.fail(link, action))
            await bench.rest()
        allowed = _TARGET + wake + (bench.backend.deployment.timers.dead if action == "mute" else 0)
    return {
        "fault": action,
        "wake-up ms": round(1000 * wake),
        **_milliseconds(repairs),
        "target ms": round(1000 * allowed),
    }


def run(report: Report) -> None:
    stride = 5 if report.quick else 1
    report.table("A cut with a loop-free alternate", [asyncio.run(with_alternate(stride))])
    cases: list[tuple[LinkAction, float]] = [("cut", 0.0), ("cut", 1.0), ("mute", 0.0), ("mute", 1.0)]
    report.table("A failure that needs a wake-up", [asyncio.run(with_wake_up(*case, stride)) for case in cases])
    networks = [("abilene", stride), *[("sndlib:germany50", stride**2)] * (1 if report.quick else 3)]
    report.table("A cut of each awake link that is no bridge", [asyncio.run(every_link(*case)) for case in networks])
