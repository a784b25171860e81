"""An ingress's decision in one round. Overload comes first, then traffic that has no path, and only then energy."""

from collections.abc import Collection, Iterable
from random import Random
from typing import NamedTuple

from routerd.routing.topology import LinkSet
from routerd.schemes.eate.draining import drain
from routerd.schemes.eate.flows import WHOLE, Element, Flow, Option
from routerd.schemes.eate.moves import Move, Proposal
from routerd.schemes.eate.paper import propose_by_marks
from routerd.schemes.eate.shedding import Shedder, lower_rates
from routerd.schemes.eate.survey import Survey

# Shares of a limit. The gaps between them keep noise from moving traffic back and forth.
_FILL, _FILL_IN_NEED, _SHED_TO = 0.92, 0.96, 0.97

_CONGESTED = 0.95
"""The utilization over which delivery matters more than the cap."""
_WAKE_AFTER = 3
"""Attempts to get under the cap on the paths that are awake."""


class Wish(NamedTuple):
    """The links of the paths that were asked to wake for one cause. It stands for as long as the cause does."""

    links: LinkSet
    reason: str


class Planner:
    """It numbers links and arcs as one topology does, and lasts as long."""

    def __init__(self, chance: Random) -> None:
        self._chance = chance
        self._over_cap, self._congested, self._over_rate = Shedder(), Shedder(), Shedder()
        self.loose: set[Element] = set()
        """What the flows could leave."""
        self.wishes: dict[int | Flow, Wish] = {}
        """By the arc that is over the cap, or the flow that has no path."""

    def propose(self, survey: Survey, flows: Collection[Flow], avoided: LinkSet, *, loads_fresh: bool) -> Proposal:
        """`loads_fresh` says that the loads show the last part that this ingress has shed."""
        cap = survey.parameters.max_utilization
        self.loose = set()
        urgent = Proposal(survey, lambda arc: _FILL_IN_NEED * cap)
        if loads_fresh:
            self._shed(urgent, flows, avoided)
            if not urgent.moves and (rescue := self._rescue(survey, flows)).moves:
                return rescue
        for flow in flows:
            self._place(urgent, flow, avoided)
        self.wishes = {
            cause: wish
            for cause, wish in self.wishes.items()
            if (cause in flows and cause.plain.shares if isinstance(cause, Flow) else cause in self._over_cap.attempts)
        }
        for move in urgent.moves:
            move.flow.unsettle()
        return urgent if urgent.moves else self._save(survey, flows, loads_fresh)

    def moved(self, move: Move) -> None:
        self.loose = self.loose - (move.target.elements - move.source.elements)
        move.flow.new = False

    @property
    def hopeful(self) -> bool:
        """Whether a link is over the cap and a further attempt may yet wake a path."""
        return any(attempts < _WAKE_AFTER for attempts in self._over_cap.attempts.values())

    @property
    def shedding(self) -> bool:
        return bool(self._over_cap.attempts or self._over_rate.attempts)

    def _shed(self, proposal: Proposal, flows: Collection[Flow], avoided: LinkSet) -> None:
        """Equation 5's mark of -1."""
        survey, cap = proposal.survey, proposal.survey.parameters.max_utilization
        goals = {arc: _SHED_TO * cap for arc in survey.load if survey.utilization(arc) > cap}
        for arc in self._over_cap.shed(proposal, flows, goals, "a link is over the cap"):
            if self._over_cap.attempts[arc] >= _WAKE_AFTER or survey.utilization(arc) > _CONGESTED:
                users = [flow for flow in flows if any(arc in option.usage for option in flow.used)]
                users.sort(key=lambda flow: -flow.rate)
                detours = [option for flow in users for option in flow.paths if arc not in option.usage]
                self._wish(arc, detours, avoided, f"{survey.topology.link_name(arc // 2)} stays over the cap")

    def _rescue(self, survey: Survey, flows: Collection[Flow]) -> Proposal:
        proposal = Proposal(survey, lambda arc: _FILL_IN_NEED * _CONGESTED)
        goals = {arc: _SHED_TO * _CONGESTED for arc in survey.load if survey.utilization(arc) > _CONGESTED}
        if survey.parameters.max_utilization < _CONGESTED:
            self._congested.shed(proposal, flows, goals, "a link is congested, and no path has room under the cap")
        return proposal

    def _place(self, proposal: Proposal, flow: Flow, avoided: LinkSet) -> None:
        """Take a flow off plain IP: a new one to an even split, and any other to its cheapest paths."""
        if not flow.plain.shares:
            return
        targets = list(proposal.survey.prices(flow))
        if flow.new and flow.steady:
            for place, target in enumerate(targets):
                proposal.add(flow, flow.plain, target, (WHOLE + place) // len(targets), "starts from an even split")
        for target in targets:
            proposal.add(flow, flow.plain, target, WHOLE, "leaves plain IP")
        if proposal.left(flow.plain) and len(targets) == len(flow.awake):
            self.wish_for(flow, avoided)

    def wish_for(self, flow: Flow, avoided: LinkSet) -> None:
        if flow.steady:
            self._wish(flow, flow.paths, avoided, "no awake path can take a flow")

    def _wish(self, cause: int | Flow, options: Iterable[Option], avoided: LinkSet, reason: str) -> None:
        """Ask for one more path, the one with the fewest links asleep, once those asked for before have woken."""
        before = self.wishes[cause].links if cause in self.wishes else frozenset()
        if before.isdisjoint(avoided) and (asleep := [option for option in options if not option.awake]):
            best = min(asleep, key=lambda option: len(option.elements & avoided))
            self.wishes[cause] = Wish(before | {arc // 2 for arc in best.arcs}, reason)

    def _save(self, survey: Survey, flows: Collection[Flow], loads_fresh: bool) -> Proposal:
        cap = survey.parameters.max_utilization
        if survey.parameters.rule == "paper":
            return propose_by_marks(survey, flows)
        if survey.parameters.mode != "rates":
            proposal = Proposal(survey, lambda arc: _FILL * cap)
            self.loose = drain(proposal, flows, self._chance)
            return proposal
        proposal = Proposal(survey, lambda arc: _FILL_IN_NEED * min(cap, survey.rate_step(arc)[1]))
        if loads_fresh:
            lower_rates(self._over_rate, proposal, flows, _SHED_TO)
        return proposal
