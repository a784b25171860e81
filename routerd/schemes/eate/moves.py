"""The moves that an ingress would make in one round, and the room that they take."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from routerd.schemes.eate.feedback import ALPHA
from routerd.schemes.eate.flows import WHOLE, Flow, Option
from routerd.schemes.eate.survey import Survey

_ROUNDING = 1e-6


class Move(NamedTuple):
    flow: Flow
    source: Option
    target: Option
    shares: int
    rate: float
    """Of one share, in Mbit/s."""
    reason: str


def _increases(source: Option, target: Option) -> Iterator[tuple[int, float]]:
    """What the two have in common needs no room."""
    for arc in target.arcs:
        if (part := 1 - source.usage.get(arc, 0.0)) > _ROUNDING:
            yield arc, part


class Proposal:
    def __init__(self, survey: Survey, ceiling: Callable[[int], float]) -> None:
        """No arc is filled past the utilization that `ceiling` gives for it."""
        self.survey, self.ceiling = survey, ceiling
        self.moves: list[Move] = []
        self.asked: dict[int, float] = {}
        """Mbit/s by arc."""
        self._leaving: Counter[Option] = Counter()

    def left(self, option: Option) -> int:
        return option.shares - self._leaving[option]

    def room(self, flow: Flow, source: Option, target: Option) -> int:
        """In shares of the flow. Room so small that feedback would never allow one share is none."""
        survey, rate, room = self.survey, flow.rate / WHOLE, float(WHOLE)
        for arc, part in _increases(source, target):
            slack = self.ceiling(arc) * survey.capacity(arc) - survey.load[arc] - self.asked.get(arc, 0.0)
            room = min(room, slack / (rate * part))
        return int(room) if room * ALPHA >= 1 else 0

    def add(self, flow: Flow, source: Option, target: Option, shares: int, reason: str) -> int:
        """Move as many of the shares as there is room for, and return how many that is."""
        shares = min(shares, self.left(source), self.room(flow, source, target))
        if shares > 0:
            move = Move(flow, source, target, shares, flow.rate / WHOLE, reason)
            self.moves.append(move)
            self._leaving[source] += shares
            for arc, part in _increases(source, target):
                self.asked[arc] = self.asked.get(arc, 0.0) + shares * move.rate * part
        return shares

    def bounded(self, feedback: Mapping[int, float]) -> list[Move]:
        """The moves, each cut down to what the routers on its way allow (section 3.4)."""
        allowed, moves = dict(feedback), []
        for move in self.moves:
            needs = [(arc, move.rate * part) for arc, part in _increases(move.source, move.target)]
            # Plain IP may have been rerouted since the announcement. What was not asked for is not allowed.
            shares = int(min([move.shares, *(allowed.get(arc, 0.0) / need + _ROUNDING for arc, need in needs)]))
            if shares > 0:
                moves.append(move._replace(shares=shares))
                for arc, need in needs:
                    allowed[arc] -= shares * need
        return moves
