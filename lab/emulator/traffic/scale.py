"""How far rates are scaled down, so that the machine can carry them."""

from lab.emulator.fabric.layout import PACKET_BYTES
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.traffic import Matrix

_BUDGET = 30_000
"""Packet-hops a second."""
_SMALL_LAB, _LEAST_SHARE = 60, 1 / 3
"""A lab of more routers gets less of the budget: its hops miss the processor's caches, and its daemons need more."""
_HOPS_AT_THE_EDGES = 2
"""What sending and receiving a packet cost."""
_IDLE_CAPACITY = 10_000
"""Packets a second on the fastest link, while nothing is known of the traffic."""
_TOLERATED = (0.1, 1.5)
"""Shares of the budget. Below, measurements get too coarse; above, the machine too busy."""


class Scale:
    def __init__(self, network: Network, peak: Matrix | None) -> None:
        self.follow(network)
        self.unit = max((link.capacity for link in network.links), default=1.0) / _IDLE_CAPACITY
        """The network's own Mbit that one packet stands for."""
        self._fitted = False
        if peak is not None:
            self.adapt(peak)

    def follow(self, network: Network) -> None:
        self._topology, self._removed = topology_of(network), network.removed.links
        self._budget = _BUDGET * min(max(_SMALL_LAB / len(network.present.routers), _LEAST_SHARE), 1)

    @property
    def factor(self) -> float:
        """A rate in the network, over the same rate on the wire."""
        return self.unit * 1e6 / (8 * PACKET_BYTES)

    def adapt(self, matrix: Matrix) -> bool:
        """Change the unit if this traffic does not suit it, and say whether it changed."""
        fitting = self._fitting(matrix)
        if not fitting or (self._fitted and _TOLERATED[0] <= fitting / self.unit <= _TOLERATED[1]):
            return False
        self.unit, self._fitted = fitting, True
        return True

    def _fitting(self, matrix: Matrix) -> float:
        """The unit at which this traffic takes the whole budget."""
        load = spf_load(self._topology, matrix, self._removed)
        return float(load.sum() + _HOPS_AT_THE_EDGES * matrix.sum()) / self._budget
