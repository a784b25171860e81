"""ROD's problem (equation 4), and what its solvers answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from routerd.routing.hops import Hops
from routerd.routing.shortest_paths import distances_under
from routerd.routing.topology import Bools, Floats, Topology

TIE = 1e-7
"""Path lengths this close, relatively, are equal: a solver's prices are no more exact than that."""
TIE_BREAK = 1e-5
"""Added to θ. Many routings can cost the same, and of those the one with the lowest peak is best."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize θ · MLU + Σ load / Cmax, with no arc's utilization over `cap`."""

    topology: Topology
    demand: Floats
    theta: float
    cap: float

    @cached_property
    def largest(self) -> float:
        return float(self.topology.capacity.max(initial=0.0)) or 1.0

    def peak(self, load: Floats) -> float:
        return float(np.max(load / self.topology.capacity, initial=0.0))

    def cost(self, load: Floats) -> float:
        return self.theta * self.peak(load) + float(load.sum()) / self.largest

    def fits(self, load: Floats) -> bool:
        return self.peak(load) <= self.cap * (1 + 1e-6)

    def merit(self, load: Floats) -> tuple[float, float]:
        """Lower is better. Keeping to the cap, or near it, comes before the cost."""
        return 0.0 if self.fits(load) else self.peak(load), self.cost(load) + TIE_BREAK * self.peak(load)


@dataclass(frozen=True, eq=False)
class Routing:
    weight: Floats
    """By arc; infinite on a link that is not to be used."""
    flow: Floats
    """Mbit/s by [arc, destination], all of it on shortest paths under `weight`."""

    @cached_property
    def load(self) -> Floats:
        return np.asarray(self.flow.sum(axis=1))


def shortest_arcs(topology: Topology, weight: Floats, tie: float = TIE) -> Bools:
    """[arc, destination]. Each leads strictly nearer, so no choice among them has a loop."""
    distance = distances_under(topology, weight)
    here, there = distance[topology.tail], distance[topology.head]
    return (weight[:, None] + there <= here * (1 + tie)) & (there < here) & np.isfinite(here)


def even_routing(problem: Problem, weight: Floats) -> Routing:
    """Equation 8: every demand on its shortest paths, split evenly among them."""
    next_hops = shortest_arcs(problem.topology, weight)
    flow = np.zeros(next_hops.shape)
    flow[next_hops] = Hops.of(problem.topology, next_hops).sent(problem.demand)
    return Routing(weight, flow)
