"""Multi-commodity flow with one commodity for each destination (equations 1b and 1c)."""

import numpy as np
from numpy.typing import ArrayLike

from routerd.planning.highs import Program
from routerd.routing.topology import Bools, Floats, Topology


class Flows:
    """Adds to a program the flows that carry `demand` over the `allowed` [arc, destination], and each arc's load."""

    def __init__(
        self, program: Program, topology: Topology, demand: Floats, allowed: Bools, cost: ArrayLike = 0
    ) -> None:
        size, arcs = len(topology.routers), len(topology.arcs)
        onward = topology.tail[:, None] != np.arange(size)
        self._shape = allowed.shape
        self._arc, self._destination = np.nonzero(allowed & onward & demand.any(axis=0))
        self._flow = program.variables(len(self._arc))
        self.load = program.variables(arcs, cost)
        supply = (demand - np.diag(demand.sum(axis=0))).ravel()
        program.rows(
            size * size,
            (topology.tail[self._arc] * size + self._destination, self._flow, 1),
            (topology.head[self._arc] * size + self._destination, self._flow, -1),
            lower=supply,
            upper=supply,
        )
        program.rows(arcs, (np.arange(arcs), self.load, 1), (self._arc, self._flow, -1), lower=0, upper=0)

    def read(self, values: Floats) -> Floats:
        """By [arc, destination]."""
        flow = np.zeros(self._shape)
        flow[self._arc, self._destination] = np.maximum(values[self._flow], 0.0)
        return flow
