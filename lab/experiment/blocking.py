"""A lab for code that is not async."""

import asyncio
import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from lab.errors import LabFailure

T = TypeVar("T")

__tracebackhide__ = True


class BlockingLab:
    """What `with Lab(...)` gives: every member of `Lab`, with no `await`. It runs an event loop of its own."""

    def __init__(self, lab: Any) -> None:
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            self._lab = lab
            # With a factory it leaves alone the thread's current loop, which may be another fixture's.
            self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        else:
            raise LabFailure("in async code, open a lab with `async with`")

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._lab, name)
        if not inspect.iscoroutinefunction(member):
            return member
        return functools.wraps(member)(lambda *arguments, **options: self._run(member(*arguments, **options)))

    def until(self, condition: Callable[[], T], timeout: float = 30.0) -> T:
        """The condition is called outside the event loop, so it may itself call `show` or `exec`."""
        attempts = self._lab._attempts(condition, timeout)
        while True:
            self._run(self._lab.wait(next(attempts)))
            value = condition()
            if inspect.iscoroutine(value):
                value = self._run(value)
            if value:
                return value

    def _run(self, call: Coroutine[Any, Any, T]) -> T:
        return self._runner.run(call)

    def _close(self) -> None:
        self._runner.close()
