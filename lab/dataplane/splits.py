"""The kernels' routes as numbers: which share of the traffic for each destination takes each arc."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, label_target, live_hops
from lab.model.traffic import Matrix
from routerd.model.actions import NextHop
from routerd.routing.topology import Floats, Ints

_TTL = 64


class LeadIn(NamedTuple):
    """Where an ingress table sends a share of the entering traffic, before the main tables take over."""

    share: float
    arcs: tuple[int, ...]
    end: int | None
    """None if the traffic is lost after these arcs."""


class Splits:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._share = np.zeros((wiring.size, len(wiring.ends)))
        self._lead_ins: list[dict[int, list[LeadIn]]] = [{} for _ in range(wiring.size)]
        self._ttl = max(_TTL, wiring.size)
        self._label_users: dict[str, set[tuple[int, int]]] = {}

    @classmethod
    def of(cls, wiring: Wiring, state: Snapshot) -> "Splits":
        splits = cls(wiring)
        for router in range(wiring.size):
            for prefix in (*state.routes[router], *state.ingress[router]):
                if prefix in wiring.owner:
                    splits.update(state, router, wiring.owner[prefix])
        return splits

    def update(self, state: Snapshot, router: int, destination: int) -> None:
        """Read one router's routes to one destination again."""
        if router == destination:
            return
        prefix, arcs, row = self._wiring.prefixes[destination], self._wiring.arcs[router], self._share[destination]
        for arc in arcs:
            row[arc] = 0.0
        for hop, share in _shares(live_hops(state.routes[router].get(prefix), state.ports[router])):
            row[arcs[hop.port]] += share
        self._lead_ins[destination].pop(router, None)
        if hops := live_hops(state.ingress[router].get(prefix), state.ports[router]):
            self._lead_ins[destination][router] = [
                lead_in for hop, share in _shares(hops) for lead_in in self._follow(state, router, hop, share)
            ]
            for hop in hops:
                if hop.label:
                    self._label_users.setdefault(label_target(hop.label)[0], set()).add((router, destination))

    def users_of(self, label_prefix: str) -> set[tuple[int, int]]:
        """The (ingress, destination) pairs to read again now that a label's route has changed."""
        return self._label_users.pop(label_prefix, set())

    def _follow(self, state: Snapshot, router: int, hop: NextHop, share: float) -> Iterator[LeadIn]:
        wiring = self._wiring
        if not hop.label:
            arc = wiring.arcs[router][hop.port]
            yield LeadIn(share, (arc,), wiring.ends[arc ^ 1][0])
            return
        prefix, egress = label_target(hop.label)
        branches: list[tuple[int, float, tuple[int, ...]]] = [(router, share, ())]
        while branches:
            at, part, arcs = branches.pop()
            onward = live_hops(state.routes[at].get(prefix), state.ports[at])
            if at == egress or not onward or (arcs and arcs[-1] in arcs[:-1]):
                yield LeadIn(part, arcs, at if at == egress else None)
                continue
            for step, fraction in _shares(onward):
                arc = wiring.arcs[at][step.port]
                branches.append((wiring.ends[arc ^ 1][0], part * fraction, (*arcs, arc)))

    def carry(self, demand: Matrix, destinations: Ints, passing: Floats) -> tuple[Floats, Floats]:
        """What is sent on each [destination, arc] and what reaches each destination.

        `passing` is, for each arc, the share of what is sent that comes out at the far end.
        """
        count, size = len(destinations), self._wiring.size
        sent = np.zeros((count, len(passing)))
        arriving = demand.T[destinations]
        for row, destination in enumerate(destinations.tolist()):
            if self._lead_ins[destination]:
                _lead_in(self._lead_ins[destination], arriving[row], sent[row], passing.tolist())
        rows, arcs, share, source, target = self._steps(destinations)
        onward = share * passing[arcs]
        wave = arriving.ravel()
        visits = wave.copy()
        for _ in range(self._ttl - 1):
            moved = wave[source] * onward
            if not moved.any():
                break
            wave = np.bincount(target, moved, count * size).astype(float, copy=False)
            visits += wave
        sent[rows, arcs] += visits[source] * share
        return sent, visits[np.arange(count) * size + destinations]

    def lengths(self, length: Floats) -> Floats:
        """The mean path length by [source, destination], given each arc's. Infinite where any traffic is lost."""
        size = self._wiring.size
        _, arcs, share, source, target = self._steps(np.arange(size))
        unrouted = np.where(np.bincount(source, minlength=size * size) > 0, 0.0, np.inf)
        unrouted[:: size + 1] = 0.0
        mean = np.full(size * size, np.inf)
        for _ in range(size + 1):
            before, mean = mean, unrouted + np.bincount(source, share * (length[arcs] + mean[target]), size * size)
            if np.array_equal(before, mean):
                break
        plain = mean.reshape(size, size).T
        steered = plain.copy()
        for destination, by_source in enumerate(self._lead_ins):
            for router, lead_ins in by_source.items():
                steered[router, destination] = sum(
                    part * (np.inf if end is None else sum(length[arc] for arc in path) + plain[end, destination])
                    for part, path, end in lead_ins
                )
        return steered

    def _steps(self, destinations: Ints) -> tuple[Ints, Ints, Floats, Ints, Ints]:
        """Each next hop: its destination's row, its arc, its share, and the [row, router] cells that it joins."""
        shares, wiring = self._share[destinations], self._wiring
        rows, arcs = np.nonzero(shares)
        first = rows * wiring.size
        return rows, arcs, shares[rows, arcs], first + wiring.tail[arcs], first + wiring.head[arcs]


def _shares(hops: Sequence[NextHop]) -> Sequence[tuple[NextHop, float]]:
    if len(hops) == 1:
        return ((hops[0], 1.0),)
    total = sum(hop.weight for hop in hops)
    return [(hop, hop.weight / total) for hop in hops]


def _lead_in(lead_ins: Mapping[int, list[LeadIn]], arriving: Floats, sent: Floats, passing: list[float]) -> None:
    """Move what enters at the steering routers to where their lead-ins end."""
    entering = arriving.tolist()
    arriving[list(lead_ins)] = 0.0
    for router, branches in lead_ins.items():
        for share, arcs, end in branches:
            rate = entering[router] * share
            for arc in arcs:
                sent[arc] += rate
                rate *= passing[arc]
            if end is not None:
                arriving[end] += rate
