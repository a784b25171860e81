"""Traffic as files give it. Every traffic reader adds to a series, which does the repairs and keeps the limit."""

import numpy as np

from lab.errors import BadInput
from lab.formats.text.limits import MAX_DEMANDS
from lab.formats.text.names import Names
from lab.formats.text.source import GivenUnits
from lab.model.network import Network
from lab.model.traffic import Matrix, Traffic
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
        """Append an empty matrix."""
        if (len(self.matrices) + 1) * self.size**2 > MAX_DEMANDS:
            raise BadInput(f"more than the limit of {MAX_DEMANDS // self.size**2:,} matrices for {self.size} routers")
        self.labels.append(label)
        self.matrices.append(np.zeros((self.size, self.size)))
        return self.matrices[-1]

    def add(self, matrix: Matrix, source: int, target: int, mbps: float) -> None:
        earlier = matrix.item(source, target)
        self.repeats += earlier > 0
        matrix[source, target] = earlier + mbps

    def finish(self) -> Traffic:
        matrices = np.empty((len(self.matrices), self.size, self.size))
        while self.matrices:  # one at a time, so that a long series is not held twice
            matrix = self.matrices.pop()
            matrices[len(self.matrices)] = matrix
        diagonal = np.arange(self.size)
        if matrices[:, diagonal, diagonal].any():
            matrices[:, diagonal, diagonal] = 0
            self.notices.append("dropped the traffic from a router to itself")
        if self.repeats:
            self.notices.append(f"{count(self.repeats, 'demand')} repeated a pair in the same matrix; added them up")
        self.notices += self.names.notices
        return Traffic(matrices, tuple(self.labels) if any(self.labels) else ())
