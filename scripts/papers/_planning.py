"""What the figures of `greente` and `guarded` share: their inputs, and a plan as the coordinator would make it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from lab.errors import LabFailure
from lab.formats import read_network, read_traffic
from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import MODELS
from lab.model.result import Result
from lab.model.traffic import Traffic
from routerd.budget import Budget
from routerd.routing.topology import Topology
from routerd.schemes.thinning.effort import Effort

T = TypeVar("T")

CITY_MAPS = {"Genuity": 1, "Sprint": 1239, "Tiscali": 3257, "Abovenet": 6461, "AT&T": 7018}
_FILES = {
    "Abilene": ("abilene/topo-2003-04-10.txt", "abilene/AbileneTM"),
    "GEANT": ("geant/topology.xml", "geant/2005-01-02"),
    "Sprint's routers": ("rocketfuel/routers/1239", None),
    "SWITCH": ("switch/topology.csv", None),
} | {name: (f"rocketfuel/pop/{number}", None) for name, number in CITY_MAPS.items()}


@dataclass(frozen=True, eq=False)
class Case:
    network: Network
    traffic: Traffic
    """The first measured day, or else one gravity matrix with a peak of 30% under `spf`."""
    topology: Topology
    """With the default line cards."""


@cache
def case(data: Path, name: str) -> Case:
    network_file, traffic_file = _FILES[name]
    network = read_network(data / network_file, largest_part=True).network
    traffic = read_traffic(data / traffic_file if traffic_file else "gravity:0.3", network).traffic
    return Case(network, traffic.sliced(slice(288)), topology_of(network, MODELS["linecard"].cards(network)))


def settle(effort: Effort, plan: Callable[[T, Budget], T], start: T, seconds: float, timed: bool = False) -> T:
    """The hasty plan and, if one is owed, the full search. A timed one runs against processor time."""
    clock = time.process_time if timed else None
    outcome = plan(start, Budget(seconds, clock))
    return plan(outcome, Budget(seconds, clock)) if effort.owed else outcome


def checked(result: Result) -> Result:
    if problems := [*map(str, result.violations), *result.crashes]:
        raise LabFailure(f"{result.scheme} on {result.network.name}: {problems[0]}")
    return result


def percent(share: float) -> str:
    return f"{share:.1%}"
