"""Emptying links and routers (sections 3.2 and 3.3). Flows first gather on shared paths, and then leave the marks."""

from collections.abc import Collection, Mapping
from random import Random

from routerd.schemes.eate.flows import Element, Flow, Option
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.survey import UNMARKED, Mark, Survey

_WORTHWHILE = 0.01
"""The least fall in price for which a flow takes up another path."""
_EAGERNESS = 0.6
"""The chance that a flow moves when it could. If all did, two could swap paths for ever."""
_SETTLED = 2
"""Rounds with no cheaper path, after which a flow offers to leave the links that it can."""


def drain(proposal: Proposal, flows: Collection[Flow], chance: Random) -> set[Element]:
    """Propose moves, and return what all these flows could leave."""
    marks, used, held = proposal.survey.marks, set[Element](), set[Element]()
    for flow in flows:
        prices = proposal.survey.prices(flow)
        flow.calm_rounds += 1
        for source in reversed(prices):
            if not source.shares:
                continue
            used |= source.elements
            if not flow.anchored and _gather(proposal, flow, source, prices, chance):
                flow.calm_rounds = 0
            if flow.calm_rounds < _SETTLED:
                held |= source.elements
            else:
                held |= _evacuate(proposal, flow, source, prices, marks)
    return used - held


def _gather(proposal: Proposal, flow: Flow, source: Option, prices: Mapping[Option, float], chance: Random) -> bool:
    """Whether cheaper paths have room for all that is on `source`. To move only a part would empty nothing."""
    for target, price in prices.items():
        if target is source:
            break
        if (
            (target.shares or price < prices[source] - _WORTHWHILE)
            and not proposal.survey.light.keys().isdisjoint(source.elements - target.elements)
            and proposal.room(flow, source, target) >= source.shares
        ):
            if chance.random() < _EAGERNESS:
                proposal.add(flow, source, target, source.shares, "joins other traffic")
            return True
    return False


def _evacuate(
    proposal: Proposal, flow: Flow, source: Option, targets: Collection[Option], marks: Mapping[Element, Mark]
) -> set[Element]:
    """Drain the path whose lightest mark is lightest. Returns the part of the path that the flow cannot leave."""
    held = set(source.elements)
    for target in targets:
        if target is source:
            continue
        joined = target.elements - source.elements
        freed = _worth_freeing(proposal.survey, source.elements - target.elements, joined)
        if not freed or proposal.room(flow, source, target) < source.shares:
            continue
        held -= freed
        if lightest(marks, freed) < lightest(marks, joined):
            what = "link" if lightest(marks, freed).is_link else "router"
            flow.anchored |= proposal.add(flow, source, target, source.shares, f"empties a marked {what}") > 0
    return held


def _worth_freeing(survey: Survey, left: frozenset[Element], joined: frozenset[Element]) -> frozenset[Element]:
    """Nothing is worth bringing another of its kind into use, but a router is worth some links."""
    unused = [element for element in joined if not survey.claims[element].shares]
    if not unused:
        return left
    return frozenset(element for element in left if element < 0 <= min(unused))


def lightest(marks: Mapping[Element, Mark], elements: Collection[Element]) -> Mark:
    return min((marks[element] for element in elements if element in marks), default=UNMARKED)
