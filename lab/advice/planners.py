"""Each scheme's own planner, called with no router around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from lab.errors import BadInput
from routerd.model.budget import Budget
from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.link_removal.search import OUT_OF_TIME, Refusal, Search
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.schemes.greente import planner as greente
from routerd.schemes.guarded import planner as guarded
from routerd.schemes.hypnos.rule import choose
from routerd.schemes.resilient import planner as resilient
from routerd.schemes.rod.scheme import decide
from routerd.schemes.speed.selection import select
from routerd.schemes.speed.variants import variant_for

_PATIENCE, _FOR_REASONS = 20, 0.2
_MOST_SEARCHES = 4
"""For one period. The first is brief, and on a large network each later one goes on from the last."""


@dataclass(frozen=True)
class Plan:
    asleep: LinkSet
    reasons: Mapping[int, str]
    """Why each of the other links is awake."""


@dataclass(frozen=True)
class Request:
    matrix: Floats
    load: Floats
    """By arc, with every link awake."""
    start: LinkSet
    """A plan that suits this traffic already."""
    new_budget: Callable[[], Budget]


class Rules(Protocol):
    """Limits beyond the scheme's own, in the two steps that `Search` takes."""

    def check(self, asleep: LinkSet) -> Refusal | None: ...

    def confirm(self, asleep: LinkSet) -> Refusal | None: ...


@dataclass(frozen=True)
class Planner:
    plan: Callable[[Request], Plan]
    max_utilization: float
    after_failure: float | None = None
    survives_routers: bool = False
    improve: Callable[[Floats, LinkSet, Rules, Budget], Plan] | None = None
    """For a scheme that takes any plan within its limits: a search from a plan that keeps further rules too."""
    steers: bool = False
    """Whether the scheme, when it runs, takes other paths than the shortest over the awake links."""


def planner_for(scheme: str, topology: Topology, parameters: Any) -> Planner:
    require_planner(scheme)
    return _PLANNERS[scheme](topology, parameters)


def require_planner(scheme: str) -> None:
    if scheme not in _PLANNERS:
        cause = _WITHOUT.get(scheme, "it has no planner that works outside a running router")
        others = ", ".join(name for name in _PLANNERS if name != "spf")
        raise BadInput(
            f"{scheme} cannot give advice: {cause}. Choose from {others}, or try it with `routerlab run --sim`"
        )


def _searching(planner: RemovalPlanner) -> Callable[[Request], Plan]:
    def plan(request: Request) -> Plan:
        asleep = request.start
        for _ in range(_MOST_SEARCHES):
            outcome = planner.plan(request.matrix[None], asleep, request.new_budget())
            asleep = outcome.asleep
            if not planner.effort.owed:
                break
        return Plan(asleep, _worded(outcome.refusals))

    return plan


def _improving(planner: RemovalPlanner, protect: bool) -> Callable[[Floats, LinkSet, Rules, Budget], Plan]:
    def improve(matrix: Floats, start: LinkSet, rules: Rules, budget: Budget) -> Plan:
        own = planner.guarantees(matrix[None], budget)
        search = Search(
            planner.topology,
            lambda asleep: own.check(asleep) or rules.check(asleep),
            own.spf_load[0],
            budget,
            protect,
            confirm=lambda asleep: own.confirm(asleep) or rules.confirm(asleep),
        )
        search.excuse(start)
        search.reserve = _FOR_REASONS * budget.remaining
        asleep = search.improve(search.resume(start), _PATIENCE)
        search.reserve = 0
        asleep, refusals = search.explain(asleep)
        return Plan(asleep, _worded({link: each for link, each in refusals.items() if each != OUT_OF_TIME}))

    return improve


def _worded(refusals: Mapping[int, Refusal]) -> dict[int, str]:
    return {link: f"{guarantee}: {detail}" for link, (guarantee, detail) in refusals.items()}


def _resilient(topology: Topology, asked: resilient.ResilientParameters) -> Planner:
    planner = resilient.Planner(topology, asked)
    limits = asked.max_utilization, asked.after_failure, asked.survive == "router"
    return Planner(_searching(planner), *limits, improve=_improving(planner, protect=True))


def _guarded(topology: Topology, asked: guarded.GuardedParameters) -> Planner:
    planner = guarded.Planner(topology, asked)
    return Planner(_searching(planner), asked.max_utilization, improve=_improving(planner, asked.protect))


def _greente(topology: Topology, asked: greente.GreenTeParameters) -> Planner:
    planner = greente.Planner(topology, asked)

    def plan(request: Request) -> Plan:
        outcome = planner.plan(request.matrix, greente.Outcome(request.start), request.new_budget())
        if planner.effort.owed:
            outcome = planner.plan(request.matrix, outcome, request.new_budget())
        return Plan(outcome.asleep, _for_all(topology, outcome.trouble) | _worded(outcome.refusals))

    return Planner(plan, asked.max_utilization, steers=True)


def _rod(topology: Topology, asked: Any) -> Planner:
    def plan(request: Request) -> Plan:
        decision = decide(topology, request.matrix, asked, request.new_budget())
        reason = decision.summary.get("reason", "the best routing sends traffic over it")
        return Plan(decision.sleep, {**_for_all(topology, reason), **decision.reasons})

    return Planner(plan, asked.max_utilization, steers=True)


def _speed(topology: Topology, asked: Any) -> Planner:
    def plan(request: Request) -> Plan:
        selection = select(variant_for(asked.variant, topology), request.matrix, frozenset(), asked)
        return Plan(selection.asleep, selection.reasons)

    return Planner(plan, asked.max_utilization, steers=True)


def _hypnos(topology: Topology, asked: Any) -> Planner:
    def plan(request: Request) -> Plan:
        choice = choose(topology, request.load, asked)
        return Plan(frozenset(choice.asleep), choice.reasons)

    return Planner(plan, max_utilization=1.0)


def _spf(topology: Topology, _: Any) -> Planner:
    return Planner(lambda _: Plan(frozenset(), _for_all(topology, "spf puts no link to sleep")), max_utilization=1.0)


def _for_all(topology: Topology, reason: str) -> dict[int, str]:
    return dict.fromkeys(range(len(topology.links)), reason)


_PLANNERS: dict[str, Callable[[Topology, Any], Planner]] = {
    "resilient": _resilient,
    "guarded": _guarded,
    "hypnos": _hypnos,
    "speed": _speed,
    "greente": _greente,
    "rod": _rod,
    "spf": _spf,
}
_WITHOUT = {
    "gallager": "it puts no link to sleep",
    "eate": "its routers come to a plan by exchanging messages over many rounds",
}
