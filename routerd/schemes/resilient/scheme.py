"""The scheme on each router. Only the coordinator plans; forwarding is plain IP over the links left awake."""

import numpy as np

from routerd.runtime.link_removal import PlainLinkRemoval
from routerd.runtime.scheme import Host
from routerd.schemes.resilient.planner import Planner, ResilientParameters
from routerd.schemes.resilient.trend import Trend

_FLOODING, _PLANNING = 3, 3
"""Sample intervals for a change of traffic to reach the coordinator, and for its plan to reach the links."""


class Resilient(PlainLinkRemoval[ResilientParameters]):
    """Saves the most watts at which any one failure, with nothing woken, splits nothing and overloads nothing."""

    parameter_type = ResilientParameters
    planner_type = Planner

    def __init__(self, host: Host, parameters: ResilientParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, parameters.memory)
        timers = host.config.timers
        self._trend = Trend(timers.wake + (_FLOODING + _PLANNING) * timers.sample, _FLOODING * timers.sample)
        self._foreseen = np.zeros((0, 0))

    def on_sample(self) -> None:
        """What the trend foresees is planned for, and remembered, as if it were a burst."""
        super().on_sample()
        if not (self.leading and self.slow_ports and self.host.plan.topology.links):
            return
        demand, now = self._demand(), self.host.now
        if (rise := self._trend.rise(demand, now)).any():
            foreseen = demand + rise
            self.peaks.memory.expect(foreseen)
            if not np.array_equal(foreseen, self._foreseen):
                self._foreseen = foreseen
                self.solve_again()
