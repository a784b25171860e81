"""A plan of `greente` or `guarded`, as the coordinator would make it."""

import time
from collections.abc import Callable
from typing import TypeVar

from routerd.model.budget import Budget
from routerd.planning.link_removal.effort import Effort

T = TypeVar("T")


def settle(effort: Effort, plan: Callable[[T, Budget], T], start: T, seconds: float, timed: bool = False) -> T:
    """The hasty plan and, if one is owed, the full search. A timed one runs against processor time."""
    clock = time.process_time if timed else None
    outcome = plan(start, Budget(seconds, clock))
    return plan(outcome, Budget(seconds, clock)) if effort.owed else outcome
