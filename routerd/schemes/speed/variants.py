"""How each variant routes around a set of sleeping links, and which links it would have sleep."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Literal, Protocol
from weakref import WeakValueDictionary

from routerd.planning.bridges import bridges
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import members
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology, is_connected
from routerd.schemes.speed.assignment import Assignment, screen
from routerd.schemes.speed.pruning import minimum_spanning_tree, prune

VariantName = Literal["speed", "speed-c", "opt-min", "opt-max"]

IN_THE_TREE = "it is in the spanning tree"

_TREE_STICKINESS = 1.25
"""How much better a link's load must be to displace another from an `opt` tree."""


class Variant(Hashable, Protocol):
    topology: Topology
    fixed: LinkSet
    """Links that never sleep, whatever the load."""

    def prepare(self) -> None:
        """Work out now what follows from the topology alone."""

    def forwarding(self, asleep: LinkSet) -> Forwarding: ...

    def possible(self, asleep: LinkSet) -> bool: ...

    def candidates(self, load: Floats, asleep: LinkSet) -> list[int]:
        """The links outside the tree, in the order in which to try them, given each link's load under `spf`."""

    def screen(self, asleep: LinkSet, candidates: Sequence[int]) -> tuple[list[int], dict[int, str]]:
        """Those that could be added in turn if there were no load, and why not the others."""


@lru_cache(maxsize=2)
def variant_for(name: VariantName, topology: Topology) -> Variant:
    if name == "speed":
        return _EnergySavingHops(topology)
    if name == "speed-c":
        return ChangedWeights(_EnergySavingHops(topology))
    return _LoadTree(topology, heaviest_first=name == "opt-max")


class _EnergySavingHops:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.fixed = minimum_spanning_tree(topology) | topology.held
        self._recent: tuple[Assignment, ...] = ()
        self._in_use: WeakValueDictionary[LinkSet, Assignment] = WeakValueDictionary()
        """Routers in one process share these, wherever each is in a run of changes."""

    def prepare(self) -> None:
        if not self._recent:
            self._assignment(frozenset())

    def forwarding(self, asleep: LinkSet) -> Forwarding:
        return self._assignment(asleep) if asleep else shortest_paths(self.topology)

    def possible(self, asleep: LinkSet) -> bool:
        return not asleep or not (asleep & self.fixed or self._assignment(asleep).forced)

    def candidates(self, load: Floats, asleep: LinkSet) -> list[int]:
        return [link for link in load.argsort(kind="stable").tolist() if link not in self.fixed]

    def screen(self, asleep: LinkSet, candidates: Sequence[int]) -> tuple[list[int], dict[int, str]]:
        kept, refused = screen(self._assignment(asleep), candidates)
        routers = self.topology.routers
        return kept, {
            link: f"{routers[router].name} has no energy-saving next hop toward {routers[next(members(lost))].name}"
            for link, (router, lost) in refused.items()
        }

    def _assignment(self, asleep: LinkSet) -> Assignment:
        """Derived from the nearest recent one. The result is the same from any, so threads may race here."""
        recent, found = self._recent, self._in_use.get(asleep)
        if found is None:
            nearest = min(recent, key=lambda assignment: len(assignment.asleep ^ asleep), default=None)
            found = nearest.changed_to(asleep) if nearest else Assignment.from_scratch(prune(self.topology), asleep)
            self._in_use[asleep] = found
        self._recent = (found, *(other for other in recent if other is not found))[:4]
        return found


class ChangedWeights:
    """SPEED-C. Any spanning tree may be the one that stays awake, so the load can choose it.

    Next hops may depend on the sleeping links but not on the load, so the weights follow from those links. Where the
    operator's weights give ENHs they stay. Else each sleeping link weighs more than the awake path between its ends,
    which makes the next hops those of the shortest awake paths.
    """

    def __init__(self, plain: Variant) -> None:
        self.topology, self.plain = plain.topology, plain
        self.fixed = bridges(plain.topology) | plain.topology.held

    def prepare(self) -> None:
        self.plain.prepare()

    def forwarding(self, asleep: LinkSet) -> Forwarding:
        return self.plain.forwarding(asleep) if self.plain.possible(asleep) else shortest_paths(self.topology, asleep)

    def possible(self, asleep: LinkSet) -> bool:
        return is_connected(self.topology, asleep)

    def candidates(self, load: Floats, asleep: LinkSet) -> list[int]:
        """The minimum spanning tree comes last: it has short paths, and gives way only where the load requires."""
        lightest_first = [link for link in load.argsort(kind="stable").tolist() if link not in self.fixed]
        return sorted(lightest_first, key=self.plain.fixed.__contains__)

    def screen(self, asleep: LinkSet, candidates: Sequence[int]) -> tuple[list[int], dict[int, str]]:
        staying = set(range(len(self.topology.links))).difference(asleep, candidates)
        tree = self.topology.spanning_forest([*sorted(staying), *reversed(candidates)])
        kept = [link for link in candidates if link not in tree]
        return kept, {link: IN_THE_TREE for link in candidates if link in tree}


class _LoadTree:
    """OPT-MIN and OPT-MAX. Traffic takes the shortest awake path, which at light load is the tree's."""

    def __init__(self, topology: Topology, heaviest_first: bool) -> None:
        self.topology = topology
        self.fixed = topology.held
        self._heaviest_first = heaviest_first

    def prepare(self) -> None:
        pass

    def forwarding(self, asleep: LinkSet) -> Forwarding:
        return shortest_paths(self.topology, asleep)

    def possible(self, asleep: LinkSet) -> bool:
        return is_connected(self.topology, asleep)

    def candidates(self, load: Floats, asleep: LinkSet) -> list[int]:
        def eagerness(link: int) -> tuple[float, bool]:
            bias = _TREE_STICKINESS if link in asleep else 1.0
            return load[link] * bias if self._heaviest_first else -load[link] / bias, link in asleep

        order = sorted(range(len(load)), key=eagerness, reverse=True)
        awake = self.fixed | self.topology.spanning_forest([*self.fixed, *reversed(order)])
        return [link for link in order if link not in awake]

    def screen(self, asleep: LinkSet, candidates: Sequence[int]) -> tuple[list[int], dict[int, str]]:
        return list(candidates), {}
