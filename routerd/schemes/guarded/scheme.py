"""The scheme on each router. Only the coordinator plans; forwarding is plain IP over the links left awake."""

from collections.abc import Callable

from routerd.model.budget import Budget
from routerd.routing.topology import Floats
from routerd.runtime.coordinated import Decision
from routerd.runtime.link_removal import LinkRemoval, reasons_for
from routerd.runtime.scheme import Host
from routerd.schemes.guarded.planner import GuardedParameters, Planner


class Guarded(LinkRemoval[GuardedParameters]):
    """Saves the most watts that plain shortest paths allow, within a cap, a stretch bound and protection."""

    parameter_type = GuardedParameters

    def __init__(self, host: Host, parameters: GuardedParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, parameters.memory)
        self._planner: Planner | None = None

    def on_sample(self) -> None:
        super().on_sample()
        if self.leading and self.bursts.note(self.host.demands(), self.host.now):
            self.solve_again()

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        topology = self.host.plan.topology
        if self._planner is None or self._planner.topology != topology:
            self._planner = Planner(topology, self.parameters, self.overload())
            self.effort = self._planner.effort
        planner, demands = self._planner, self.bursts.beside(demand())

        def decide(budget: Budget) -> Decision:
            outcome = planner.plan(demands, running.sleep, budget)
            summary = {
                "watts_saved": outcome.saved,
                "watts_bound": outcome.ceiling,
                "max_utilization": round(outcome.peak, 4),
            }
            reasons = reasons_for(topology, outcome.asleep, outcome.refusals, running)
            return Decision(outcome.asleep, None, reasons, summary)

        return decide
