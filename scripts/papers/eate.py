"""EATe's three modes (Figures 5, 6, 8 and 9), its stability and a link failure (Figure 7), in the simulator."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import numpy as np

from lab.errors import LabFailure
from lab.experiment.logs import Record
from lab.experiment.optimum.eate import Problem, even_split_load, held_paths
from lab.experiment.options import Options, prepare
from lab.experiment.referee import Referee
from lab.formats import read_network
from lab.model.generators import flows
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.scenario import LinkEvent
from lab.model.traffic import Traffic
from lab.simulator import Simulator
from routerd.events import PortStatus
from routerd.routing.topology import Floats
from scripts.figures import Report

MAPS = {"Abovenet": (6461, 20), "AT&T": (7018, 50), "Genuity": (1, 30), "Sprint": (1239, 50), "Tiscali": (3257, 50)}
"""Table 1: the autonomous system and the number of flows."""
PEAKS = (0.2, 0.4)
SEEDS = (0, 1, 2)
_STILL, _PATIENCE = 6, 120
"""Seconds without a route change that end a run, and the most that it may take."""


def city_map(report: Report, name: str) -> Network:
    """With the capacities of section 4.1."""
    network = read_network(report.data / "rocketfuel" / "pop" / str(MAPS[name][0])).network
    degree = [len(ports) for ports in network.ports]
    links = [replace(link, capacity=100.0 if min(degree[e] for e in link.ends) < 7 else 52.0) for link in network.links]
    return replace(network, name=name, links=tuple(links))


class Case:
    """Equal flows between random pairs, scaled so that the even split loads its busiest link to `peak`."""

    def __init__(self, network: Network, peak: float, seed: int, cap: float = 0.5) -> None:
        self.network, self.peak, self.seed, self.cap = network, peak, seed, cap
        self.topology = topology_of(network)
        matrix = flows(network, MAPS[network.name][1], seed=seed).matrices[0]
        self.paths = held_paths(self.topology, matrix)
        self.matrix = matrix * peak / self.utilization(even_split_load(self.topology, matrix, self.paths))
        self.even = even_split_load(self.topology, self.matrix, self.paths)
        self.spf = spf_load(self.topology, self.matrix).ravel()

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.topology, self.matrix, self.paths, self.cap)

    def utilization(self, load: Floats) -> float:
        return float((load / self.topology.capacity).max())

    def links(self, load: Floats) -> int:
        return len(set(np.flatnonzero(load > 1e-9) // 2))

    def routers(self, load: Floats) -> int:
        return len({*self.topology.tail[load > 1e-9], *self.topology.head[load > 1e-9]})

    def watts(self, load: Floats) -> float:
        return MODELS["rates"].draw(self.network, (), load).cards

    def watts_by_rate(self) -> Floats:
        model = MODELS["rates"]
        full = np.array([card.port_watts for pair in model.cards(self.network) for card in pair])
        rates = np.arange(1, model.rates + 1) / model.rates
        return np.outer(full, model.fixed_share + (1 - model.fixed_share) * rates**2)


@dataclass(frozen=True)
class Observed:
    load: Floats
    asleep: int
    route_changes: int
    lost: float
    """Mbit."""


class Trial:
    """A case in the simulator, judged by the safety rules."""

    def __init__(self, case: Case, mode: str) -> None:
        parameters = {"mode": mode, "max_utilization": case.cap}
        options = Options(case.network, "eate", parameters, Traffic(case.matrix[None]), seed=case.seed, sim=True)
        self.case, self.simulator = case, Simulator(prepare(options).deployment())
        self.referee = Referee(self.simulator)
        self.last_move = 0.0
        self.simulator.listen(self._hear)

    def _hear(self, record: Record) -> None:
        if record["event"] == "eate.moved":
            self.last_move = self.referee.now

    async def start(self) -> Observed:
        await self.simulator.start()
        await self.referee.converge()
        await self.referee.offer(self.case.matrix)
        return await self.settle()

    async def watch(self, seconds: float) -> Observed:
        before = await self.simulator.counters()
        await self.referee.wait(seconds)
        after, state = await self.simulator.counters(), await self.simulator.snapshot()
        if problems := [*self.referee.violations, *self.referee.crashes]:
            raise LabFailure(f"{self.case.network.name}: {problems[0]}")
        return Observed(
            load=(after.carried - before.carried).ravel() / seconds,
            asleep=sum(list(ports).count(PortStatus.ASLEEP) for ports in state.ports) // 2,
            route_changes=after.route_changes - before.route_changes,
            lost=round(after.offered - before.offered - (after.delivered - before.delivered), 6),
        )

    async def settle(self) -> Observed:
        still, lost = 0, 0.0
        for _ in range(_PATIENCE):
            seen = await self.watch(1)
            still, lost = 0 if seen.route_changes else still + 1, lost + seen.lost
            if still == _STILL:
                return replace(seen, lost=lost)
        raise LabFailure(f"{self.case.network.name}: routes still change after {_PATIENCE} s")


def _settled(case: Case, mode: str) -> tuple[Observed, dict[str, float]]:
    trial = Trial(case, mode)
    end = asyncio.run(trial.start())
    return end, {"peak after %": 100 * case.utilization(end.load), "last move s": trial.last_move, "lost": end.lost}


def _fewer(after: float, before: float) -> float:
    return 100 * (1 - after / before)


def _links(case: Case) -> dict[str, float]:
    end, common = _settled(case, "links")
    active, fewest = case.links(end.load), np.ceil(case.problem.fewest_links().bound - 1e-6)
    return {
        "even split": case.links(case.even),
        "spf": case.links(case.spf),
        "EATe": active,
        "optimum": fewest,
        "over optimum %": 100 * (active / fewest - 1),
        "freed against even %": _fewer(active, case.links(case.even)),
        "freed against spf %": _fewer(active, case.links(case.spf)),
        "without traffic": len(case.network.links) - active,
        "asleep": end.asleep,
        **common,
    }


def _routers(case: Case) -> dict[str, float]:
    end, common = _settled(case, "routers")
    active = case.routers(end.load)
    return {
        "even split": case.routers(case.even),
        "spf": case.routers(case.spf),
        "EATe": active,
        "optimum": np.ceil(case.problem.fewest_routers().bound - 1e-6),
        "freed against even %": _fewer(active, case.routers(case.even)),
        "freed against spf %": _fewer(active, case.routers(case.spf)),
        "links asleep": end.asleep,
        **common,
    }


def _rates(case: Case) -> dict[str, float]:
    end, common = _settled(case, "rates")
    return {
        "saved against even %": _fewer(case.watts(end.load), case.watts(case.even)),
        "optimum saves %": _fewer(case.problem.least_power(case.watts_by_rate()).bound, case.watts(case.even)),
        "saved against spf %": _fewer(case.watts(end.load), case.watts(case.spf)),
        **common,
    }


def _table(report: Report, title: str, runs: Sequence[tuple[Case, Mapping[str, float]]]) -> None:
    """Each run, and then the mean at each load."""
    rows: list[dict[str, object]] = [
        {"map": case.network.name, "peak": case.peak, "seed": case.seed, **row} for case, row in runs
    ]
    for peak in dict.fromkeys(case.peak for case, _ in runs):
        alike = [row for case, row in runs if case.peak == peak]
        rows.append({"map": "mean", "peak": peak, **{key: fmean(row[key] for row in alike) for key in alike[0]}})
    report.table(title, rows)


async def _swings(report: Report, case: Case) -> None:
    """Figure 7a: each second, every flow takes a random rate within 50% of its own."""
    trial, chance = Trial(case, "links"), np.random.default_rng(case.seed)
    seen = [await trial.start()]
    for _ in range(10 if report.quick else 60):
        await trial.referee.offer(case.matrix * chance.uniform(0.5, 1.5, case.matrix.shape))
        seen.append(await trial.watch(1))
    await trial.referee.offer(case.matrix)
    await trial.settle()
    active = [case.links(each.load) for each in seen]
    row = {
        "seconds": len(seen) - 1,
        "active before": active[0],
        "active, least": min(active),
        "active, most": max(active),
        "highest utilization %": 100 * max(case.utilization(each.load) for each in seen),
        "lost Mbit": sum(each.lost for each in seen),
        "route changes in 60 s of steady traffic after": (await trial.watch(60)).route_changes,
    }
    report.table(f"Swings on Abovenet at a peak of {case.peak:.0%}", [row])
    report.plot(f"Active links at a peak of {case.peak:.0%}", "seconds", "links", {"EATe": (range(len(seen)), active)})


async def _failure(report: Report, case: Case) -> None:
    """Figure 7c: cut the busiest link, once traffic has gathered on it."""
    trial = Trial(case, "links")
    before = await trial.start()
    busiest = case.network.links[int(before.load.argmax()) // 2]
    first, second = (case.network.names[end] for end in busiest.ends)
    cut_at = trial.referee.now
    await trial.referee.apply(LinkEvent(0, "cut", (first, second)))
    after = await trial.settle()
    await trial.referee.finish()
    row = {
        "cut": f"{first}–{second}",
        "outage ms": 1000 * trial.referee.faults[0].outage,
        "lost Mbit": after.lost,
        "last move s": trial.last_move - cut_at,
        "active before": case.links(before.load),
        "active after": case.links(after.load),
        "peak after %": 100 * case.utilization(after.load),
    }
    report.table("A link failure on Abovenet", [row])


def run(report: Report) -> None:
    networks = [city_map(report, name) for name in (["Abovenet"] if report.quick else MAPS)]

    def cases(seeds: Sequence[int], peaks: Sequence[float] = PEAKS, cap: float = 0.5) -> Iterator[Case]:
        return (Case(network, peak, seed, cap) for network in networks for peak in peaks for seed in seeds)

    _table(report, "Links", [(case, _links(case)) for case in cases(SEEDS[:1] if report.quick else SEEDS)])
    _table(report, "Routers", [(case, _routers(case)) for case in cases(SEEDS[:1])])
    # Under a cap of 50% only two of the four rates are in reach. The paper's links are nearly full.
    full = cases(SEEDS[:1], [0.8], cap=1.0)
    _table(report, "Rates", [(case, _rates(case)) for case in (*cases(SEEDS[:1]), *full)])
    asyncio.run(_swings(report, Case(networks[0], PEAKS[-1], SEEDS[0])))
    asyncio.run(_failure(report, Case(networks[0], PEAKS[-1], SEEDS[0])))
