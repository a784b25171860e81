"""What would split the network, by its cycle space (Pritchard and Thurimella, 2011).

Each link outside a spanning forest closes one cycle. Label every link with the set of those cycles that cross it. A
cycle crosses a cut an even number of times, so some links form a cut exactly if their labels cancel under XOR. A bridge
is on no cycle.
"""

from collections.abc import Iterable

from routerd.routing.masks import Mask
from routerd.routing.topology import LinkSet, Topology


def bridges(topology: Topology, without: LinkSet = frozenset()) -> LinkSet:
    """Links are told apart by number, so neither of two parallel links is a bridge."""
    return frozenset(link for link, label in cycle_labels(topology, without).items() if not label)


def cycle_labels(topology: Topology, without: LinkSet) -> dict[int, Mask]:
    """For each link that is left. One outside the forest has a single bit."""
    labels: dict[int, Mask] = {}
    ending = [0] * len(topology.routers)
    """The cycles that leave the forest at each router, and then within each subtree."""
    is_reached, branches, cycle = [False] * len(ending), [], 1
    for root in range(len(ending)):
        queue = [] if is_reached[root] else [root]
        is_reached[root] = True
        for router in queue:
            for arc, neighbor in topology.leaving[router]:
                link = arc >> 1
                if link in without or link in labels:
                    continue
                if is_reached[neighbor]:
                    labels[link] = cycle
                    ending[router] ^= cycle
                    ending[neighbor] ^= cycle
                    cycle <<= 1
                else:
                    labels[link], is_reached[neighbor] = 0, True
                    queue.append(neighbor)
                    branches.append((link, router, neighbor))
    for link, parent, child in reversed(branches):
        labels[link] = ending[child]
        ending[parent] ^= ending[child]
    return labels


def basis_of(labels: Iterable[Mask]) -> list[Mask]:
    """By Gaussian elimination. Losing the links makes one more part for each label that this does without."""
    basis: list[Mask] = []
    for label in labels:
        if rest := remainder(label, basis):
            basis.append(rest)
    return basis


def remainder(label: Mask, basis: list[Mask]) -> Mask:
    """0 if the link forms a cut with some of those that the basis is of."""
    for other in basis:
        if label ^ other < label:
            label ^= other
    return label
