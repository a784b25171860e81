"""Emptying links and routers (sections 3.2 and 3.3). Flows first gather on shared paths, and then leave the marks."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from random import Random

from routerd.schemes.eate.flows import Element, Flow, Option
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.survey import UNMARKED, Mark, Survey

_WORTHWHILE = 0.01
"""The least fall in price for which a flow takes up another path."""
_EAGERNESS = 0.6
"""The chance that a flow moves when it could. If all did, two could swap paths for ever."""
_YIELDING = 0.3
"""The chance that a flow goes back. It is enough that one of two does."""
_SETTLED = 2
"""Rounds with no cheaper path, after which a flow offers to leave the links that it can."""


def drain(proposal: Proposal, flows: Collection[Flow], chance: Random) -> set[Element]:
    """Propose moves, and return what all these flows could leave."""
    marks, used, held = proposal.survey.marks, set[Element](), set[Element]()
    for flow in flows:
        prices = proposal.survey.prices(flow)
        sources = [option for option in reversed(prices) if option.shares]
        flow.calm_rounds += 1
        if not flow.anchored and _gather(proposal, flow, sources, prices, chance):
            flow.calm_rounds = 0
        for source in sources:
            used |= source.elements
            if flow.calm_rounds < _SETTLED:
                held |= source.elements
            else:
                held |= _evacuate(proposal, flow, source, prices, marks)
    return used - held


def _gather(
    proposal: Proposal, flow: Flow, sources: Sequence[Option], prices: Mapping[Option, float], chance: Random
) -> bool:
    """Move to cheaper paths, and say whether there is cause to. `sources` are the paths in use, dearest first."""
    eager, found, ranked = chance.random() < _EAGERNESS, False, list(prices)
    for source in sources:
        for target in ranked[: ranked.index(source)]:
            worthwhile = target.shares or prices[target] < prices[source] - _WORTHWHILE
            if worthwhile and _can_empty(proposal, flow, source, target):
                found = True
                if eager:
                    proposal.add(flow, source, target, source.shares, "joins other traffic")
                break
    if found:
        return True
    # Two flows may each have moved a part to a link with room for only one. One that goes back lets the other finish.
    for target, source in combinations(sources, 2):
        if _can_empty(proposal, flow, source, target):
            if chance.random() < _YIELDING:
                proposal.add(flow, source, target, source.shares, "its cheaper path has no room for all of it")
            return True
    return False


def _can_empty(proposal: Proposal, flow: Flow, source: Option, target: Option) -> bool:
    """To move only a part would free nothing."""
    relieves = not proposal.survey.light.keys().isdisjoint(source.elements - target.elements)
    return relieves and proposal.room(flow, source, target) >= source.shares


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
