"""What one more cut would do to a network in which some links sleep."""

from collections.abc import Collection, Sequence
from functools import lru_cache

from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.result import Exposure
from lab.model.traffic import Matrix
from routerd.planning.link_removal.bridges import bridges
from routerd.planning.single_cuts import utilization_after_cut
from routerd.routing.topology import LinkSet, Topology

_DIGITS = 9
_bridges = lru_cache(maxsize=4)(bridges)


def exposure(network: Network | Topology, asleep: Collection[int], failed: Collection[int], matrix: Matrix) -> Exposure:
    """All but `protected_share`, which only kernels can tell. For many calls, pass `topology_of(network)`."""
    topology = topology_of(network) if isinstance(network, Network) else network
    broken = frozenset(map(int, failed))
    down = broken.union(map(int, asleep))

    def after_cut(without: LinkSet) -> float | None:
        utilization = utilization_after_cut(topology, without, matrix)
        return utilization and round(utilization, _DIGITS)

    all_awake = after_cut(broken)
    return Exposure(
        cuts_needing_wake=sorted(_bridges(topology, down) - _bridges(topology, broken)),
        utilization_after_cut=all_awake if down == broken else after_cut(down),
        spf_utilization_after_cut=all_awake,
    )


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
