"""A scheme's own planner, called with no router around it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from lab.errors import BadInput
from lab.model.graph import by_target
from routerd.model.budget import Budget
from routerd.planning.planner import Decision, Planner
from routerd.routing.topology import Floats, LinkSet
from routerd.routing.view import by_nearest_router
from routerd.runtime.registry import SchemeError, find_scheme, scheme_names

_MOST_SEARCHES = 4
"""For one period. The first is brief, and on a large network each later one goes on from the last."""


@dataclass(frozen=True)
class Plan:
    asleep: LinkSet
    reasons: Mapping[int, str]
    """Why each of the other links is awake."""
    trouble: str


def planner_type(scheme: str) -> type[Planner[Any]]:
    found = find_scheme(scheme)
    if found.planner_type is None:
        others = ", ".join(filter(_gives_advice, scheme_names()))
        raise BadInput(
            f"{scheme} cannot give advice: {found.why_no_planner}. "
            f"Choose from {others}, or try it with `routerlab run --sim`"
        )
    return found.planner_type


def propose(planner: Planner[Any], matrix: Floats, start: LinkSet, new_budget: Callable[[], Budget]) -> Plan:
    """`matrix` may have a last column for the nearest exit. `start` is a plan that suits this traffic already."""
    demand = by_target(planner.topology, matrix)
    if not planner.knows_exits:
        demand = by_nearest_router(planner.topology, demand)
    decision = Decision(start)
    for _ in range(_MOST_SEARCHES):
        decision = planner.solve(demand, decision, new_budget())
        if not planner.unfinished:
            break
    usual = str(decision.summary.get("reason", "the scheme's plan uses it"))
    awake = (link for link in range(len(planner.topology.links)) if link not in decision.sleep)
    reasons = {link: decision.reasons.get(link, usual) for link in awake}
    return Plan(frozenset(decision.sleep), reasons, decision.trouble)


def _gives_advice(scheme: str) -> bool:
    with suppress(SchemeError):
        return find_scheme(scheme).planner_type is not None
    return False
