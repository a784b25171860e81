"""Breadth-first search of a system's states, and a way to make a mutable object one of its parts."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from copy import deepcopy
from typing import Any, Generic, TypeVar

S = TypeVar("S", bound=Hashable)
P = TypeVar("P")


class Counterexample(AssertionError):
    """A shortest run that breaks a rule."""


def explore(start: S, moves: Callable[[S], Iterable[tuple[str, S]]], breach: Callable[[S], str | None]) -> int:
    """Returns the number of states."""
    reached_by: dict[S, tuple[S, str] | None] = {start: None}
    frontier = deque([start])
    while frontier:
        state = frontier.popleft()
        if broken := breach(state):
            steps = []
            while step := reached_by[state]:
                state = step[0]
                steps.append(step[1])
            raise Counterexample(f"{broken}, after: {'; '.join(reversed(steps))}")
        for name, successor in moves(state):
            if successor not in reached_by:
                reached_by[successor] = state, name
                frontier.append(successor)
    return len(reached_by)


class Automaton(Generic[P]):
    """Numbers the states of a real object, and runs each of its transitions once, on a copy."""

    def __init__(self, key: Callable[[P], Hashable], constants: Iterable[object] = ()) -> None:
        self.states: list[P] = []
        self._key, self._constants = key, {id(each): each for each in constants}
        self._numbers: dict[Hashable, int] = {}
        self._transitions: dict[Hashable, tuple[int, Any]] = {}

    def number(self, part: P) -> int:
        number = self._numbers.setdefault(self._key(part), len(self.states))
        if number == len(self.states):
            self.states.append(part)
        return number

    def apply(self, state: int, method: str, *arguments: Hashable) -> tuple[int, Any]:
        """The next state, and what the method returned."""
        transition = state, method, arguments
        if transition not in self._transitions:
            part = deepcopy(self.states[state], dict(self._constants))
            output = getattr(part, method)(*arguments)
            self._transitions[transition] = self.number(part), output
        return self._transitions[transition]
