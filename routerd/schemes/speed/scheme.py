"""SPEED in a router: the coordinator selects the links, and each router asks for its own and finds its next hops."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from math import inf
from typing import Any

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.planner import Decision, Planner
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.rejections import Rejection
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.runtime.debounced_job import DebouncedJob
from routerd.runtime.demands import Demands
from routerd.runtime.scheme import Host, Scheme
from routerd.schemes.speed.announcement import Announcement
from routerd.schemes.speed.congestion import phi, utilization
from routerd.schemes.speed.next_hops import energy_saving_next_hops, rejected_next_hops
from routerd.schemes.speed.selection import Selection, SpeedParameters, admit, select
from routerd.schemes.speed.variants import IN_THE_TREE, Variant, variant_for

_AMPLE = 1.5
_LULL = 1.5
"""Times `hold` after a plan. A large network then has its routes and backups, and still waits for the selection."""


class SpeedPlanner(Planner[SpeedParameters]):
    """The selection that the coordinator would come to from a network that is all awake."""

    steers = knows_exits = True

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        selection = select(variant_for(self.parameters.variant, self.topology), demand, frozenset(), self.parameters)
        return Decision(selection.asleep, None, selection.reasons)


class Speed(Scheme[SpeedParameters]):
    """Links outside the spanning tree sleep where loop-free next hops can take their traffic."""

    parameter_type = SpeedParameters
    planner_type = SpeedPlanner
    floods_demand = collects_demand = True

    def __init__(self, host: Host, parameters: SpeedParameters) -> None:
        super().__init__(host, parameters)
        self._job: DebouncedJob[Selection] = DebouncedJob(host, self._prepare, self._conclude, lambda: 10.0)
        self._demands = Demands(host)
        self._topology: Topology | None = None
        self._assigned: dict[str, list[str]] = {}
        self._followed: Announcement | None = None
        self._reasons: list[str] = []
        self._has_announced = False
        self._selection: Selection | None = None
        """This and the next two are the coordinator's."""
        self._selected_for: tuple[Floats, LinkSet] | None = None
        self._patient_until = -inf
        """Until then, a selection that has not yet taken effect is left to do so."""

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        return self._variant(topology).forwarding(avoided) if avoided else shortest_paths(topology)

    def refuse(self, topology: Topology, off: LinkSet, requested: LinkSet) -> LinkSet:
        possible = self._variant(topology).possible
        return requested - admit(off, sorted(requested), lambda asleep: None if possible(asleep) else "", {})

    def overload(self) -> float:
        """The selection normally acts first. This catches traffic that splits otherwise than it predicts."""
        cap = self.parameters.max_utilization
        return max(cap, min(cap + 0.1, super().overload()))

    def on_plan(self) -> None:
        plan = self.host.plan
        if plan.topology != self._topology:
            self._topology, self._selection = plan.topology, None
            self._followed, self._reasons = None, []
            self._keep_what_still_holds()
            lull = self.host.now + _LULL * self.host.config.timers.hold
            self.host.call_at(lull, partial(self._run_phase_1, plan.topology))
        if self._has_announced and not self._leads:
            self._has_announced = False
            self.host.advertise(None)  # or it would hold again, however old, if this router came to lead again
        self._log_assignment()
        self._patient_until = self.host.now + self.host.config.timers.hold
        self.on_flood()

    def on_sample(self) -> None:
        if self._leads and self._demands.on_sample():
            self._job.request()

    def on_flood(self) -> None:
        self._follow_announcement()
        if self._leads:
            self._job.notice_traffic()

    def describe(self) -> dict[str, Any]:
        plan = self.host.plan
        topology = plan.topology
        busy = utilization(topology, self.host.loads())
        fixed = self._variant(topology).fixed
        return {
            "phi": phi(busy, plan.avoided),
            "alpha": self.parameters.alpha * len(topology.links),
            "links": [
                {
                    "link": topology.link_name(link),
                    "state": "asleep" if link in plan.avoided else "awake",
                    "utilization": round(float(busy[link]), 4),
                    "reason": self._reasons[link] if self._reasons else IN_THE_TREE * (link in fixed),
                }
                for link in range(len(topology.links))
            ],
            "energy_saving_next_hops": [
                {"destination": destination, "next_hop": neighbor}
                for destination, neighbors in self._assigned.items()
                for neighbor in neighbors
            ],
        }

    def _rejections(self) -> Iterator[Rejection]:
        return rejected_next_hops(self.host.plan, self.host.config.id)

    @property
    def _leads(self) -> bool:
        return self.host.plan.topology.coordinator == self.host.config.id

    def _follow_announcement(self) -> None:
        """It is not taken on trust: `refuse` turns down any link that would leave a router without a next hop."""
        topology = self.host.plan.topology
        latest = self.host.notes(Announcement, [topology.coordinator]).get(topology.coordinator)
        if latest and latest != self._followed and latest.topology == topology.digest:
            self._followed, self._reasons = latest, latest.reasons()
            self.host.allow_sleep(latest.asleep, self._reasons.__getitem__)

    def _log_assignment(self) -> None:
        """Algorithm 4 assigns anew only the destinations that a change touches, and so only those are logged."""
        old, new = self._assigned, energy_saving_next_hops(self.host.plan, self.host.config.id)
        self._assigned = new
        changed = [
            {"destination": destination, "old": old.get(destination, []), "new": new.get(destination, [])}
            for destination in old | new
            if old.get(destination) != new.get(destination)
        ]
        if changed:
            self.host.log("info", "speed.assigned", destinations=changed)

    def _variant(self, topology: Topology) -> Variant:
        return variant_for(self.parameters.variant, topology)

    def _run_phase_1(self, topology: Topology) -> None:
        """Ahead of need, so that the coordinator's selection finds the detours ready."""
        if topology == self._topology:
            self._variant(topology).prepare()

    def _keep_what_still_holds(self) -> None:
        """A failure may put a sleeping link in the tree. It wakes now; the rest is judged when things are calm."""
        plan = self.host.plan
        fixed = self._variant(plan.topology).fixed if plan.avoided else frozenset()
        self.host.allow_sleep(
            plan.avoided - fixed,
            lambda link: "it is now in the spanning tree" if link in fixed else "the topology has just changed",
        )

    def _choice_stands(self) -> bool:
        """Whether selecting again would be work for nothing."""
        host, plan, last = self.host, self.host.plan, self._selection
        if last is None or self._selected_for is None:
            return False
        old_demand, old_avoided = self._selected_for
        if not old_avoided & last.asleep <= plan.avoided <= last.asleep:
            return False
        # With ample room, new traffic only reorders the candidates, which matters only to links that are still awake.
        same_traffic = cache(lambda: np.array_equal(old_demand, self._demands.by_target()))
        if (last.held_back or not self._has_ample_room()) and not same_traffic():
            return False
        if plan.avoided == last.asleep or (plan.avoided == old_avoided and same_traffic()):
            return True
        if host.now < self._patient_until:
            host.call_at(self._patient_until, self._job.request)  # some of its links may have been refused
        return host.now < self._patient_until

    def _has_ample_room(self) -> bool:
        """Never for the `opt` variants, whose tree follows even a light load."""
        plan = self.host.plan
        breach = self.parameters.breach(plan.topology, self.host.loads(), plan.avoided, _AMPLE)
        return not breach and not self.parameters.variant.startswith("opt")

    def _prepare(self) -> Callable[[Budget], Selection] | None:
        plan = self.host.plan
        variant, limits = self._variant(plan.topology), self.parameters
        if not self._leads or self._choice_stands():
            return None
        demand = self._demands.by_target()
        self._selected_for = demand, plan.avoided
        return lambda _: select(variant, demand, plan.avoided, limits)

    def _conclude(self, selection: Selection | Exception) -> None:
        if isinstance(selection, Exception):
            raise selection
        if self._selection is None or selection.asleep != self._selection.asleep:
            peak = round(selection.peak, 4)
            self.host.log("debug", "speed.selected", asleep=len(selection.asleep), phi=selection.phi, peak=peak)
        self._selection, self._patient_until = selection, self.host.now + self.host.config.timers.hold
        self._has_announced = True
        self.host.advertise(Announcement.of(self.host.plan.topology, selection))
        self._follow_announcement()
