"""How the whole network forwards, hop by hop."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from routerd.model.arrays import np
from routerd.routing.blocks import blocks
from routerd.routing.hops import Hops
from routerd.routing.masks import Mask, everyone, pack
from routerd.routing.topology import Bools, Floats, LinkSet, Topology

PathShares = Mapping[tuple[int, int], Mapping[tuple[int, ...], float]]
"""By (source, destination): the share on each explicit path, given as its arcs. No arcs stand for plain IP."""

_REMEMBERED = 64


@dataclass(frozen=True, eq=False)
class Forwarding:
    topology: Topology
    weights: Floats | Bools
    """[arc, destination]. A router splits its traffic over its arcs in proportion; booleans split it evenly."""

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
        delivered = [1 << router for router in range(len(leaving))]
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
        """Those of the destinations toward which some traffic from `start` passes `router`."""
        if destinations and router not in self._passing:
            if len(self._passing) >= _REMEMBERED:
                self._passing.clear()
            self._passing[router] = self.passing(router)
        return destinations and destinations & self._passing[router][start]

    def splits(self, arcs: list[int]) -> dict[tuple[float, ...], Mask]:
        """The destinations, by the weights that they have on one router's arcs."""
        if self.weights.dtype == bool:
            return even_splits([self.via[arc] for arc in arcs], len(self.topology.routers))
        alike: defaultdict[tuple[float, ...], Mask] = defaultdict(int)
        for destination, split in enumerate(self.weights[arcs].T.tolist()):
            alike[tuple(split)] |= 1 << destination
        return alike

    @cached_property
    def _passing(self) -> dict[int, list[Mask]]:
        return {}

    def passing(self, router: int) -> list[Mask]:
        """For each router, the destinations toward which some of its traffic passes `router`."""
        return self._upstream({router: self.routed[router]})

    def crossing(self, links: LinkSet) -> list[Mask]:
        """For each router, the destinations toward which some of its traffic crosses one of the links."""
        entering: defaultdict[int, Mask] = defaultdict(int)
        for arc in (2 * link + side for link in links for side in (0, 1)):
            entering[int(self.topology.tail[arc])] |= self.via[arc]
        return self._upstream(entering)

    def _upstream(self, fresh: dict[int, Mask]) -> list[Mask]:
        leaving, via = self.topology.leaving, self.via
        passing = [fresh.get(router, 0) for router in range(len(leaving))]
        queue = deque(fresh)
        while queue:
            downstream = queue.popleft()
            arrived = fresh.pop(downstream)
            for arc, neighbor in leaving[downstream]:
                if new := arrived & via[arc ^ 1] & ~passing[neighbor]:
                    passing[neighbor] |= new
                    if neighbor not in fresh:
                        queue.append(neighbor)
                    fresh[neighbor] = fresh.get(neighbor, 0) | new
        return passing

    def load(self, demand: Floats) -> Floats:
        """What each arc carries, given `demand[source, destination]`."""
        load = np.zeros(len(self.topology.arcs))
        for destinations in blocks(*demand.shape):
            load += Hops.of(self.topology, self.weights[:, destinations]).load(demand[:, destinations], len(load))
        return load


def even_splits(via: list[Mask], routers: int) -> dict[tuple[float, ...], Mask]:
    """`Forwarding.splits`, given the destinations that each arc carries."""
    alike: dict[tuple[float, ...], Mask] = {(): everyone(routers)}
    for carried in via:
        alike = {
            (*split, weight): part
            for split, destinations in alike.items()
            for weight, part in ((0, destinations & ~carried), (1, destinations & carried))
            if part
        }
    return alike
