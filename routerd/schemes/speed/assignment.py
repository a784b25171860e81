"""Phase 2's routes: which energy-saving next hop (ENH) each router takes when some links sleep.

Each destination's graph is grown outward from the destination, so condition C holds by construction, and the result
depends on the set of sleeping links alone, never on the order in which they went to sleep.
"""

from collections import deque
from collections.abc import Iterable
from functools import cached_property

from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import Mask, everyone, union, unpack
from routerd.routing.topology import Bools, LinkSet
from routerd.schemes.speed.pruning import Pruning

_Arcs = list[list[tuple[int, int]]]
"""For each router, (arc, neighbor) pairs."""


class Assignment(Forwarding):
    def __init__(self, pruning: Pruning, asleep: LinkSet, via: list[Mask], forced: Mask) -> None:
        object.__setattr__(self, "topology", pruning.topology)
        self.pruning, self.asleep, self.via = pruning, asleep, via
        self.forced = forced
        """Destinations for which ENHs did not suffice, as after a failure. Any neighbor was taken then."""

    @classmethod
    def from_scratch(cls, pruning: Pruning, asleep: LinkSet = frozenset()) -> "Assignment":
        if not asleep:
            return cls(pruning, asleep, pruning.primary, 0)
        return cls(pruning, asleep, *_Growth(pruning, asleep, everyone(len(pruning.topology.routers))).run())

    def changed_to(self, asleep: LinkSet) -> "Assignment":
        """Algorithm 4: assign anew only the destinations that the change can touch."""
        affected = self.affected_by(asleep)
        via, forced = _Growth(self.pruning, asleep, affected).run()
        return Assignment(self.pruning, asleep, [a & ~affected | b for a, b in zip(self.via, via, strict=True)], forced)

    def affected_by(self, asleep: LinkSet) -> Mask:
        pruning, affected = self.pruning, self.forced
        for arc in _arcs(asleep - self.asleep):
            affected |= self.via[arc]
        for arc in _arcs(self.asleep - asleep):
            siblings = pruning.topology.leaving[pruning.topology.tail[arc]]
            detoured = union(self.via[other] & ~pruning.primary[other] for other, _ in siblings)
            affected |= pruning.primary[arc] | (pruning.loop_free[arc] & detoured)
        return affected

    @cached_property
    def weights(self) -> Bools:
        return unpack(self.via, len(self.topology.routers))


def _arcs(links: Iterable[int]) -> list[int]:
    return [2 * link + direction for link in links for direction in (0, 1)]


