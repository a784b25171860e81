"""Bundles: several cables that routing takes for one link. The links of a topology or a plan are cables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from msgspec import structs

from routerd.model.arrays import np
from routerd.planning.planner import Decision
from routerd.routing.forwarding import Forwarding
from routerd.routing.topology import Bools, End, Floats, Link, LinkSet, Topology

FEWEST = 2
"""A bundle that is awake at all keeps this many members, so that the loss of one moves no route."""
AFTER_LOSS = 0.9
"""The cap on a bundle's members after the loss of one more, under a scheme that has no cap for failures."""
IS_SPARE = "the rest of its bundle can carry its load, even after a loss"
IS_NEEDED = "its bundle needs it, to stay within the cap and to bear a loss"
_MARGIN = 1.1
"""A member goes to sleep only if this much more traffic would fit, so that noise does not wake it again."""


class Bundles:
    """Translates between a topology and its `merged` form, in which each bundle is one link."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        bundle_of = {cable: bundle for bundle in topology.bundles for cable in bundle}
        alone = (bundle_of.get(cable, frozenset({cable})) for cable in range(len(topology.links)))
        self.members: list[LinkSet] = list(dict.fromkeys(alone))
        """The cables of each merged link."""
        self.link_of = {cable: link for link, cables in enumerate(self.members) for cable in cables}
        links = [self.link_of[cable] for cable in range(len(topology.links))]
        self.arc_of = 2 * np.repeat(links, 2).astype(np.intp) + np.arange(len(topology.arcs)) % 2
        """For each arc, the merged one."""
        self.merged = topology
        if topology.bundles:
            self.merged = replace(topology, links=tuple(map(self._merged_link, self.members)), groups=())

    def siblings(self, cable: int) -> LinkSet:
        """The cables of its bundle, itself included."""
        return self.members[self.link_of[cable]]

    def down(self, cables: LinkSet) -> LinkSet:
        """The merged links that have no other member."""
        if not self.topology.bundles:
            return cables
        return frozenset(self.link_of[cable] for cable in cables if self.siblings(cable) <= cables)

    def cables(self, links: Iterable[int]) -> LinkSet:
        return frozenset(cable for link in links for cable in self.members[link])

    def spread(self, load: Floats | Bools, without: LinkSet) -> Floats:
        """From [..., merged arc] to [..., arc]: the members that are left share a bundle's load."""
        if not self.topology.bundles:
            return np.asarray(load)
        return load[..., self.arc_of] * self.topology.arc_shares(without)

    def pooled(self, load: Floats | Bools) -> Floats:
        """From [arc] to [merged arc]."""
        return np.bincount(self.arc_of, load, len(self.merged.arcs)).astype(float)

    def forwarding(self, merged: Forwarding, avoided: LinkSet) -> Forwarding:
        """The same next hops, over the cables."""
        if not self.topology.bundles:
            return merged
        return Forwarding(self.topology, self.spread(merged.weights.T, avoided).T)

    def merged_forwarding(self, forwarding: Forwarding) -> Forwarding:
        if not self.topology.bundles:
            return forwarding
        weights = np.zeros((len(self.merged.arcs), forwarding.weights.shape[1]))
        np.add.at(weights, self.arc_of, forwarding.weights)
        return Forwarding(self.merged, weights)

    def merged_decision(self, decision: Decision) -> Decision:
        reasons = {self.link_of[cable]: why for cable, why in decision.reasons.items() if why != IS_SPARE}
        return replace(decision, sleep=self.down(decision.sleep), reasons=reasons)

    def lone(self, asleep: LinkSet) -> Iterator[LinkSet]:
        """The bundles that are left with too few members for any load."""
        return (bundle for bundle in self.topology.bundles if 0 < len(bundle - asleep) < FEWEST)

    def without_lone(self, asleep: LinkSet) -> LinkSet:
        return asleep - {min(bundle & asleep) for bundle in self.lone(asleep)}

    def capacity_after_loss(self, asleep: LinkSet) -> Floats:
        """By merged arc: what is left of a bundle that has members asleep, once it loses its largest awake one."""
        awake = self.topology.capacity * self.topology.arcs_without(asleep)
        largest = np.zeros(len(self.merged.arcs))
        np.maximum.at(largest, self.arc_of, awake)
        is_thinned = (self.pooled(~self.topology.arcs_without(asleep)) > 0) & (largest > 0)
        return np.where(is_thinned, self.pooled(awake) - largest, np.inf)

    def spare(self, load: Floats, cap: float, running: LinkSet, among: LinkSet | None = None) -> LinkSet:
        """The members that can sleep under a `load` by merged arc, within the cap and with the loss of one more.

        Those that are asleep in `running` come first, and then the thinnest. A bundle's first member stays awake,
        because explicit paths name the bundle by it.
        """
        capacity, spare = self.topology.capacity.reshape(-1, 2), set()
        for bundle in self.topology.bundles:
            carried = load.reshape(-1, 2)[self.link_of[min(bundle)]]
            candidates = (bundle if among is None else bundle & among) - {min(bundle)} - self.topology.held
            awake = sorted(bundle)
            for cable in sorted(candidates, key=lambda cable: (cable not in running, capacity[cable, 0], -cable)):
                awake.remove(cable)
                left, largest = capacity[awake].sum(axis=0), capacity[awake].max(axis=0)
                room = np.minimum(cap * left, max(cap, AFTER_LOSS) * (left - largest))
                margin = 1 if cable in running else _MARGIN
                if len(awake) < FEWEST or (carried * margin > room).any():
                    break
                spare.add(cable)
        return frozenset(spare)

    def with_spare(self, decision: Decision, load: Floats, cap: float, running: LinkSet) -> Decision:
        """From a decision for the merged links, and the load that it puts on them, to one for the cables."""
        whole = self.cables(decision.sleep)
        spare = self.spare(load, cap, running) - whole
        reasons = {cable: reason for link, reason in decision.reasons.items() for cable in self.members[link]}
        return replace(decision, sleep=whole | spare, reasons=reasons | dict.fromkeys(sorted(spare), IS_SPARE))

    def _merged_link(self, cables: LinkSet) -> Link:
        firsts, seconds = zip(*(self.topology.links[cable] for cable in sorted(cables)), strict=True)
        return _merged_end(firsts), _merged_end(seconds)


def _merged_end(ends: Sequence[End]) -> End:
    """It stands on the first member's port and card."""
    card = structs.replace(ends[0].card, port_watts=sum(end.card.port_watts for end in ends))
    capacity, held = sum(end.capacity for end in ends), any(end.held for end in ends)
    return ends[0]._replace(capacity=capacity, card=card, bundle="", held=held)


bundles_of = lru_cache(maxsize=4)(Bundles)
