"""The kernels' routes as numbers: which share of the traffic for each destination takes each arc."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, arrivals, label_target, live_hops
from lab.model.traffic import ANY_EXIT, Matrix
from routerd.model.actions import NextHop
from routerd.routing.hops import Hops
from routerd.routing.topology import Floats, Ints

_TTL = 64
_MOST_LABELS = 2
"""An explicit path inside a bypass."""


class LeadIn(NamedTuple):
    """Where an ingress table or a bypass sends a share of the traffic, before the main tables take over."""

    share: float
    arcs: tuple[int, ...]
    end: int | None
    """None if the traffic is lost after these arcs."""


class Splits:
    """What goes by destination has a last place for `ANY_EXIT`."""

    def __init__(self, wiring: Wiring, state: Snapshot) -> None:
        """`state` may be a live view. It is read only by `update`, and for its exits."""
        self._wiring, self._state = wiring, state
        self._share = np.zeros((len(wiring.sites), len(wiring.ends)))
        self._lead_ins: list[dict[int, list[LeadIn]]] = [{} for _ in wiring.sites]
        self._bypasses: list[dict[int, list[LeadIn]]] = [{} for _ in wiring.sites]
        """Those in use, by destination and router."""
        self._ttl = max(_TTL, wiring.size)
        self._label_users: dict[str, set[tuple[int, int]]] = {}

    @classmethod
    def of(cls, wiring: Wiring, state: Snapshot) -> "Splits":
        splits = cls(wiring, state)
        for router, destination in product(range(wiring.size), wiring.destinations):
            splits.update(router, destination)
        return splits

    def update(self, router: int, destination: int) -> None:
        """Read one router's routes to one destination again."""
        wiring, state = self._wiring, self._state
        prefix, arcs, row = wiring.sites[destination][0], wiring.arcs[router], self._share[destination]
        for arc in arcs:
            row[arc] = 0.0
        pair = router, destination
        self._bypasses[destination].pop(router, None)
        self._lead_ins[destination].pop(router, None)
        if router in arrivals(state, destination):
            return
        for hop, share in _shares(live_hops(wiring.route(state, router, prefix), state.ports[router])):
            if hop.label:
                self._bypasses[destination].setdefault(router, []).extend(self._follow(state, pair, router, hop, share))
            else:
                row[arcs[hop.port]] += share
        if hops := live_hops(state.ingress[router].get(prefix), state.ports[router]):
            self._lead_ins[destination][router] = [
                lead_in for hop, share in _shares(hops) for lead_in in self._follow(state, pair, router, hop, share)
            ]

    def users_of(self, label_prefix: str) -> set[tuple[int, int]]:
        """The (ingress, destination) pairs to read again now that a label's route has changed."""
        return self._label_users.pop(label_prefix, set())

    def _follow(
        self, state: Snapshot, user: tuple[int, int], router: int, hop: NextHop, share: float
    ) -> Iterator[LeadIn]:
        """Take one next hop, and follow the packet until it is no longer wrapped."""
        wiring = self._wiring
        branches: list[tuple[int, NextHop, float, tuple[int, ...], tuple[str, ...]]] = [(router, hop, share, (), ())]
        while branches:
            at, step, part, arcs, labels = branches.pop()
            if step.label:
                labels = (*labels, step.label)
                self._label_users.setdefault(label_target(step.label)[0], set()).add(user)
            else:
                arcs = (*arcs, wiring.arcs[at][step.port])
                at = wiring.ends[arcs[-1] ^ 1][0]
            while labels and label_target(labels[-1])[1] == at:
                labels = labels[:-1]
            onward = live_hops(state.routes[at].get(label_target(labels[-1])[0]), state.ports[at]) if labels else ()
            # A bypass may cross an arc that the path which it protects crosses too; a third time is a loop.
            if not onward or len(labels) > _MOST_LABELS or arcs.count(arcs[-1] if arcs else -1) > 2:
                yield LeadIn(part, arcs, None if labels else at)
            else:
                branches += [(at, each, part * fraction, arcs, labels) for each, fraction in _shares(onward)]

    def carry(self, demand: Matrix, destinations: Ints, passing: Floats) -> tuple[Floats, Floats]:
        """What is sent on each [destination, arc] and what reaches each destination.

        `passing` is, for each arc, the share of what is sent that comes out at the far end.
        """
        size = self._wiring.size
        sent = np.zeros((len(destinations), len(passing)))
        arriving = demand.T[destinations]
        for row, destination in enumerate(destinations.tolist()):
            if self._lead_ins[destination]:
                _lead_in(self._lead_ins[destination], arriving[row], sent[row], passing.tolist())
        hops, tunnels = self._hops(destinations), self._tunnels(destinations)
        arrive = [0.0 if end is None else part * passing[list(path)].prod() for _, (part, path, end) in tunnels]
        lossy = _with_tunnels(replace(hops, share=hops.share * passing[hops.arc]), tunnels, arrive, size)
        visits = lossy.passing(arriving, self._ttl - 1)
        sent[hops.here // size, hops.arc] += visits[hops.here] * hops.share
        for cell, tunnel in tunnels:
            _send_along(tunnel.arcs, visits[cell] * tunnel.share, sent[cell // size], passing)
        cells = self._arrivals(destinations)
        return sent, np.bincount(cells // size, visits[cells], len(destinations)).astype(float)

    def lengths(self, length: Floats) -> Floats:
        """The mean path length by [source, destination], given each arc's. Infinite where any traffic is lost."""
        size, destinations = self._wiring.size, np.array(self._wiring.destinations)
        hops, tunnels = self._hops(destinations), self._tunnels(destinations)
        tunnel_lengths = [np.inf if end is None else length[list(path)].sum() for _, (_, path, end) in tunnels]
        step = np.append(length[hops.arc], tunnel_lengths)
        hops = _with_tunnels(hops, tunnels, [tunnel.share for _, tunnel in tunnels], size)
        unrouted = np.full(hops.cells, np.inf)
        unrouted[hops.here] = unrouted[self._arrivals(destinations)] = 0.0
        plain = hops.mean(step, at_end=unrouted).reshape(-1, size).T
        steered = plain.copy()
        for destination, by_source in enumerate(self._lead_ins):
            for router, lead_ins in by_source.items():
                steered[router, destination] = sum(
                    part * (np.inf if end is None else sum(length[arc] for arc in path) + plain[end, destination])
                    for part, path, end in lead_ins
                )
        return steered

    def _arrivals(self, destinations: Ints) -> Ints:
        """The [row, router] cells at which traffic is delivered."""
        cells = np.arange(len(destinations)) * self._wiring.size + destinations
        for row in np.flatnonzero(destinations == ANY_EXIT).tolist():
            exits = row * self._wiring.size + np.array(sorted(self._state.exits), dtype=np.intp)
            cells = np.append(np.delete(cells, row), exits)
        return cells

    def _tunnels(self, destinations: Ints) -> list[tuple[int, LeadIn]]:
        """Each bypass in use, with the [row, router] cell at which it begins."""
        return [
            (row * self._wiring.size + router, tunnel)
            for row, destination in enumerate(destinations.tolist())
            for router, tunnels in self._bypasses[destination].items()
            for tunnel in tunnels
        ]

    def _hops(self, destinations: Ints) -> Hops:
        """Between cells of [the destination's row, router]."""
        shares, wiring = self._share[destinations], self._wiring
        rows, arcs = np.nonzero(shares)
        first, cells = rows * wiring.size, len(destinations) * wiring.size
        return Hops(cells, first + wiring.tail[arcs], first + wiring.head[arcs], shares[rows, arcs], arcs)


def _with_tunnels(hops: Hops, tunnels: list[tuple[int, LeadIn]], shares: list[float], size: int) -> Hops:
    """Adds each tunnel as one more step between cells. It has no one arc, so `arc` does not cover it."""
    if not tunnels:
        return hops
    starts = [cell for cell, _ in tunnels]
    ends = [cell if tunnel.end is None else cell - cell % size + tunnel.end for cell, tunnel in tunnels]
    here, there = np.append(hops.here, starts), np.append(hops.there, ends)
    return Hops(hops.cells, here, there, np.append(hops.share, shares), hops.arc)


def _send_along(arcs: Sequence[int], rate: float, sent: Floats, passing: Sequence[float] | Floats) -> float:
    """Returns what comes out at the far end."""
    for arc in arcs:
        sent[arc] += rate
        rate *= passing[arc]
    return rate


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
            rate = _send_along(arcs, entering[router] * share, sent, passing)
            if end is not None:
                arriving[end] += rate
