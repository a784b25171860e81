"""Traffic as rates that follow the installed routes. A link sends what it has capacity for and drops the rest."""

from itertools import count

import numpy as np

from lab.backend import Snapshot
from lab.dataplane.splits import Splits
from lab.dataplane.wiring import Wiring, prefixes_through
from lab.model.arrays import widened
from lab.model.traffic import ANY_EXIT, Matrix, with_exit_column
from routerd.routing.topology import Bools, Floats, Ints

_MAX_TURNS = 60
_TOLERANCE = 1e-6


class _Meter:
    """The integral of rates that are constant between changes. Reading it alters nothing, not even a rounding."""

    def __init__(self, dimensions: int) -> None:
        self._rate = self._total = np.zeros((0,) * dimensions)
        self._since = 0.0

    def widen(self, *shape: int) -> None:
        self._rate, self._total = widened(self._rate, shape), widened(self._total, shape)

    def set(self, rate: Floats, now: float) -> None:
        self._total, self._rate, self._since = self.read(now), rate, now

    def read(self, now: float) -> Floats:
        return self._total + self._rate * (now - self._since)

    def pick(self, which: Ints | int, now: float) -> Floats:
        return np.asarray(self._total[which] + self._rate[which] * (now - self._since))


class Flows:
    """All volumes are in Mbit since the start."""

    def __init__(self, wiring: Wiring, state: Snapshot) -> None:
        self.offered = _Meter(dimensions=2)
        """By source, and by 1 + destination: `ANY_EXIT` comes first, and so keeps its place if the network grows."""
        self.sent = _Meter(dimensions=1)
        """Handed to each arc, whether or not it had room."""
        self.carried = _Meter(dimensions=1)
        self.undelivered = _Meter(dimensions=1)
        self.demand = np.zeros((0, 1))
        self.outdated = self._flowing = False
        self._wiring = wiring
        self._state = state
        self.rewire()

    def rewire(self) -> None:
        """The meters run on, and all else is worked out afresh. Traffic must then be offered again."""
        wiring, state = self._wiring, self._state
        size, arcs = wiring.size, len(wiring.ends)
        self.offered.widen(size, size + 1)
        self.sent.widen(arcs)
        self.carried.widen(arcs)
        self.undelivered.widen(size + 1)
        self._splits = Splits(wiring, state)
        self._wanted = np.zeros(size + 1)
        self._passes = np.array([wiring.arriving(state, arc) for arc in range(arcs)])
        self._room = np.ones(arcs)
        """The share of what is sent on each arc that fits."""
        self._sent = np.zeros((size + 1, arcs))
        self._delivered = np.zeros(size + 1)
        self._changed_routes = [
            {*routes, *ingress} for routes, ingress in zip(state.routes, state.ingress, strict=True)
        ]
        self._changed_routers = set(range(size))
        self._changed_destinations: set[int] = set()

    def offer(self, matrix: Matrix, now: float) -> None:
        self.demand = with_exit_column(np.array(matrix, dtype=float))
        self._wanted = self.demand.sum(axis=0)
        self.offered.set(np.roll(self.demand, 1, axis=1), now)
        self._changed_destinations.update(self._wiring.destinations)
        self._delivered[ANY_EXIT] = self._sent[ANY_EXIT] = 0.0
        self._flowing = self.outdated = True

    def route_changed(self, router: int, prefix: str) -> None:
        self._changed_routes[router].add(prefix)
        self._changed_routers.add(router)
        self.outdated = self._flowing

    def link_changed(self, link: int) -> None:
        state, arcs = self._state, slice(2 * link, 2 * link + 2)
        self._passes[arcs] = [self._wiring.arriving(state, 2 * link + end) for end in (0, 1)]
        self._changed_destinations.update(self._crossing(arcs).tolist())
        for router, port in self._wiring.ends[arcs]:
            for prefix in prefixes_through(state, router, port):
                self.route_changed(router, prefix)
        self.outdated = self._flowing

    def settle(self, now: float) -> None:
        """Bring the rates up to date. Due once before time moves on, however much has changed."""
        self.outdated = False
        self._read_routes()
        destinations = np.array(sorted(self._changed_destinations), dtype=np.intp)
        self._changed_destinations.clear()
        if not len(destinations):
            return
        sent = self._balance(destinations)
        lost = self._wanted - self._delivered
        self.sent.set(sent, now)
        self.carried.set(np.minimum(sent, self._wiring.capacity), now)
        self.undelivered.set(np.where(lost > 1e-12 * self._wanted, lost, 0.0), now)

    def _balance(self, destinations: Ints) -> Floats:
        """An overloaded arc thins all the traffic through it, and so changes the load further on. Returns the load."""
        capacity = self._wiring.capacity
        step, last = np.ones(len(capacity)), np.zeros(len(capacity))
        for turn in count():
            carried = self._splits.carry(self.demand, destinations, self._passes * self._room)
            self._sent[destinations], self._delivered[destinations] = carried
            sent: Floats = self._sent.sum(axis=0)
            room = capacity / np.maximum(sent, capacity)
            change = room - self._room
            far = np.abs(change) > _TOLERANCE
            moved = far | ((room == 1) != (self._room == 1))
            if not moved.any() or turn == _MAX_TURNS:
                break
            # An arc in a loop feeds itself and would swing for ever, so each swing halves its step.
            step, last = np.where(change * last < 0, step / 2, np.minimum(1.25 * step, 1.0)), change
            self._room[moved] = np.where(far & (step < 1), self._room + step * change, room)[moved]
            destinations = self._crossing(moved)
        return sent

    def _crossing(self, arcs: slice | Bools) -> Ints:
        """The destinations whose traffic takes any of these arcs."""
        rows = np.flatnonzero(self._sent[:, arcs].any(axis=1))
        return np.where(rows == self._wiring.size, ANY_EXIT, rows)

    def _read_routes(self) -> None:
        wiring, state = self._wiring, self._state
        pairs: set[tuple[int, int]] = set()
        for router in self._changed_routers:
            for prefix in self._changed_routes[router]:
                if prefix in wiring.owner:
                    pairs.update((router, each) for each in wiring.destinations_under(state, router, prefix))
                else:
                    pairs |= self._splits.users_of(prefix)
            self._changed_routes[router].clear()
        self._changed_routers.clear()
        for router, destination in sorted(pairs):
            self._splits.update(router, destination)
            self._changed_destinations.add(destination)
