"""Traffic as files give it. Every traffic reader adds to a series, which does the repairs and keeps the limit."""

import numpy as np

from lab.errors import BadInput
from lab.formats.text.limits import MAX_DEMANDS
from lab.formats.text.names import Names
from lab.formats.text.source import GivenUnits
from lab.model.network import Network
from lab.model.traffic import EXIT, Matrix, Traffic
from lab.text import count


class Series:
    def __init__(self, network: Network, units: GivenUnits | None = None) -> None:
        self.network = network
        self.units = units or GivenUnits()
        self.size = len(network.routers)
        self.names = Names(network.names)
        self.notices: list[str] = []
        self.matrices: list[Matrix] = []
        self.labels: list[str] = []
        """Each matrix's time, or nothing."""
        self.repeats = 0

    def start(self, label: str = "") -> Matrix:
        """Append an empty matrix. It has one more column, for the traffic to the nearest exit."""
        if (len(self.matrices) + 1) * self.size**2 > MAX_DEMANDS:
            raise BadInput(f"more than the limit of {MAX_DEMANDS // self.size**2:,} matrices for {self.size} routers")
        self.labels.append(label)
        self.matrices.append(np.zeros((self.size, self.size + 1)))
        return self.matrices[-1]

    def is_exit(self, name: str) -> bool:
        return name.lower() == EXIT and name not in self.network.names

    def target(self, name: str) -> int:
        """Its column."""
        if not self.is_exit(name):
            return self.names[name]
        if not self.network.exits:
            raise BadInput(f"there is traffic to {EXIT}, but no exit; name them in the network's file, or with --exits")
        return self.size

    def source(self, name: str) -> int:
        if self.is_exit(name):
            raise BadInput(f"{EXIT} is a target only; as the source, name the exit at which this traffic enters")
        return self.names[name]

    def add(self, matrix: Matrix, source: int, target: int, mbps: float) -> None:
        earlier = matrix.item(source, target)
        self.repeats += earlier > 0
        matrix[source, target] = earlier + mbps

    def finish(self) -> Traffic:
        matrices = np.empty((len(self.matrices), self.size, self.size))
        to_exit = np.array([matrix[:, -1] for matrix in self.matrices])
        while self.matrices:  # one at a time, so that a long series is not held twice
            matrix = self.matrices.pop()
            matrices[len(self.matrices)] = matrix[:, :-1]
        diagonal = np.arange(self.size)
        if matrices[:, diagonal, diagonal].any():
            matrices[:, diagonal, diagonal] = 0
            self.notices.append("dropped the traffic from a router to itself")
        if self.repeats:
            self.notices.append(f"{count(self.repeats, 'demand')} repeated a pair in the same matrix; added them up")
        self.notices += self.names.notices
        return Traffic(matrices, tuple(self.labels) if any(self.labels) else (), to_exit if to_exit.any() else None)
