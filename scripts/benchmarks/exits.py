"""On Mininet, under `resilient`: what is lost as links sleep under an uplink's traffic, and as exits and cards fail.

A fault's outage is the packets that it lost, over the rate at which packets crossed what failed.
"""

import asyncio
from dataclasses import replace
from statistics import median

import numpy as np

from lab.dataplane.trace import trace_paths
from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.formats import read_network
from lab.model.generators import scaled_to_peak
from lab.model.network import Network
from lab.model.scenario import CardEvent, ExitEvent, Step
from lab.model.traffic import ANY_EXIT, Traffic
from routerd.model.config import Card
from scripts.benchmarks._resting import come_to_rest
from scripts.figures import Report

_NETWORK = "sndlib:pdh"
_EXITS = ("N1", "N6")
_CARDS = {name: Card(name, base_watts=200.0, port_watts=20.0) for name in ("even", "odd")}
_UTILIZATION = 0.1
_HOLD = 0.3
"""Shorter than by default, only so that links are soon asleep again for the next fault."""
_CALM, _PATIENCE = 1.0, 60.0

_Faults = list[tuple[CardEvent | ExitEvent, Step]]
"""Each with its repair."""


def run(report: Report) -> None:
    report.table(f"{_NETWORK} with two exits and two cards a router", asyncio.run(_trial(1 if report.quick else 5)))


def _network() -> Network:
    """Each router's ports are on its two cards in turn."""
    plain = read_network(_NETWORK).network.with_exits(_EXITS)
    card_at = {at: list(_CARDS)[port % 2] for ports in plain.ports for port, at in enumerate(ports)}
    links = tuple(replace(link, cards=(card_at[index, 0], card_at[index, 1])) for index, link in enumerate(plain.links))
    return replace(plain, routers=tuple(replace(router, cards=_CARDS) for router in plain.routers), links=links)


def _traffic(network: Network) -> Traffic:
    """From each uplink to every other router, and as much back to the nearest exit."""
    inner = ~np.isin(np.arange(len(network.routers)), network.exits)
    inward = np.outer(~inner, inner) / len(network.exits)
    return scaled_to_peak(network, Traffic(inward[np.newaxis], to_exit=1.0 * inner[np.newaxis]), _UTILIZATION)


async def _trial(rounds: int) -> list[dict[str, object]]:
    network = _network()
    experiment = prepare(Options(network, "resilient", traffic=_traffic(network), timers={"hold": _HOLD}))
    injector = FaultInjector(backend := experiment.backend())
    try:
        await backend.start()
        await injector.converge()
        await injector.offer(experiment.traffic.matrix(0))
        await injector.wait(5 * _CALM)
        await come_to_rest(injector, _CALM, _PATIENCE)
        sleeps, (sent, lost) = injector.checks.monitor.sleeps, await _packets(injector)
        rows: list[dict[str, object]] = [{"event": "links sleep", "times": sleeps, "sent": sent, "most lost": lost}]
        exits: _Faults = [(ExitEvent(0, "exit_down", name), ExitEvent(0, "exit_up", name)) for name in _EXITS]
        cards: _Faults = [
            (CardEvent(0, "cut_card", name, "even"), CardEvent(0, "restore_card", name, "even"))
            for name in network.names[: 2 * rounds]
        ]
        for event, faults in (("an exit fails", exits * rounds), ("a card fails", cards)):
            rows.append({"event": event, **_summary([await _suffer(injector, *fault) for fault in faults])})
        if injector.violations:
            raise LabFailure(str(injector.violations[0]))
        return rows
    finally:
        await backend.stop()


async def _suffer(injector: FaultInjector, fault: CardEvent | ExitEvent, repair: Step) -> tuple[int, float]:
    """The packets lost, and the outage in seconds."""
    first = await injector.backend.counters()
    await injector.wait(_CALM)
    last, (_, lost) = await injector.backend.counters(), await _packets(injector)
    assert first.packets and last.packets
    packets_per_mbit = (last.packets.sent - first.packets.sent) / (last.offered - first.offered)
    if isinstance(fault, CardEvent):
        struck = last.carried_since(first)[fault.links(injector.wiring.network)].sum() / (last.time - first.time)
    else:
        struck = _leaving_at(injector, fault)
    await injector.apply(fault)
    await injector.wait(_CALM)
    _, lost_since = await _packets(injector)
    await injector.apply(repair)
    await come_to_rest(injector, _CALM, _PATIENCE)
    return lost_since - lost, (lost_since - lost) / (struck * packets_per_mbit) if struck else 0.0


def _leaving_at(injector: FaultInjector, fault: ExitEvent) -> float:
    """Mbit/s."""
    return sum(
        rate * trail.share
        for source, rate in enumerate(injector.checks.matrix[:, ANY_EXIT].tolist())
        for trail in trace_paths(injector.wiring, injector.state, source, ANY_EXIT)
        if trail.routers[-1] == fault.router
    )


async def _packets(injector: FaultInjector) -> tuple[int, int]:
    """Sent and lost so far."""
    packets = (await injector.backend.counters()).packets
    assert packets
    return packets.sent, packets.sent - packets.received


def _summary(faults: list[tuple[int, float]]) -> dict[str, object]:
    outages = [1000 * outage for _, outage in faults]
    most_lost = max(lost for lost, _ in faults)
    return {"times": len(faults), "most lost": most_lost, "median ms": median(outages), "worst ms": max(outages)}
