"""Cost steps that take the traffic off a link of an OSPF or IS-IS network with no micro-loop.

Such routers update their FIBs in no order. A change is safe all the same if, for each destination, the next hops from
before and after it together form no cycle. A rise of 1 always is (Francois, Shand and Bonaventure, 2007), and taking
the longest safe step each time gives the fewest (Clad and others, 2014).

The condition is symmetric, so the same steps in reverse bring a link back. A destination uses only one direction of a
link, so the two ends need not take a step at the same moment, as long as the network converges between steps.
"""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from routerd.model.arrays import np
from routerd.routing.shortest_paths import TIE, awake_weights, distances_under, on_shortest_path
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

HIGHEST_COST = {
    "ospf": 2**16 - 1,
    "isis": 2**24 - 2,  # With one more, SPF ignores the link, and it is no last resort (RFC 5305, section 3).
    "isis-narrow": 2**6 - 1,
}

Costs: TypeAlias = tuple[float, float]
"""Of a link: at its first end, and at its second."""
Announcers: TypeAlias = Mapping[int, float]
"""The routers that announce one prefix, by number, each with the metric that it adds."""


def drain_steps(
    topology: Topology, link: int, highest: float, without: LinkSet = frozenset(), shared: Iterable[Announcers] = ()
) -> list[Costs] | None:
    """The costs to set in turn, while the links `without` are down. The last is `highest` at both ends.

    None if traffic would still cross the link at that cost. Every router is a destination, and so is each prefix that
    several announce: those of the topology, and any others that are given as `shared`.
    """
    own = (dict.fromkeys(routers, 0.0) for routers in topology.targets[len(topology.routers) :])
    prefixes = [*own, *shared]
    before, after = (_Routing(topology, down, prefixes) for down in (without, without | {link}))
    sequences = []
    for arc in (2 * link, 2 * link + 1):
        cost = topology.arcs[arc].weight
        moves = _Moves(topology, arc, before, after)
        if cost > highest or cost + moves.last >= highest:
            return None
        sequences.append([cost + rise for rise in moves.rises()])
    length = 1 + max(map(len, sequences))
    first, second = (costs + [highest] * (length - len(costs)) for costs in sequences)
    return list(zip(first, second, strict=True))


class _Routing:
    def __init__(self, topology: Topology, without: LinkSet, prefixes: list[Announcers]) -> None:
        self.weight = awake_weights(topology, without)
        to_routers = distances_under(topology, self.weight)
        to_prefixes = ((to_routers[:, list(each)] + list(each.values())).min(axis=1) for each in prefixes)
        self.distance = np.column_stack([to_routers, *to_prefixes])
        """By [router, destination]."""


class _Hops(NamedTuple):
    """Next hops, from one (router, destination) pair to another."""

    here: Ints
    there: Ints

    def only(self, kept: Bools) -> "_Hops":
        return _Hops(self.here[kept], self.there[kept])


class _Moves:
    """How the (router, destination) pairs that use an arc leave it as its cost rises.

    Each has a threshold: the rise at which its way around is as short. Below that it has its old next hops, above it
    its new ones, and at it both.
    """

    def __init__(self, topology: Topology, arc: int, before: _Routing, after: _Routing) -> None:
        tail, head = topology.tail[arc], topology.head[arc]
        through = before.distance[:, tail, None] + before.weight[arc] + before.distance[head]
        uses = np.isfinite(through) & (through <= before.distance * (1 + TIE))
        touched = np.flatnonzero(uses[tail])
        uses = uses[:, touched]
        self._threshold = np.maximum(after.distance[:, touched][uses] - before.distance[:, touched][uses], 0)
        self._least_rise = min(1.0, float(topology.weight.min()))
        self.last = float(self._threshold.max(initial=-np.inf))
        """The highest threshold; infinite if some traffic has no other way."""
        number = np.cumsum(uses).reshape(uses.shape) - 1

        def hops(routing: _Routing) -> _Hops:
            shortest = on_shortest_path(topology, routing.weight, routing.distance[:, touched])
            arcs, columns = np.nonzero(shortest & uses[topology.tail] & uses[topology.head])
            return _Hops(number[topology.tail[arcs], columns], number[topology.head[arcs], columns])

        self._old, self._new = hops(before), hops(after)

    def rises(self) -> list[float]:
        """Those that must come before a rise past every threshold."""
        rises = [0.0]
        while len(looping := self._looping(rises[-1], np.inf)):
            # Pairs that are on no cycle now are on none in any later step.
            self._old, self._new = (hops.only(np.isin(hops.here, looping)) for hops in (self._old, self._new))
            rises.append(self._first_to_loop(rises[-1], np.unique(self._threshold[looping])) - self._least_rise)
        return rises[1:]

    def _first_to_loop(self, start: float, thresholds: Floats) -> float:
        return float(thresholds[bisect_left(thresholds, True, key=lambda end: len(self._looping(start, end)) > 0)])

    def _looping(self, start: float, end: float) -> Ints:
        """The pairs that are on cycles, or between them, while the rise goes from `start` to `end`."""
        old = self._old.only(self._threshold[self._old.here] >= start * (1 - TIE))
        new = self._new.only(self._threshold[self._new.here] <= end * (1 + TIE))
        hops = _Hops(np.concatenate([old.here, new.here]), np.concatenate([old.there, new.there]))
        while not (kept := np.isin(hops.there, hops.here) & np.isin(hops.here, hops.there)).all():
            hops = hops.only(kept)
        return np.unique(hops.here)
