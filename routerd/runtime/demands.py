"""The traffic that a scheme must plan for: what the ingresses have counted, and whatever more the links carry."""

from collections.abc import Callable
from math import inf

from routerd.model.arrays import np
from routerd.planning.peaks.matrix import Matrix
from routerd.planning.unexplained import unexplained_demand
from routerd.routing.forwarding import PathShares
from routerd.routing.plan import Plan
from routerd.routing.topology import Floats
from routerd.runtime.scheme import Host

SETTLING_SAMPLES = 3
"""After a change of plan, until the flooded loads are those of the new routes."""


class Demands:
    """Reports of one change arrive router by router, so load counts as unexplained only if two readings find it."""

    def __init__(self, host: Host, steering: Callable[[], PathShares | None] = lambda: None) -> None:
        self._host, self._steering = host, steering
        self._plan: Plan | None = None
        self._settled_at = self._overdue_at = -inf
        self._heard = self._read = -1
        """The host's `traffic_serial` at the last sample, and at the last reading."""
        self._reading: Floats | None = None
        self._unexplained: Matrix | None = None
        self.is_known = False
        """Whether the loads have been compared with the demands under the present plan."""

    @property
    def has_unexplained(self) -> bool:
        return self._unexplained is not None

    def by_target(self) -> Floats:
        """Mbit/s by [source, target]."""
        counted = self._host.target_demands()
        if self._unexplained is None:
            return counted
        return counted + self._unexplained.on(Matrix.of(self._host.plan.topology, counted).axes)

    def on_sample(self) -> bool:
        """Says whether the unexplained load has changed."""
        host, settling = self._host, SETTLING_SAMPLES * self._host.config.timers.sample
        if host.plan is not self._plan or host.is_rerouting:
            self._plan, self._reading, self._settled_at = host.plan, None, host.now + settling
            self.is_known = False
        is_quiet, self._heard = host.traffic_serial == self._heard, host.traffic_serial
        if host.now < self._settled_at or not (is_quiet or host.now >= self._overdue_at):
            return False
        self._overdue_at, before = host.now + settling, self._reading
        if self._reading is None or self._read != host.traffic_serial:
            self._reading, self._read = self._take_reading(), host.traffic_serial
        return before is not None and self._accept(np.minimum(before, self._reading))

    def _take_reading(self) -> Floats:
        host = self._host
        resolution = float(host.resolutions().max())
        steering = self._steering() or {}
        return unexplained_demand(host.plan.forwarding, steering, host.target_demands(), host.loads(), resolution)

    def _accept(self, rates: Floats) -> bool:
        topology, before, self.is_known = self._host.plan.topology, self._unexplained, True
        self._unexplained = Matrix.of(topology, rates) if rates.any() else None
        if self._unexplained is None:
            return before is not None
        if before is None and topology.coordinator == self._host.config.id:
            near, far = (topology.routers[end].name for end in np.unravel_index(rates.argmax(), rates.shape))
            self._host.log("info", "load.unexplained", link=f"{near}→{far}", mbps=round(float(rates.max()), 3))
        return before is None or not np.array_equal(before.on(self._unexplained.axes), rates)
