"""A running lab as a NetworkX graph."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from lab.backend import Backend, Counters, Snapshot
from lab.dataplane.wiring import Wiring
from lab.experiment.recorder import SHORTEST_WINDOW
from lab.formats.networks.graphs import graph_of
from lab.model.arrays import widened
from routerd.routing.topology import Floats

if TYPE_CHECKING:
    import networkx as nx


class LiveGraph:
    def __init__(self, backend: Backend, wiring: Wiring) -> None:
        self._backend, self._wiring = backend, wiring
        self._shortest_window = SHORTEST_WINDOW[backend.name]
        self._readings: deque[Counters] = deque(maxlen=2)
        backend.watch_counters(self._note)

    def at(self, state: Snapshot) -> "nx.MultiGraph[str]":
        network, loads = self._backend.deployment.network, self._loads().tolist()
        graph = graph_of(network.compact())
        for router in network.present.routers:
            condition = "off" if router in state.unpowered else "running" if state.running[router] else "stopped"
            graph.nodes[network.names[router]]["state"] = condition
        for number, index in enumerate(sorted(network.present.links)):
            link, load = network.links[index], loads[index]
            first, second = (network.names[end] for end in link.ends)
            graph.edges[first, second, number].update(
                state=self._wiring.link_state(state, index),
                load=max(load),
                load_from={first: load[0], second: load[1]},
                utilization=max(load) / link.capacity,
            )
        return graph

    def _note(self, counters: Counters) -> None:
        if not self._readings or counters.time - self._readings[-1].time >= self._shortest_window:
            self._readings.append(counters)

    def _loads(self) -> Floats:
        shape = len(self._wiring.links), 2
        if len(self._readings) < 2:
            return np.zeros(shape)
        before, after = self._readings
        return widened(after.carried_since(before) / (after.time - before.time), shape).round(6)
