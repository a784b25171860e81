"""The base of schemes in which one elected router plans for all."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any, ClassVar

from msgspec import Struct

from routerd.model.arrays import np
from routerd.model.budget import Budget
from routerd.model.limits import MAX_FOLLOWED
from routerd.planning.bundles import bundles_of
from routerd.planning.planner import Decision as Decision
from routerd.planning.planner import Planner
from routerd.protocol.codec import Malformed, pack, unpack
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import PathShares
from routerd.routing.topology import IS_HELD, Floats, LinkId, LinkSet, Topology
from routerd.routing.view import by_nearest_router
from routerd.runtime.debounced_job import DebouncedJob
from routerd.runtime.demands import SETTLING_SAMPLES, Demands
from routerd.runtime.scheme import Host, P, Scheme
from routerd.runtime.user_files import explain


class _Envelope(Struct, frozen=True, array_like=True):
    topology: bytes
    reasons: dict[int, str]
    summary: dict[str, Any]
    payload: bytes


class Coordinated(Scheme[P]):
    """Give a `planner_type`, or override `solve`. Each router then lets the decision's links sleep."""

    payload_type: ClassVar[Any] = None
    floods_demand = True

    def __init__(self, host: Host, parameters: P) -> None:
        super().__init__(host, parameters)
        self.decision: Decision | None = None
        """The one in force, if it was made for the present topology."""
        if getattr(parameters, "demand", None) == "tomogravity":
            self.floods_demand, self.measures_demand = False, True
        self._job: DebouncedJob[Decision] = DebouncedJob(host, self._prepare, self._conclude, self.time_limit)
        self._demands = Demands(host, self.steering)
        self._planner: Planner[P] | None = None
        self._directive: Directive | None = None
        self._topology: Topology | None = None
        self._slept: set[LinkId] = set()
        self._term, self._trouble = 0, ""
        self._leading = self._forced = False
        self._has_news = False
        """From publishing a directive until the plan follows it."""
        self._changed_at = self._solved_at = -inf
        self._solving_for: tuple[Topology, Floats] | None = None
        self._solved_for: tuple[Topology, Floats] | None = None
        """Only once the answer is in: one that comes under another topology is thrown away."""

    def solve(self, topology: Topology, demand: Floats, running: Decision, budget: Budget) -> Decision:
        """Runs on the coordinator, away from the event loop: it must read nothing of `self` that changes."""
        return self.planner_for(topology).solve(demand, running, budget)

    def planner_for(self, topology: Topology) -> Planner[P]:
        """The same one for as long as the topology stands."""
        if self._planner is None or self._planner.topology != topology:
            self._planner = self.new_planner(topology)
        return self._planner

    def new_planner(self, topology: Topology) -> Planner[P]:
        if self.planner_type is None:
            raise NotImplementedError(f"{type(self).__name__} has neither a planner_type nor a solve of its own")
        return self.planner_type(topology, self.parameters)

    def job(self, demand: Callable[[], Floats], running: Decision) -> Callable[[Budget], Decision]:
        """Override it to hand `solve` more. It is called on the loop; `demand` may be slow, and is for the job."""
        topology = self.host.plan.topology
        return lambda budget: self.solve(topology, demand(), running, budget)

    def time_limit(self) -> float:
        return float(getattr(self.parameters, "time_limit", 10.0))

    def steering(self) -> PathShares | None:
        """The explicit paths in force, without which link loads cannot be explained. A bundle is one link in them."""
        return None

    def on_decision(self) -> None:
        """On every router, at each change of plan. See `decision`."""

    def solve_again(self) -> None:
        """Have the coordinator solve soon, though neither the topology nor the traffic has changed."""
        self._forced = True
        self._job.request()

    def decode(self, topology: Topology, directive: Directive | None) -> Decision | None:
        """Pure, so `forwarding` may use it. None unless the directive was made for this topology."""
        if directive is None:
            return None
        try:
            envelope = unpack(directive.payload, _Envelope)
            if envelope.topology != topology.digest:
                return None
            payload = unpack(envelope.payload, self.payload_type | None) if self.payload_type else None
        except Malformed:
            return None  # left by the coordinator's last run, which had another scheme
        return Decision(topology.link_numbers(directive.sleep), payload, envelope.reasons, envelope.summary)

    def on_plan(self) -> None:
        plan = self.host.plan
        self._changed_at = self.host.now
        if plan.directive != self._directive:
            self._slept.clear()
            self._has_news = False
            if plan.directive and plan.directive.term <= MAX_FOLLOWED:
                self._term = max(self._term, plan.directive.term)
        if (plan.directive, plan.topology) != (self._directive, self._topology):
            self._directive, self._topology = plan.directive, plan.topology
            self.decision = self.decode(plan.topology, plan.directive)
        self._follow_election()
        self._allow_sleep()
        self.on_decision()

    def on_flood(self) -> None:
        if self._leading:
            self._job.notice_traffic()

    def on_sample(self) -> None:
        if self.floods_demand and self._watches_load and self._demands.on_sample() and self._leading:
            self._job.request()
        self.on_flood()
        overdue = self.host.now > max(self._solved_at, self._changed_at) + self.host.config.timers.recovery
        if self._leading and overdue and self._unfulfilled():
            self._solved_at = self.host.now
            self.solve_again()

    def describe(self) -> dict[str, Any]:
        plan, decision = self.host.plan, self.decision
        if decision is None or plan.directive is None:
            return {"plan": "none for this topology yet"}
        links = [
            {
                "link": plan.topology.link_name(link),
                "state": "asleep" if link in plan.avoided else "awake",
                "reason": self._why(link),
            }
            for link in range(len(plan.topology.links))
        ]
        return {"term": plan.directive.term, **decision.summary, "links": links}

    @property
    def _watches_load(self) -> bool:
        return self._leading

    def _demand(self) -> Floats:
        """In the shape that the planner takes."""
        demand = self._demands.by_target()
        if self.planner_type and self.planner_type.knows_exits:
            return demand
        return by_nearest_router(self.host.plan.topology, demand)

    def _follow_election(self) -> None:
        plan = self.host.plan
        leading = plan.topology.coordinator == self.host.config.id and not plan.fallback
        if leading != self._leading:
            self._leading, self._solving_for, self._solved_for = leading, None, None
            self._has_news = False
            self.host.publish(None)
        if leading and self._woken():
            self.solve_again()
        self.on_flood()

    def _allow_sleep(self) -> None:
        plan = self.host.plan
        named = plan.topology.link_numbers(plan.directive.sleep) if plan.directive else frozenset()
        self._slept |= {plan.topology.link_id(link) for link in named & plan.avoided}
        # Links wake for a plan before others sleep for it, and a plan for another topology starts nothing new.
        may_start = self.decision is not None and plan.avoided <= named
        self.host.allow_sleep(named - self._woken() if may_start else named & plan.avoided, self._why)

    def _woken(self) -> LinkSet:
        """Links that overload or a failure has woken against this directive. Only a new one puts them back."""
        plan = self.host.plan
        return plan.topology.link_numbers(self._slept) - plan.avoided

    def _unfulfilled(self) -> bool:
        if self.decision is None:
            return True
        return not (self.host.config.observe or self.decision.sleep <= self.host.plan.avoided)

    def _why(self, link: int) -> str:
        decision = self.decision
        if decision is None:
            return "the coordinator has no plan for this topology yet"
        if link in self._woken():
            return "woken by overload or a failure, until the next plan"
        usual = "the coordinator's plan does without it" if link in decision.sleep else "the coordinator's plan uses it"
        return decision.reasons.get(link) or str(decision.summary.get("reason", usual))

    def _prepare(self) -> Callable[[Budget], Decision] | None:
        host, plan = self.host, self.host.plan
        if not self._leading:
            return None
        if self._has_news:  # a search from the last decision but one would undo the last
            self._job.request()
            return None
        if not self.floods_demand and host.now < self._changed_at + SETTLING_SAMPLES * host.config.timers.sample:
            self._job.request()
            return None
        if self.floods_demand and host.config.igp == "frr" and not (plan.avoided or self._demands.is_known):
            self._job.request()  # routers without routerd count nothing, and their traffic shows only in the loads
            return None
        # Loads follow the plan, so under tomogravity only the entering traffic tells of a real change.
        traffic = self._demand() if self.floods_demand else host.entering()
        last = self._solved_for
        if last and last[0] == plan.topology and np.allclose(last[1], traffic, rtol=1e-6) and not self._forced:
            return None
        self._solving_for, self._solved_for, self._forced = (plan.topology, traffic), None, False
        running = self.decision or Decision(plan.avoided)
        return self.job((lambda: traffic) if self.floods_demand else self._estimator(traffic), running)

    def _estimator(self, entering: Floats) -> Callable[[], Floats]:
        forwarding, load, steering = self.host.plan.forwarding, self.host.loads(), self.steering()

        def estimate() -> Floats:
            from routerd.planning.tomogravity import estimate_demand

            bundles = bundles_of(forwarding.topology)
            return estimate_demand(bundles.merged_forwarding(forwarding), bundles.pooled(load), entering, steering)

        return estimate

    def _conclude(self, answer: Decision | Exception) -> None:
        host, topology = self.host, self.host.plan.topology
        self._solved_at = host.now
        if not self._leading:
            return
        self._solved_for = self._solving_for
        if isinstance(answer, Exception):
            host.log("error", "coordinator.failed", reason=explain(answer))
            answer = Decision(summary={"reason": f"the solver failed, so every link stays awake: {explain(answer)}"})
        if ignored := answer.sleep & topology.held:  # by a solver that does not know of them
            reasons = {**answer.reasons, **dict.fromkeys(ignored, IS_HELD)}
            answer = replace(answer, sleep=answer.sleep - ignored, reasons=reasons)
        if answer.trouble and answer.trouble != self._trouble:
            host.log("warning", "coordinator.no_plan", reason=answer.trouble)
        self._trouble, old = answer.trouble, self.decision
        same = old and (old.sleep, old.reasons, pack(old.payload)) == (
            answer.sleep,
            answer.reasons,
            pack(answer.payload),
        )
        if old and same and old.summary.get("reason") == answer.summary.get("reason") and not self._unfulfilled():
            host.log("debug", "coordinator.unchanged", **answer.summary)
            return
        self._term += 1
        sleep = sorted(map(int, answer.sleep))
        reasons = {int(link): reason for link, reason in answer.reasons.items()}
        envelope = _Envelope(topology.digest, reasons, dict(answer.summary), pack(answer.payload))
        self._has_news = True
        host.publish(Directive(self._term, tuple(map(topology.link_id, sleep)), pack(envelope)))
        names = [topology.link_name(link) for link in sleep]
        host.log("info", "coordinator.planned", **{"term": self._term, "sleep": names, **answer.summary})
