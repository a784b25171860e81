"""Takes events out of a failing scenario for as long as it still fails."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from lab.errors import BadInput
from lab.model.scenario import Scenario, check_order


async def shrink(scenario: Scenario, fails: Callable[[Scenario], Awaitable[bool]], most_runs: int) -> Scenario:
    """Delta debugging (Zeller and Hildebrandt, 2002): drop runs of events, ever shorter ones.

    Unless `most_runs` stops it, no single event of the answer can be dropped. The events keep their times.
    """
    passed: set[Scenario] = set()
    size = len(scenario.events)
    while size:
        before = scenario
        for end in range(len(scenario.events), 0, -size):  # Late events first: most come after the failure.
            fewer = replace(scenario, events=scenario.events[: max(end - size, 0)] + scenario.events[end:])
            if fewer in passed or not _is_playable(fewer):
                continue
            if (most_runs := most_runs - 1) < 0:
                return scenario
            if await fails(fewer):
                scenario = fewer
            else:
                passed.add(fewer)
        size = (size + 1) // 2 if size > 1 else int(scenario != before)
    return scenario


def _is_playable(scenario: Scenario) -> bool:
    try:
        check_order(scenario)
    except BadInput:
        return False
    return True
