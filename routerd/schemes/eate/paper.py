"""`rule=paper`: equations 2 to 5. Traffic leaves the marked paths and is spread evenly over the unmarked ones."""

from collections.abc import Collection
from math import ceil

from routerd.schemes.eate.flows import Flow, Option
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.survey import UNMARKED, Mark, Survey


def propose_by_marks(survey: Survey, flows: Collection[Flow]) -> Proposal:
    """Links fill up to the cap, or in `rates` mode to their present rate (equation 6)."""
    cap, by_rates = survey.parameters.max_utilization, survey.parameters.mode == "rates"
    proposal = Proposal(survey, lambda arc: min(cap, survey.rate_step(arc)[1]) if by_rates else cap)
    for flow in flows:
        marks = {option: survey.path_mark(option) for option in flow.paths if survey.knows(option)}
        sources = [option for option, mark in marks.items() if mark > 0 and option.shares]
        targets = [option for option, mark in marks.items() if mark == 0]
        if sources and not targets and not by_rates:
            sources, targets = _rank(survey, [option for option, mark in marks.items() if mark > 0])
        for source in sources:
            leaving = ceil(marks[source] * source.shares)
            for place, target in enumerate(targets):
                proposal.add(flow, source, target, (leaving + place) // len(targets), "leaves a marked path")
    return proposal


def _rank(survey: Survey, paths: list[Option]) -> tuple[list[Option], list[Option]]:
    """Equation 5 may mark every path. Then the one with the lightest mark drains, onto those that rank above it."""

    def lightest_first(path: Option) -> list[Mark]:
        """What two paths share is in both lists, so the first mark that they do not share decides."""
        return [*sorted(survey.marks[element] for element in path.elements if element in survey.marks), UNMARKED]

    source = min((path for path in paths if path.shares), key=lightest_first)
    return [source], [path for path in paths if lightest_first(path) > lightest_first(source)]
