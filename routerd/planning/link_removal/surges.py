"""Room for a surge that comes faster than a port can wake.

The cap leaves room in proportion to a link's capacity, and on a thin link that is very little. So no pair may be left
with less room for a surge than it has with every link awake, unless it still has room for the largest demand of all,
or as much as the cap leaves on the thickest link. A surge is often one flow, so all of it is taken to follow the
fullest of the pair's equal-cost paths.
"""

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.link_removal.structure import Refusal
from routerd.routing.hops import Hops
from routerd.routing.topology import Floats

_TOLERANCE = 0.01
"""Of the room, so that a trickle of other traffic counts for nothing."""
_STEP, _CELL = 2e-4, 1e-7
"""Seconds charged for a check, and for each pair in it."""


class Surges:
    def __init__(self, awake: Awake, demands: Floats, cap: float, budget: Budget) -> None:
        """`awake` must have no link asleep yet."""
        self._awake, self._budget, self._shape = awake, budget, demands.shape[1:]
        self._surge = float(min(demands.max(initial=0), (1 - cap) * awake.topology.capacity.max(initial=0)))
        self._needed = self._room() * (1 - _TOLERANCE)

    def check(self) -> Refusal | None:
        """For the links that are asleep in `awake` now."""
        room = self._room()
        if not (short := room < self._needed).any():
            return None
        pair = np.unravel_index(np.where(short, room, np.inf).argmin(), room.shape)
        source, target = (self._awake.topology.destinations[end].name for end in pair)
        return Refusal("headroom", f"a surge of {room[pair]:.4g} Mbit/s from {source} to {target} would fill a link")

    def _room(self) -> Floats:
        """By [source, target]: the least spare capacity on the pair's paths, up to the surge."""
        awake, topology = self._awake, self._awake.topology
        spare = np.maximum(topology.capacity - awake.load().max(axis=0), 0)
        room = np.full(self._shape, self._surge).ravel()
        if (spare[np.isfinite(awake.weight)] < self._surge).any():
            self._budget.spend(_STEP + _CELL * room.size)
            hops = Hops.of(topology, awake.next_hops())
            offered = spare[hops.arc]
            while (less := offered < room[hops.here]).any():  # each turn carries a bottleneck one hop upstream
                np.minimum.at(room, hops.here[less], offered[less])
                offered = room[hops.there]
        return room.reshape(self._shape)
