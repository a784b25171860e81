"""`resilient` beside FRR, in real labs: how many links sleep, what sleep and waking lose, and what a cut then costs."""

import asyncio
from typing import Any

import networkx as nx

from lab import Lab
from scripts.figures import Report

_NETWORKS = ("abilene", "sndlib:nobel-germany")
_TRAFFIC = "gravity:0.15"
_SPF_DELAYS = (0, 300, 100, 200)
"""Milliseconds, for router after router."""
_LEARNING = 15.0
"""Seconds. The routers are set up and the traffic flows before anything drains."""
_PATIENCE = 600.0
_AFTER_CUT = 1.0
"""Seconds until the loads are read, and for which they are read."""

Row = dict[str, object]


def run(report: Report) -> None:
    networks = _NETWORKS[:1] if report.quick else _NETWORKS
    rows = [asyncio.run(sleep_and_wake(network, is_mixed)) for network in networks for is_mixed in (False, True)]
    report.table("Sleep and waking, with FRR's default timers", rows)
    rows = [asyncio.run(cuts(network, scheme)) for network in networks for scheme in ("spf", "resilient")]
    report.table("A cut of each awake link, with SPF delays of 0 to 300 ms and ports that take 10 s", rows)


async def sleep_and_wake(network: str, is_mixed: bool) -> Row:
    options: dict[str, Any] = {"scheme": "resilient", "timing": "network", "timers": {"learn": _LEARNING}}
    async with Lab(network, sim=True, **options) as lab:
        await lab.offer(_TRAFFIC)
        await lab.wait(_PATIENCE)
        natively = len(lab.asleep)
    async with Lab(network, igp="frr", **options) as lab:
        if is_mixed:
            await _mix_spf_delays(lab, longest_hold=5000)
        await lab.offer(_TRAFFIC)
        await _come_to_rest(lab)
        asleep, (first, *_), (*_, last) = len(lab.asleep), lab.events("link.draining"), lab.events("link.asleep")
        steps = len(lab.events("cost.changed"))
        await lab.apply(scheme="spf")
        await lab.until(lambda: _is_at_rest(lab, asleep=0), _PATIENCE)
        waking = lab.events("cost.restored")[-1]["time"] - lab.events("link.waking")[0]["time"]
        await lab.wait(_AFTER_CUT)
        lost = await lab.drain()
    return {
        "network": network,
        "SPF delays": "0 to 300 ms" if is_mixed else "0",
        "asleep": asleep,
        "with routerd's routes": natively,
        "steps at each end": round(steps / (2 * asleep), 1),
        "all asleep after, s": round(last["time"] - first["time"]),
        "all back after, s": round(waking),
        "share lost": lost,
    }


async def cuts(network: str, scheme: str) -> Row:
    async with Lab(network, scheme=scheme, igp="frr", wake=10, timers={"learn": _LEARNING / 3}) as lab:
        await _mix_spf_delays(lab, longest_hold=50)
        await lab.offer(_TRAFFIC)
        if scheme != "spf":
            await _come_to_rest(lab)
        bridges = set(map(frozenset, nx.bridges(nx.Graph(lab.links))))
        fewest_asleep, utilizations = len(lab.asleep), []
        for ends in (ends for ends in lab.links if frozenset(ends) not in bridges):
            if ends in lab.asleep:
                continue
            fewest_asleep = min(fewest_asleep, len(lab.asleep))
            await lab.cut(*ends)
            await lab.wait(_AFTER_CUT)
            utilizations.append((await lab.measure(_AFTER_CUT)).max_utilization)
            await lab.restore(*ends)
            await lab.wait(3 * _AFTER_CUT)
            await (lab.until(lambda: _is_at_rest(lab, asleep=0)) if scheme == "spf" else _come_to_rest(lab))
        outages = [fault.outage for fault in lab.faults if fault.kind == "cut"]
    return {
        "network": network,
        "scheme": scheme,
        "fewest asleep": fewest_asleep,
        "cuts": len(outages),
        "longest outage, ms": round(1e3 * max(outages)),
        "highest utilization": round(max(utilizations), 2),
    }


async def _mix_spf_delays(lab: Lab, longest_hold: int) -> None:
    for number, router in enumerate(lab.routers):
        throttle = f"timers throttle spf {_SPF_DELAYS[number % len(_SPF_DELAYS)]} 50 {longest_hold}"
        done = await lab.exec(router, "vtysh", "-c", "configure", "-c", "router ospf", "-c", throttle)
        done.check_returncode()


async def _come_to_rest(lab: Lab) -> None:
    """Until the coordinator's plan has been carried out."""

    async def is_fulfilled() -> bool:
        plans = lab.events("coordinator.planned")
        return bool(plans and plans[-1]["sleep"]) and await _is_at_rest(lab, len(plans[-1]["sleep"]))

    await lab.until(is_fulfilled, _PATIENCE)


async def _is_at_rest(lab: Lab, asleep: int) -> bool:
    if len(lab.asleep) != asleep:
        return False
    await lab.wait(0.5)
    ends = [end for router in lab.routers for end in (await lab.show(router, "power"))["links"]]
    return all(end["state"] in ("awake", "asleep") and not end["raised_to"] for end in ends)
