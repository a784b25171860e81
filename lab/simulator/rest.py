"""Lets a network that is at rest skip ahead, so that days of a real network's timing take minutes.

At rest, routers only greet each other and read counters that have not changed. So after a calm spell, nothing is run
until a router's next timer or the next change from outside. The hellos in between count as exchanged.
"""

from collections.abc import Sequence
from math import floor, inf

from lab.backend import Lossy
from lab.model.deployment import Deployment
from lab.simulator.driver import Driver
from lab.simulator.event_queue import TICKS_PER_SECOND, Entry, EventQueue, ticks
from lab.simulator.fabric import Fabric

_CALM_SAMPLES = 10
"""By then a change of traffic has been flooded, and so has the mean that follows it."""
_AWAKE_SAMPLES = 2
_SHORTEST, _LONGEST = 2.0, 120.0
"""Seconds. Schemes see no sample during a rest, so one that goes by samples may act that much late."""


class Rest:
    def __init__(self, deployment: Deployment, queue: EventQueue, fabric: Fabric, drivers: Sequence[Driver | None]):
        self._timers, self._queue, self._fabric, self._drivers = deployment.timers, queue, fabric, drivers
        self.deadline: float = 0 if deployment.timing == "network" else inf
        """The tick at which `step` is due. A lab's timing makes runs short, and they are played in full."""
        self._began: int | None = None
        self._held: list[tuple[int, Entry]] = []
        """What was on its way as the rest began, and with what delay."""
        fabric.watchers.append(lambda *_: self.disturb())

    @property
    def is_resting(self) -> bool:
        return self._began is not None

    def disturb(self) -> None:
        """Something has changed, or is about to."""
        if self.deadline < inf:
            self._end()
            self.deadline = self._queue.tick + ticks(_CALM_SAMPLES * self._timers.sample)

    def step(self) -> None:
        """Also due during a rest, which anything that is put on the queue ends."""
        queue = self._queue
        if self.is_resting:
            if queue.is_empty and queue.tick < self.deadline:
                return
            self._end()
        elif (seconds := self._time_at_rest()) >= _SHORTEST:
            self._began, self._held = queue.tick, queue.take_all()
            self.deadline = queue.tick + floor(seconds * TICKS_PER_SECOND)
            return
        self.deadline = queue.tick + ticks(_AWAKE_SAMPLES * self._timers.sample) + 1  # out of step with the samples

    def _time_at_rest(self) -> float:
        fabric, drivers = self._fabric, list(filter(None, self._drivers))
        is_troubled = fabric.control_loss or fabric.paused or any(isinstance(wire, Lossy) for wire in fabric.wires)
        if is_troubled or not self._queue.holds_only_datagrams():
            return 0.0
        until = min([fabric.next_carrier / TICKS_PER_SECOND, *(driver.at_rest_until for driver in drivers)])
        return min(until - self._queue.now, _LONGEST, (self._timers.max_age - self._timers.refresh) / 10)

    def _end(self) -> None:
        if self._began is None:
            return
        seconds, self._began = (self._queue.tick - self._began) / TICKS_PER_SECOND, None
        for delay, (router, event) in self._held:
            self._queue.add(delay, router, event)
        for driver in filter(None, self._drivers):
            driver.skip(seconds)
