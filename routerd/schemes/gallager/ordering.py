"""Takes new splits to the kernel without a loop, while the DAG itself changes (rule S1).

A router switches a destination to the splits of a round only when each of their next hops has reported switching to
that round or a later one, and only then reports it. So rounds never fall along a path, and within one round the next
hop switched first: there is no cycle, whatever the splits are. The plan counts as round 0, and the router's own
ordered installation extends the argument across versions.
"""

from collections.abc import Sequence

import numpy as np

from routerd.routing.topology import Bools


class Ordering:
    def __init__(self, links: int, destinations: int) -> None:
        self.round = 0
        self._reported = np.zeros((links, destinations), dtype=np.int64)
        self._next_hops = np.zeros((links, destinations), dtype=bool)
        self._pending = np.zeros(destinations, dtype=bool)

    def propose(self, round_number: int, next_hops: Bools) -> None:
        """`next_hops` is by [link, destination]. What is still pending from an earlier round is given up."""
        self.round, self._next_hops = round_number, next_hops
        self._pending[:] = True

    def on_switched(self, link: int, round_number: int, destinations: Sequence[int]) -> None:
        self._reported[link, list(destinations)] = round_number

    def ready(self) -> list[int]:
        behind = (self._next_hops & (self._reported < self.round)).any(axis=0)
        return [int(destination) for destination in np.flatnonzero(self._pending & ~behind)]

    def switched(self, destinations: Sequence[int]) -> None:
        self._pending[list(destinations)] = False
