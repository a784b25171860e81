"""EATe's inputs as its paper sets them, and a run of one in the simulator until it has settled."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.logs.files import Record
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Traffic
from lab.simulator import Simulator
from routerd.model.events import PortStatus
from routerd.routing.topology import Floats
from scripts.figures import Report
from scripts.papers import _data
from scripts.papers._optimum.eate import Problem, held_paths, load_of, trump
from scripts.papers._results import require_sound

FLOWS = {"Abovenet": 20, "AT&T": 50, "Genuity": 30, "Sprint": 50, "Tiscali": 50}
"""Table 1."""
_STILL, _PATIENCE = 6, 60
"""Seconds without a route change that end a run, and the most that it may take."""
_BUILDING = 1.0
"""Seconds for the routers to set up the first paths."""


def city_map(report: Report, name: str) -> Network:
    """With the capacities of section 4.1."""
    network = _data.case(report.data, name).network
    degree = [len(ports) for ports in network.ports]
    links = []
    for link in network.links:
        (first, there), (second, back) = sorted(zip(link.ends, link.weight, strict=True))
        capacity = 100.0 if min(degree[first], degree[second]) < 7 else 52.0
        links.append(replace(link, ends=(first, second), weight=(there, back), capacity=capacity))
    # Ties between paths fall by the numbers of links, so they are listed as routers number them.
    return replace(network, name=name, links=tuple(sorted(links, key=lambda link: link.ends)))


class Case:
    """Flows between random pairs, with the rates and the split that TRUMP gives them. Its peak is the default cap."""

    def __init__(
        self,
        network: Network,
        weight: float,
        seed: int,
        *,
        sending: float = 1,
        scale: float = 1,
        paths: int = 10,
        cap: float = 0,
    ) -> None:
        """Pairs are drawn from the share `sending` of the routers. `scale` multiplies the rates, but not the cap."""
        self.network, self.weight, self.seed = network, weight, seed
        self.topology, self._most_paths = topology_of(network), paths
        chance, size = np.random.default_rng(seed), len(network.routers)
        pairs = np.array(list(permutations(chance.permutation(size)[: round(sending * size)], 2)))
        self.matrix = np.zeros((size, size))
        self.matrix[tuple(chance.choice(pairs, FLOWS[network.name], replace=False).T)] = 1
        self.paths = held_paths(self.topology, self.matrix, paths)
        rates = trump(self.topology, self.paths, weight)
        self.rates = {pair: {arcs: scale * rate for arcs, rate in split.items()} for pair, split in rates.items()}
        for pair, split in self.rates.items():
            self.matrix[pair] = sum(split.values())
        self.start = load_of(self.topology, self.rates)
        self.cap = cap or self.utilization(self.start) / scale + 0.01  # The kernel rounds the split.

    def parameters(self, mode: str, rule: str) -> dict[str, Any]:
        return {"mode": mode, "rule": rule, "paths": self._most_paths, "max_utilization": self.cap}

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

    def watts_of_active(self, load: Floats) -> float:
        """Less what the ports that start with no traffic draw at their lowest rate, which no split can save."""
        return self.watts(load) - float(self.watts_by_rate()[self.start < 1e-9, 0].sum())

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

    def __init__(self, case: Case, mode: str, rule: str) -> None:
        parameters = case.parameters(mode, rule)
        options = Options(case.network, "eate", parameters, Traffic(case.matrix[None]), seed=case.seed, sim=True)
        self.case, self.simulator = case, Simulator(prepare(options).deployment())
        self.injector = FaultInjector(self.simulator)
        self.last_move = 0.0
        self.history: list[Observed] = []
        self.simulator.listen(self._hear)

    def _hear(self, record: Record) -> None:
        if record["event"] == "eate.moved":
            self.last_move = self.injector.now

    async def start(self) -> Observed:
        await self.simulator.start()
        await self.injector.converge()
        for (source, target), split in self.case.rates.items():
            if router := self.simulator.routers[source]:
                router.host.steer(target, {self.case.topology.spell(arcs): rate for arcs, rate in split.items()})
        await self.injector.wait(_BUILDING)
        await self.injector.offer(self.case.matrix)
        return await self.settle()

    async def watch(self, seconds: float) -> Observed:
        before = await self.simulator.counters()
        await self.injector.wait(seconds)
        after, state = await self.simulator.counters(), await self.simulator.snapshot()
        require_sound(f"eate on {self.case.network.name}", self.injector)
        seen = Observed(
            load=(after.carried - before.carried).ravel() / seconds,
            asleep=sum(list(ports).count(PortStatus.ASLEEP) for ports in state.ports) // 2,
            route_changes=after.route_changes - before.route_changes,
            lost=round(after.offered - before.offered - (after.delivered - before.delivered), 6),
        )
        self.history.append(seen)
        return seen

    async def settle(self) -> Observed:
        """The paper's rule may never come to rest, so the end of patience is no failure: `last_move` shows it."""
        still, lost = 0, 0.0
        for _ in range(_PATIENCE):
            seen = await self.watch(1)
            still, lost = 0 if seen.route_changes else still + 1, lost + seen.lost
            if still == _STILL:
                break
        return replace(seen, lost=lost)
