"""How the whole network forwards, hop by hop."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from routerd.model.arrays import np
from routerd.routing.blocks import CELLS, blocks
from routerd.routing.hops import Hops
from routerd.routing.masks import Mask, everyone, pack
from routerd.routing.topology import Bools, Floats, Topology

PathShares = Mapping[tuple[int, int], Mapping[tuple[int, ...], float]]
"""By (source, destination): the share on each explicit path, given as its arcs. No arcs stand for plain IP."""

_REMEMBERED = 64
_MANY_ROUTERS = 800
"""With more, paths can be so long that traffic is spread in order. That rounds otherwise, so lowering this would
change made-up traffic in its last digit, and with it the names of stored sweeps' cells."""
_CELLS_IN_ORDER = 1 << 18
"""Each turn takes only one hop's cells, so a block must be wide to be worth the turn."""


@dataclass(frozen=True, eq=False)
class Forwarding:
    topology: Topology
    weights: Floats | Bools
    """[arc, target]. A router splits its traffic over its arcs in proportion; booleans split it evenly.

    A scheme need give only the columns of the routers: see `completion`.
    """

    @cached_property
    def via(self) -> list[Mask]:
        """For each arc, the destinations forwarded over it."""
        return pack(self.weights.astype(bool, copy=False))

    @cached_property
    def routed(self) -> list[Mask]:
        """For each router, the destinations that it has a next hop for."""
        routed = [0] * len(self.topology.routers)
        for router, mask in zip(self.topology.tail.tolist(), self.via, strict=True):
            routed[router] |= mask
        return routed

    @cached_property
    def delivered(self) -> list[Mask]:
        """For each router, the destinations that all its paths reach, with no loop and no dead end."""
        leaving, via = self.topology.leaving, self.via
        delivered = list(self.topology.targets_at)
        queue, queued = deque(range(len(leaving))), [True] * len(leaving)
        while queue:
            router = queue.popleft()
            queued[router] = False
            sound = self.routed[router] & ~delivered[router]
            for arc, neighbor in leaving[router]:
                sound &= ~via[arc] | delivered[neighbor]
            delivered[router] |= sound
            for arc, neighbor in leaving[router]:
                if via[arc ^ 1] & sound and not queued[neighbor]:
                    queued[neighbor] = True
                    queue.append(neighbor)
        return delivered

    # What one router needs to know. Plain shortest paths answer these without working out the whole network.

    def over(self, arc: int) -> Mask:
        return self.via[arc]

    def reached(self, router: int) -> Mask:
        return self.routed[router]

    def passes(self, start: int, router: int, destinations: Mask) -> Mask:
        """Those of the destinations toward which some traffic from `start` comes to `router`."""
        if destinations and router not in self._passing:
            if len(self._passing) >= _REMEMBERED:
                self._passing.clear()
            arriving = self.routed[router] | self.topology.targets_at[router]
            self._passing[router] = self._follow(router, arriving, backward=True)
        return destinations and destinations & self._passing[router][start]

    def carried(self, start: int) -> dict[int, Mask]:
        """For the arcs that traffic from `start` takes, the destinations of that traffic."""
        if start not in self._carried:
            if len(self._carried) >= _REMEMBERED:
                self._carried.clear()
            self._carried[start] = self._arcs_from(start)
        return self._carried[start]

    def splits(self, arcs: list[int]) -> dict[tuple[float, ...], Mask]:
        """The destinations, by the weights that they have on one router's arcs."""
        if self.weights.dtype == bool:
            return even_splits([(self.via[arc], 1) for arc in arcs], len(self.topology.targets))
        alike: defaultdict[tuple[float, ...], Mask] = defaultdict(int)
        for destination, split in enumerate(self.weights[arcs].T.tolist()):
            alike[tuple(split)] |= 1 << destination
        return alike

    @cached_property
    def _passing(self) -> dict[int, list[Mask]]:
        return {}

    @cached_property
    def _carried(self) -> dict[int, dict[int, Mask]]:
        return {}

    def _arcs_from(self, start: int) -> dict[int, Mask]:
        passing, tails = self._follow(start, self.routed[start], backward=False), self.topology.tails
        return {arc: carried for arc, via in enumerate(self.via) if (carried := via & passing[tails[arc]])}

    def _follow(self, start: int, destinations: Mask, backward: bool) -> list[Mask]:
        """For each router, those of the destinations whose next hops lead there from `start`, or back to `start`."""
        leaving, via = self.topology.leaving, self.via
        found = [0] * len(leaving)
        found[start] = destinations
        fresh, queue = {start: destinations}, deque([start])
        while queue:
            router = queue.popleft()
            arrived = fresh.pop(router)
            for arc, neighbor in leaving[router]:
                if new := arrived & via[arc ^ backward] & ~found[neighbor]:
                    found[neighbor] |= new
                    if neighbor not in fresh:
                        queue.append(neighbor)
                    fresh[neighbor] = fresh.get(neighbor, 0) | new
        return found

    def load(self, demand: Floats) -> Floats:
        """What each arc carries, given `demand[source, target]`. It may end with the columns of the routers."""
        load, weights = np.zeros(len(self.topology.arcs)), self.weights[:, : demand.shape[1]]
        routers, targets = demand.shape
        in_order = routers > _MANY_ROUTERS
        for destinations in blocks(targets, routers, _CELLS_IN_ORDER if in_order else CELLS):
            hops = Hops.of(self.topology, weights[:, destinations])
            load += hops.load(demand[:, destinations], len(load), in_order)
        return load


def even_splits(via: list[tuple[Mask, float]], targets: int) -> dict[tuple[float, ...], Mask]:
    """`Forwarding.splits`, given the destinations that each arc carries and its weight for all of them."""
    alike: dict[tuple[float, ...], Mask] = {(): everyone(targets)}
    for carried, share in via:
        alike = {
            (*split, weight): part
            for split, destinations in alike.items()
            for weight, part in ((0, destinations & ~carried), (share, destinations & carried))
            if part
        }
    return alike