def _awake_arcs(pruning: Pruning, asleep: LinkSet) -> _Arcs:
    return [[(arc, neighbor) for arc, neighbor in arcs if arc // 2 not in asleep] for arcs in pruning.topology.leaving]


class _Growth:
    """A router is settled for a destination once it has next hops that are all settled."""

    def __init__(self, pruning: Pruning, asleep: LinkSet, destinations: Mask) -> None:
        self._pruning, self._destinations = pruning, destinations
        self._awake = _awake_arcs(pruning, asleep)
        self._has_primary = [union(pruning.primary[arc] for arc, _ in arcs) for arcs in self._awake]
        self._settled = [destinations & 1 << router for router in range(len(self._awake))]
        self._via = [0] * len(pruning.primary)
        self._elsewhere = [destinations & ~primary for primary in pruning.primary]
        self._unfollowed = [destinations & primary for primary in self._has_primary]
        """For each router, the destinations that it has a PNH for and is not yet settled for."""

    def run(self) -> tuple[list[Mask], Mask]:
        forced, growing = 0, self._destinations
        changed = [router for router, settled in enumerate(self._settled) if settled]
        while changed:
            self._follow_primaries(changed)
            unsettled = {r: left for r, settled in enumerate(self._settled) if (left := growing & ~settled)}
            picks = self._pick({r: left & ~self._has_primary[r] for r, left in unsettled.items()}, loop_free=True)
            if stuck := union(unsettled.values()) & ~union(mask for _, _, mask in picks):
                forced |= stuck
                picks += self._pick({r: left & stuck for r, left in unsettled.items()}, loop_free=False)
            for router, arc, mask in picks:
                self._via[arc] |= mask
                self._settled[router] |= mask
                self._unfollowed[router] &= ~mask
            growing = union(mask for _, _, mask in picks)
            changed = [router for router, _, _ in picks]
        for arcs, settled in zip(self._awake, self._settled, strict=True):
            on_primaries = settled & ~union(self._via[arc] for arc, _ in arcs)
            for arc, _ in arcs:
                self._via[arc] |= on_primaries & self._pruning.primary[arc]
        return self._via, forced

    def _follow_primaries(self, changed: list[int]) -> None:
        primary, elsewhere, settled = self._pruning.primary, self._elsewhere, self._settled
        queued = {neighbor for router in changed for _, neighbor in self._awake[router]}
        queue = deque(sorted(queued))
        while queue:
            router = queue.popleft()
            queued.remove(router)
            if not (ready := self._unfollowed[router]):
                continue
            for arc, neighbor in self._awake[router]:
                ready &= elsewhere[arc] | settled[neighbor]
            if not ready:
                continue
            settled[router] |= ready
            self._unfollowed[router] ^= ready
            for arc, neighbor in self._awake[router]:
                if neighbor not in queued and ready & primary[arc ^ 1]:
                    queued.add(neighbor)
                    queue.append(neighbor)

    def _pick(self, needs: dict[int, Mask], loop_free: bool) -> list[tuple[int, int, Mask]]:
        """Each router's shortest way through a settled neighbor, as (router, arc, destinations)."""
        picks = []
        for router, needed in needs.items():
            offers = {
                arc: offer
                for arc, neighbor in (self._awake[router] if needed else ())
                if (offer := needed & self._settled[neighbor] & (self._pruning.loop_free[arc] if loop_free else -1))
            }
            for arc, offer in offers.items():
                lost = union(
                    shared & self._pruning.beats(rival)[arc]
                    for rival, rival_offer in offers.items()
                    if rival != arc and (shared := offer & rival_offer)
                )
                if offer & ~lost:
                    picks.append((router, arc, offer & ~lost))
        return picks


def screen(assignment: Assignment, candidates: Iterable[int]) -> tuple[list[int], dict[int, tuple[int, Mask]]]:
    """Algorithm 3 without the loads: take the candidates in turn, and keep each whose ends have ENHs under condition C.

    Returns those kept, and for each of the others a router and the destinations that it would have no ENH for.
    """
    pruning, topology = assignment.pruning, assignment.pruning.topology
    via, awake = assignment.via, _awake_arcs(pruning, assignment.asleep)
    kept, refused = [], {}
    for link in candidates:
        trial, ends = via.copy(), [(arc, int(topology.tail[arc])) for arc in _arcs([link])]
        for arc, router in ends:
            if orphaned := _detour(pruning, awake, trial, router, arc):
                refused[link] = router, orphaned
                break
        else:
            via = trial
            kept.append(link)
            for arc, router in ends:
                awake[router] = [way for way in awake[router] if way[0] != arc]
    return kept, refused


def _detour(pruning: Pruning, awake: _Arcs, via: list[Mask], router: int, arc: int) -> Mask:
    """Move the arc's destinations to ENHs, in `via`. Returns some that have none, if any."""
    others = [(other, neighbor) for other, neighbor in awake[router] if other != arc]
    orphaned, via[arc] = via[arc] & ~union(via[other] for other, _ in others), 0
    if hopeless := orphaned & ~union(pruning.loop_free[other] for other, _ in others):
        return hopeless
    arriving = union(via[other ^ 1] for other, _ in awake[router])  # nothing else can come back
    for other, neighbor in others:
        if offered := orphaned & pruning.loop_free[other]:
            taken = offered & ~_comes_back(awake, via, neighbor, router, offered & arriving)
            via[other] |= taken
            orphaned &= ~taken
    return orphaned


def _comes_back(awake: _Arcs, via: list[Mask], start: int, router: int, destinations: Mask) -> Mask:
    """Condition C: those of the destinations toward which traffic from `start` passes `router`."""
    passed = 0
    wave = {start: destinations} if destinations else {}
    while wave:
        ahead: dict[int, Mask] = {}
        for here, arrived in wave.items():
            for arc, neighbor in awake[here]:
                if onward := arrived & via[arc]:
                    ahead[neighbor] = ahead.get(neighbor, 0) | onward
        passed |= ahead.pop(router, 0)
        wave = {here: left for here, arrived in ahead.items() if (left := arrived & ~(passed | 1 << here))}
    return passed
