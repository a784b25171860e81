"""An ingress's paths, chosen as in section 4.1: shortest paths patched together, as link-disjoint as possible."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from math import inf
from typing import NamedTuple

from routerd.model.limits import MAX_HOPS
from routerd.routing.dijkstra import Arcs as Arcs
from routerd.routing.dijkstra import dijkstra, graph_of
from routerd.routing.shortest_paths import TIE
from routerd.routing.topology import Topology


class _Leg(NamedTuple):
    """A path, with the sets of its links and of its routers as bits."""

    weight: float
    arcs: Arcs
    links: int
    routers: int


def disjoint_paths(topology: Topology, source: int, target: int, count: int, longest: float = inf) -> list[Arcs]:
    """The shortest path, and then each time the shortest of those that share the fewest links with the chosen."""
    short_enough = (leg for leg in _detours(topology, source, target) if leg.weight <= longest)
    candidates = sorted(short_enough, key=lambda leg: (leg.weight, len(leg.arcs), leg.arcs))
    chosen: list[Arcs] = []
    taken = 0
    while candidates and len(chosen) < count:
        shared = [(leg.links & taken).bit_count() for leg in candidates]
        best = candidates.pop(shared.index(min(shared)))
        chosen.append(best.arcs)
        taken |= best.links
    return chosen


def longest_allowed(topology: Topology, source: int, target: int, max_stretch: float | None) -> float:
    """By weight, against the shortest path with every link awake."""
    if max_stretch is None:
        return inf
    return max_stretch * _trees(topology)(source, inward=False)[target].weight * (1 + TIE)


def _detours(topology: Topology, source: int, target: int) -> Iterable[_Leg]:
    """For each arc, the shortest way through it, unless that has a loop. Arcs tell parallel links apart."""
    tree = _trees(topology)
    outward, inward = tree(source, inward=False), tree(target, inward=True)
    found: dict[int, _Leg] = {}
    for router, first in outward.items():
        for arc, neighbor in topology.leaving[router]:
            last = inward.get(neighbor)
            is_sibling = arc // 2 != min(topology.bundle_of(arc // 2))  # a path over a bundle uses all its members
            if last is None or first.routers & last.routers or is_sibling:
                continue
            links = first.links | 1 << arc // 2 | last.links
            if links not in found and links.bit_count() <= MAX_HOPS:
                weight = first.weight + topology.arcs[arc].weight + last.weight
                found[links] = _Leg(weight, (*first.arcs, arc, *last.arcs), links, first.routers | last.routers)
    return found.values()


@lru_cache(maxsize=2)
def _trees(topology: Topology) -> Callable[..., dict[int, _Leg]]:
    """A cache for each topology, so that the trees of an old one go with it."""
    return lru_cache(maxsize=256)(partial(_tree, topology))


def _tree(topology: Topology, root: int, *, inward: bool) -> dict[int, _Leg]:
    """One shortest path from the root to each router, or from each router to the root."""
    tree = dijkstra(graph_of(topology, topology.weight.tolist(), inward=inward), root)
    legs = {root: _Leg(0.0, (), 0, 1 << root)}
    for router, (previous, arc) in tree.reached.items():
        leg = legs[previous]
        arcs = (arc ^ 1, *leg.arcs) if inward else (*leg.arcs, arc)
        legs[router] = _Leg(tree.distance[router], arcs, leg.links | 1 << arc // 2, leg.routers | 1 << router)
    return legs


def cover(paths: Iterable[Arcs], arcs: Iterable[int]) -> list[Arcs]:
    """A few of the paths that between them cross all of `arcs`, each cut short after the last that it adds."""
    missing, chosen = set(arcs), []
    for path in sorted(paths, key=len, reverse=True):
        if not missing.isdisjoint(path):
            last = max(hop for hop, arc in enumerate(path) if arc in missing)
            chosen.append(path[: last + 1])
            missing.difference_update(path)
    return chosen
