"""Taking part of the load off a link: to bring it under the cap, or down to a lower operating rate (section 3.1)."""

from collections.abc import Callable, Collection, Mapping
from math import ceil

from routerd.schemes.eate.draining import lightest
from routerd.schemes.eate.flows import WHOLE, Flow, Option
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.survey import Survey


class Shedder:
    """Each ingress takes off the same part of its own traffic, as in equation 3.

    Some cannot, so the part doubles with each attempt that leaves the link too full.
    """

    def __init__(self) -> None:
        self.attempts: dict[int, int] = {}
        """By arc, in a row."""

    def shed(
        self,
        proposal: Proposal,
        flows: Collection[Flow],
        goals: Mapping[int, float],
        reason: str,
        admits: Callable[[int, Option, Option], bool] = lambda arc, source, target: True,
    ) -> list[int]:
        """Aim each arc at its goal, a utilization. Returns the arcs whose part found no room on an awake path."""
        survey = proposal.survey
        users = {arc: found for arc in goals if (found := _users(flows, arc))}
        self.attempts = {arc: self.attempts.get(arc, 0) + 1 for arc in users}
        due = {arc: self._due(survey, arc, goals[arc], users[arc]) for arc in users}
        for arc in users:
            for flow, source, target in _detours(survey, arc, users[arc]):
                if due[arc] > 0 and admits(arc, source, target):
                    rate = flow.rate / WHOLE
                    shares = proposal.add(flow, source, target, ceil(due[arc] / (rate * source.usage[arc])), reason)
                    for relieved in due.keys() & source.usage.keys() - target.usage.keys():
                        due[relieved] -= shares * rate * source.usage[relieved]
        return [arc for arc in due if due[arc] > 1e-9 * survey.capacity(arc)]

    def _due(self, survey: Survey, arc: int, goal: float, users: Collection[tuple[Flow, Option]]) -> float:
        own = sum(flow.rate * option.shares / WHOLE * option.usage[arc] for flow, option in users)
        excess = survey.load[arc] - goal * survey.capacity(arc)
        urge = 1 << min(self.attempts[arc] - 1, 16)
        return min(own, excess, urge * own * excess / survey.load[arc])


def _users(flows: Collection[Flow], arc: int) -> list[tuple[Flow, Option]]:
    return [(f, option) for f in flows for option in (f.plain, *f.paths) if option.shares and arc in option.usage]


def _detours(survey: Survey, arc: int, users: Collection[tuple[Flow, Option]]) -> list[tuple[Flow, Option, Option]]:
    """The ways around an arc. Those over links that are busy anyway come first, and so do large flows."""
    ways = [
        (price, flow, source, target)
        for flow, source in users
        for target, price in survey.prices(flow).items()
        if arc not in target.usage
    ]
    return [way[1:] for way in sorted(ways, key=lambda way: (int(way[0]), -way[1].rate, way[0]))]


def lower_rates(shedder: Shedder, proposal: Proposal, flows: Collection[Flow], margin: float) -> None:
    """Bring marked links to `margin` times their next lower rate, never at the cost of a link that is nearer to it."""
    survey, marks = proposal.survey, proposal.survey.rate_marks
    goals = {arc: margin * survey.rate_step(arc)[0] for arc in sorted(marks, key=marks.__getitem__)}

    def admits(arc: int, source: Option, target: Option) -> bool:
        return marks[arc] < lightest(marks, target.usage.keys() - source.usage.keys())

    shedder.shed(proposal, flows, goals, "lowers a link's rate", admits)
