"""S6: overload wakes links."""

from dataclasses import replace

import numpy as np

from lab.backend import Counters, Snapshot
from lab.dataplane.wiring import Wiring
from lab.model.graph import spf_load, topology_of
from lab.model.traffic import Matrix
from lab.safety.ledger import Ledger

_FULL = 0.97
"""The utilization of a link that is dropping, less the error in measuring it."""
_RELIEVED = 0.9


class OverloadRule:
    """A link may not stay full for the length of a recovery window while links sleep that would relieve it."""

    def __init__(self, wiring: Wiring, patience: float, ledger: Ledger) -> None:
        self._wiring = wiring
        self._patience = patience
        self._ledger = ledger
        self._full_since: dict[int, float] = {}
        self._asleep_since: dict[int, float] = {}

    def audit(self, state: Snapshot, time: float, before: Counters, after: Counters, matrix: Matrix) -> None:
        wiring = self._wiring
        room = wiring.capacity * (after.time - before.time)
        full = np.flatnonzero(after.carried_since(before).ravel() > _FULL * room).tolist()
        self._full_since = {arc: self._full_since.get(arc, time) for arc in full}
        working = wiring.working(state) if full else []
        asleep = [link for link in working if wiring.asleep(state, link)]
        self._asleep_since = {link: self._asleep_since.get(link, time) for link in asleep}
        stuck = [arc for arc, since in self._full_since.items() if time - since >= self._patience]
        idle = [link for link, since in self._asleep_since.items() if time - since >= self._patience]
        if not (stuck and idle):
            return
        topology = topology_of(replace(wiring.network, exits=tuple(wiring.open_exits(state))))
        broken = frozenset(wiring.links) - frozenset(working)
        all_awake = spf_load(topology, matrix, broken).ravel()
        as_it_is = spf_load(topology, matrix, broken | frozenset(idle)).ravel()
        for arc in stuck:
            if all_awake[arc] < min(_RELIEVED * wiring.capacity[arc], as_it_is[arc]):
                sleepers = [link for link in idle if all_awake[2 * link : 2 * link + 2].any()]
                self._accuse(time, arc, sleepers)

    def _accuse(self, time: float, arc: int, sleepers: list[int]) -> None:
        wiring = self._wiring
        ends = [wiring.ends[arc][0], wiring.ends[arc ^ 1][0]]
        message = (
            f"{'→'.join(self._ledger.names(ends))} has been overloaded for {time - self._full_since[arc]:.1f} s, "
            f"and would not be with {', '.join(map(wiring.network.link_name, sleepers))} awake"
        )
        self._ledger.accuse("S6", time, ends, message, key=("overload", arc))
