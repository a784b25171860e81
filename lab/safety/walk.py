"""Walks the kernels' routes over every next hop, in search of loops and black holes."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, arrivals, label_target, live_hops
from lab.model.traffic import ANY_EXIT, Matrix, with_exit_column
from routerd.model.actions import NextHop

_LOST = -1


class Defect(NamedTuple):
    source: int
    routers: tuple[int, ...]
    """The routers of a loop, or the way to a black hole."""
    ipv6: bool = False


class Verdict(NamedTuple):
    """On one destination."""

    loop: Defect | None = None
    hole: Defect | None = None
    failing: int | None = None
    """A router that the working links connect to the destination, and whose traffic does not all arrive."""

    def witnesses(self) -> list[int]:
        return [source for source in (self.failing, self.loop and self.loop.source) if source is not None]


SOUND = Verdict()


def stranded(wiring: Wiring, state: Snapshot) -> str | None:
    """Names a router that does not reach another, though working links connect the two."""
    paths, network = Paths(wiring, state), wiring.network
    for destination in wiring.destinations:
        if (verdict := paths.examine(state, destination)) != SOUND:
            return f"{network.names[verdict.witnesses()[0]]} does not reach {network.target_name(destination)}"
    return None


class Paths:
    """Keeps a verdict on each destination. A loop is always wrong; a black hole only where delivery is possible."""

    def __init__(self, wiring: Wiring, state: Snapshot) -> None:
        self.unsound: dict[int, Verdict] = {}
        self._wiring = wiring
        self.parts: list[int] = []
        """For each router, the lowest that the working links connect it to."""
        self.parts_with_exit: set[int] = set()
        self._running: list[bool] = []
        self._passes: list[bool] = []
        self._inside: set[str] = set()
        self.rewire(state)

    def rewire(self, state: Snapshot) -> None:
        wiring = self._wiring
        self._peers = [[wiring.ends[arc ^ 1][0] for arc in arcs] for arcs in wiring.arcs]
        self.read_links(state)

    @property
    def delivers(self) -> bool:
        return all(verdict.failing is None for verdict in self.unsound.values())

    def read_links(self, state: Snapshot) -> bool:
        """Take in ports, wires and daemons. True if it has changed who must reach whom."""
        before = self.parts, self.parts_with_exit, self._running
        self.parts, removed = self._wiring.parts(self._wiring.reliable(state)), self._wiring.network.removed
        self._running = [running and router not in removed.routers for router, running in enumerate(state.running)]
        self._passes = [self._wiring.arriving(state, arc) > 0 for arc in range(len(self._wiring.ends))]
        self.parts_with_exit = {self.parts[router] for router in self._wiring.open_exits(state)}
        return before != (self.parts, self.parts_with_exit, self._running)

    def can_deliver(self, matrix: Matrix) -> bool:
        """Whether the working links connect every source to its targets."""
        has_exit = np.isin(self.parts, list(self.parts_with_exit))
        is_connected = np.column_stack([np.equal.outer(self.parts, self.parts), has_exit])
        return not with_exit_column(matrix)[~is_connected].any()

    def examine(self, state: Snapshot, destination: int, changed: Collection[int] | None = None) -> Verdict:
        """Any new defect lies on a path from a router whose forwarding has `changed`, so those paths often suffice."""
        before = self.unsound.get(destination, SOUND)
        verdict = None
        if destination in self._wiring.network.removed.routers:
            verdict = SOUND
        elif changed is not None and all(self._running[router] for router in changed):
            verdict = self._judge(state, destination, [*before.witnesses(), *sorted(changed)])
            if (before.loop and not verdict.loop) or (before.failing is not None and verdict.failing is None):
                verdict = None
        if verdict is None:
            verdict = self._judge(state, destination, range(self._wiring.size))
        if verdict == SOUND:
            self.unsound.pop(destination, None)
        else:
            self.unsound[destination] = verdict
        return verdict

    def _judge(self, state: Snapshot, destination: int, sources: Collection[int]) -> Verdict:
        loop = hole = failing = None
        parts, ends = self.parts, arrivals(state, destination)
        served = self.parts_with_exit if destination == ANY_EXIT else {parts[destination]}
        # What one walk has seen no other need see, but only walks that are owed delivery may vouch for each other.
        for prefix in self._wiring.sites[destination]:
            seen = {True: set(ends), False: set(ends)}
            for source in sources:
                if not self._running[source] or source in ends:
                    continue
                owed = parts[source] in served
                for is_loop, routers in self._defects(state, source, prefix, seen[owed]):
                    if is_loop:
                        loop = loop or Defect(source, routers, ":" in prefix)
                    elif owed:
                        hole = hole or Defect(source, routers, ":" in prefix)
                    if owed and failing is None:
                        failing = source
        return Verdict(loop, hole, failing)

    def _defects(self, state: Snapshot, source: int, prefix: str, seen: set[int]) -> list[tuple[bool, tuple[int, ...]]]:
        defects = [] if source in seen else self._walk(state, prefix, source, seen)
        for hop in live_hops(state.ingress[source].get(prefix), state.ports[source]):
            if hop.label:
                label, onward = label_target(hop.label)
                defects += self._walk(state, label, source, {onward}) if onward != source else []
            elif (onward := self._across(source, hop)) == _LOST:
                defects.append((False, (source,)))
                continue
            if onward not in seen:
                defects += self._walk(state, prefix, onward, seen)
        return defects

    def _walk(self, state: Snapshot, prefix: str, start: int, seen: set[int]) -> list[tuple[bool, tuple[int, ...]]]:
        """Depth first through the main tables, as far as the routers already `seen`."""
        defects: list[tuple[bool, tuple[int, ...]]] = []
        trail = {start: self._onward(state, prefix, start)}
        branches = trail[start]
        seen.add(start)
        while True:
            router = next(branches, None)
            if router is None:
                trail.popitem()
                if not trail:
                    return defects
                branches = next(reversed(trail.values()))
            elif router == _LOST:
                defects.append((False, tuple(trail)))
            elif router in trail:
                routers = tuple(trail)
                defects.append((True, routers[routers.index(router) :]))
            elif router not in seen:
                seen.add(router)
                branches = trail[router] = self._onward(state, prefix, router)

    def _onward(self, state: Snapshot, prefix: str, router: int) -> Iterator[int]:
        hops = live_hops(self._wiring.route(state, router, prefix), state.ports[router])
        ends = [self._through(state, router, hop.label) if hop.label else self._across(router, hop) for hop in hops]
        return iter(ends or [_LOST])

    def _through(self, state: Snapshot, router: int, label: str) -> int:
        """Where a bypass lets a packet out. A loop inside the tunnel loses it as surely as a dead end."""
        prefix, egress = label_target(label)
        if label in self._inside:
            return _LOST
        self._inside.add(label)
        defects = self._walk(state, prefix, router, {egress})
        self._inside.remove(label)
        return _LOST if defects else egress

    def _across(self, router: int, hop: NextHop) -> int:
        passes = self._passes[self._wiring.arcs[router][hop.port]]
        return self._peers[router][hop.port] if passes else _LOST
