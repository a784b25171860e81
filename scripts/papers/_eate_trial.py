"""EATe's inputs as its paper sets them, and a run of one in the simulator until it has settled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lab.errors import LabFailure
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.logs.files import Record
from lab.model.generators import flows
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import Traffic
from lab.simulator import Simulator
from routerd.model.events import PortStatus
from routerd.routing.topology import Floats
from scripts.figures import Report
from scripts.papers import _data
from scripts.papers._optimum.eate import Problem, even_split_load, held_paths
from scripts.papers._results import require_sound

FLOWS = {"Abovenet": 20, "AT&T": 50, "Genuity": 30, "Sprint": 50, "Tiscali": 50}
"""Table 1."""
_STILL, _PATIENCE = 6, 120
"""Seconds without a route change that end a run, and the most that it may take."""


def city_map(report: Report, name: str) -> Network:
    """With the capacities of section 4.1."""
    network = _data.case(report.data, name).network
    degree = [len(ports) for ports in network.ports]
    links = [replace(link, capacity=100.0 if min(degree[e] for e in link.ends) < 7 else 52.0) for link in network.links]
    return replace(network, name=name, links=tuple(links))


class Case:
    """Equal flows between random pairs, scaled so that the even split loads its busiest link to `peak`."""

    def __init__(self, network: Network, peak: float, seed: int, cap: float = 0.5) -> None:
        self.network, self.peak, self.seed, self.cap = network, peak, seed, cap
        self.topology = topology_of(network)
        matrix = flows(network, FLOWS[network.name], seed=seed).matrices[0]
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
        still, lost = 0, 0.0
        for _ in range(_PATIENCE):
            seen = await self.watch(1)
            still, lost = 0 if seen.route_changes else still + 1, lost + seen.lost
            if still == _STILL:
                return replace(seen, lost=lost)
        raise LabFailure(f"{self.case.network.name}: routes still change after {_PATIENCE} s")
