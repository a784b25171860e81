"""`resilient` in the simulator, on networks with exits, cards, bundles and mixed capacities, judged by brute force.

The judge takes the sleeping links and the backups from the simulated kernels, and those of `spf` from a second run.
"""

import asyncio
from collections import Counter
from collections.abc import Hashable
from math import inf

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring
from lab.errors import LabFailure
from lab.experiment import runner
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.graph import by_target, topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.traffic import ANY_EXIT, Traffic
from routerd.routing.topology import LinkSet
from routerd.schemes.resilient.planner import ResilientParameters
from scripts.checks._operators import operator_case
from scripts.figures import Report
from scripts.papers._optimum.resilient import BruteForce, Route, Routes

_SEEDS = 200
_SECONDS, _TIME_LIMIT = 8.0, 0.5
_PRECISION = 0.002
"""Rates are flooded in half precision, so a plan can be this much off."""


class _Kernels:
    """A script that reads what the kernels hold at the end of a run."""

    def __init__(self) -> None:
        self.next_time = _SECONDS - 1
        self.asleep: LinkSet = frozenset()
        self.routes: Routes = {}

    async def play(self, injector: FaultInjector) -> None:
        wiring, state, self.next_time = injector.wiring, injector.state, inf
        self.asleep = frozenset(link for link in wiring.links if wiring.asleep(state, link))
        self.routes = _routes(wiring, state)


def run(report: Report) -> None:
    seeds, total = range(5 if report.quick else _SEEDS), Counter[str]()
    for seed in seeds:
        total += check(seed)
    report.table("resilient against every single failure", [{"networks": len(seeds), **total}])


def check(seed: int, most: int = 12) -> Counter[str]:
    """Counts what it has tried, or raises `LabFailure`."""
    network, traffic = operator_case(seed, most=most)
    planned, all_awake = _settle(network, traffic, "resilient"), _settle(network, traffic, "spf")
    topology = topology_of(network, MODELS["linecard"].cards(network.cables))
    demand = by_target(topology, traffic.matrix(0))
    truth = BruteForce(topology, demand, lambda asleep: (planned if asleep else all_awake).routes, _PRECISION)
    if broken := truth.broken_guarantee(ResilientParameters(), planned.asleep):
        raise LabFailure(f"seed {seed}: with the cables {sorted(planned.asleep)} asleep, {broken} is broken")
    tried = Counter(f"{loss.kind} failures" for loss in truth.losses(routers=True))
    return Counter({"cables": len(topology.links), "asleep": len(planned.asleep)}) + tried


def _settle(network: Network, traffic: Traffic, scheme: str) -> _Kernels:
    kernels, parameters = _Kernels(), {"time_limit": _TIME_LIMIT} if scheme == "resilient" else {}
    options = Options(network, scheme, parameters, traffic, step=_SECONDS, sim=True)
    result = asyncio.run(runner.run(prepare(options), script=kernels))
    if problems := [*map(str, result.violations), *result.crashes]:
        raise LabFailure(f"{network.name}: {problems[0]}")
    return kernels


def _routes(wiring: Wiring, state: Snapshot) -> Routes:
    targets: dict[str, Hashable] = {
        prefix: wiring.size if owner == ANY_EXIT else owner for prefix, owner in wiring.owner.items()
    }
    routes: Routes = {}
    for router, (arcs, table) in enumerate(zip(wiring.arcs, state.routes, strict=True)):
        for prefix, route in table.items():
            hops = {arcs[hop.port]: hop.weight for hop in route.hops}
            backup = None if route.backup is None else arcs[route.backup]
            routes[router, targets.get(prefix, prefix)] = Route(hops, backup, route.bypass and f"{route.bypass}/32")
    return routes
