"""What one more cut would do to a network in which some links sleep."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from lab.model.graph import by_target, topology_of
from lab.model.network import Network
from lab.model.result import Exposure
from lab.model.traffic import Matrix
from routerd.planning.bridges import bridges
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import LinkSet, Topology

_DIGITS = 9
_BUSIEST = 128
"""Links that are cut first. What they do to the others often shows that the rest need not be tried."""
_bridges = lru_cache(maxsize=4)(bridges)


def exposure(network: Network | Topology, asleep: Collection[int], failed: Collection[int], matrix: Matrix) -> Exposure:
    """All but `protected_share`, which only kernels can tell. For many calls, pass `topology_of(network)`."""
    topology = topology_of(network) if isinstance(network, Network) else network
    broken = frozenset(map(int, failed))
    down = broken.union(map(int, asleep))
    matrix = by_target(topology, matrix)

    all_awake = _after_cut(topology, broken, matrix)
    return Exposure(
        cuts_needing_wake=exposed_links(topology, down, broken),
        utilization_after_cut=all_awake if down == broken else _after_cut(topology, down, matrix),
        spf_utilization_after_cut=all_awake,
    )


def exposed_links(topology: Topology, asleep: Collection[int], failed: Collection[int]) -> list[int]:
    """The awake links whose loss would split the awake links, but not the working ones."""
    broken = frozenset(failed)
    return sorted(_bridges(topology, broken.union(asleep)) - _bridges(topology, broken))


def _after_cut(topology: Topology, without: LinkSet, matrix: Matrix) -> float | None:
    """The highest utilization after a cut that splits nothing, or None if there is no such cut."""
    on_cycle = topology.arcs_without(without | _bridges(topology, without))
    load = shortest_paths(topology, without).load(matrix)
    carried = load.reshape(-1, 2).sum(axis=1)
    links = sorted(np.flatnonzero(on_cycle[::2]).tolist(), key=lambda link: -carried[link])
    if not links:
        return None
    if not load.any():
        return 0.0
    from routerd.planning.detours import load_changes  # It needs SciPy, which a lab without traffic can spare.

    def peak_after(cut: list[int]) -> float:
        changes = load_changes(topology, without, [frozenset({link}) for link in sorted(cut)], matrix[None])
        return float(np.max((load + changes) / topology.capacity))

    worst = peak_after(links[:_BUSIEST])
    harmless = np.min((worst * topology.capacity - load)[on_cycle])  # no arc gains more than the cut link carried
    if doubtful := [link for link in links[_BUSIEST:] if carried[link] > harmless]:
        worst = max(worst, peak_after(doubtful))
    return round(worst, _DIGITS)


def worst_exposure(exposures: Sequence[Exposure]) -> Exposure:
    """The longest list of cuts, the highest utilizations and the lowest share, each from wherever it is found."""

    def known(field: str) -> list[float]:
        return [value for each in exposures if (value := getattr(each, field)) is not None]

    return Exposure(
        cuts_needing_wake=max((each.cuts_needing_wake for each in exposures), key=len, default=[]),
        utilization_after_cut=max(known("utilization_after_cut"), default=None),
        spf_utilization_after_cut=max(known("spf_utilization_after_cut"), default=None),
        protected_share=min(known("protected_share"), default=None),
    )
