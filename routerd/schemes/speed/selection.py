"""Phase 2's choice: which links sleep under this traffic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from routerd.planning.bundles import IS_NEEDED, bundles_of
from routerd.planning.cards import Cards
from routerd.routing.completion import completed
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import IS_HELD, Floats, LinkSet, Topology
from routerd.runtime.scheme import Parameters
from routerd.schemes.speed.congestion import phi, utilization
from routerd.schemes.speed.variants import IN_THE_TREE, ChangedWeights, Variant, VariantName


class SpeedParameters(Parameters, frozen=True):
    alpha: Annotated[float, Meta(gt=0, le=5000, description="The congestion cost Φ allowed, per link")] = 3.0
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="No detour may load a link past this")] = 0.9
    variant: Annotated[VariantName, Meta(description="Changed weights (-c), or a tree built from loads")] = "speed"
    margin: Annotated[float, Meta(ge=0, le=10, description="A link sleeps only if this much more traffic fits")] = 0.1

    def breach(self, topology: Topology, load: Floats, asleep: LinkSet, headroom: float) -> str | None:
        """The limit that `headroom` times this load would break, in words."""
        busy = utilization(topology, load)
        if headroom * busy.max(initial=0) > self.max_utilization:
            link = topology.link_name(int(busy.argmax()))
            return f"{link} would be at {busy.max():.0%}; the limit is {self.max_utilization:.0%}"
        if (cost := phi(headroom * busy, asleep)) >= (alpha := self.alpha * len(busy)):
            return f"Φ would reach {cost}; α is {alpha:g}"
        return None


@dataclass(frozen=True)
class Selection:
    asleep: LinkSet
    reasons: dict[int, str]
    phi: int
    peak: float
    held_back: bool
    """Whether load keeps any link awake."""


def admit(
    asleep: LinkSet, candidates: Sequence[int], objection: Callable[[LinkSet], str | None], refused: dict[int, str]
) -> LinkSet:
    """Add candidates in order while nothing objects. Whole runs are tried first, as most pass."""
    if not candidates:
        return asleep
    why_not = objection(asleep.union(candidates))
    if why_not is None:
        return asleep.union(candidates)
    if len(candidates) == 1:
        refused[candidates[0]] = why_not
        return asleep
    half = len(candidates) // 2
    return admit(admit(asleep, candidates[:half], objection, refused), candidates[half:], objection, refused)


def select(variant: Variant, demand: Floats, sleeping: LinkSet, limits: SpeedParameters) -> Selection:
    if isinstance(variant, ChangedWeights):
        selection = _choose_tree(variant, demand, sleeping, limits)
    else:
        selection = _extend(variant, demand, sleeping, limits)
    if variant.topology.bundles:
        return _with_enough_members(selection, variant, demand, sleeping, limits)
    return selection


def _with_enough_members(
    selection: Selection, variant: Variant, demand: Floats, sleeping: LinkSet, limits: SpeedParameters
) -> Selection:
    """To wake a member of a bundle that is in use moves no traffic, so the rest of the selection stands."""
    bundles, chosen = bundles_of(variant.topology), selection.asleep
    load = bundles.pooled(completed(variant.forwarding(chosen), chosen).load(demand))
    asleep = bundles.cables(bundles.down(chosen)) | bundles.spare(load, limits.max_utilization, sleeping, among=chosen)
    busy = utilization(variant.topology, bundles.spread(load, asleep))
    reasons = selection.reasons | dict.fromkeys(chosen - asleep, IS_NEEDED)
    return Selection(asleep, reasons, phi(busy, asleep), float(busy.max()), held_back=True)


def _choose_tree(variant: ChangedWeights, demand: Floats, sleeping: LinkSet, limits: SpeedParameters) -> Selection:
    """SPEED-C. Where plain SPEED would save more, in links or in watts, it starts from that choice instead."""
    cards, plain = Cards(variant.topology), variant.plain
    floors = [_settled(plain, demand, start, limits) for start in dict.fromkeys([sleeping, frozenset[int]()])]
    floor = max(floors, key=lambda asleep: (len(asleep), cards.saved(asleep)))
    choice = _extend(variant, demand, sleeping, limits)
    if len(choice.asleep) >= len(floor) and cards.saved(choice.asleep) >= cards.saved(floor):
        return choice
    return _extend(variant, demand, floor, limits)  # The floor keeps its own next hops, so all of it is admitted.


def _settled(variant: Variant, demand: Floats, sleeping: LinkSet, limits: SpeedParameters) -> LinkSet:
    """What choosing again and again would end with. A link that was refused may fit once later ones sleep."""
    asleep = _extend(variant, demand, sleeping, limits).asleep
    while asleep != sleeping:
        sleeping, asleep = asleep, _extend(variant, demand, asleep, limits).asleep
    return asleep


def _extend(variant: Variant, demand: Floats, sleeping: LinkSet, limits: SpeedParameters) -> Selection:
    """Links that sleep go on sleeping while the limits hold. Others join them if the limits hold with a margin."""
    topology = variant.topology
    alpha = limits.alpha * len(topology.links)

    held_back = False

    @lru_cache(maxsize=1)
    def predict(asleep: LinkSet) -> Floats:
        return completed(variant.forwarding(asleep), asleep).load(demand)

    def objection(asleep: LinkSet, headroom: float) -> str | None:
        nonlocal held_back
        if not variant.possible(asleep):
            return "the energy-saving next hops would form a loop"
        if breach := limits.breach(topology, predict(asleep), asleep, headroom):
            held_back = True
            return f"without it {breach}"
        return None

    # Ranked by the load that a link would carry if all were awake, which does not depend on what sleeps now.
    load = shortest_paths(topology).load(demand).reshape(-1, 2).sum(axis=1).round(6)
    candidates = variant.candidates(load, sleeping)
    reasons = dict.fromkeys(range(len(topology.links)), IN_THE_TREE) | dict.fromkeys(topology.held, IS_HELD)
    asleep = admit(frozenset(), [link for link in candidates if link in sleeping], lambda s: objection(s, 1), reasons)
    untried = [link for link in candidates if link not in sleeping]
    while untried:
        passed, refused = variant.screen(asleep, untried)
        reasons |= refused
        asleep = admit(asleep, passed, lambda s: objection(s, 1 + limits.margin), reasons)
        # The assignment is made afresh, which may free the next hops that the screened-out links needed.
        untried = list(refused) if passed else []

    busy = utilization(topology, predict(asleep))
    cost, peak = phi(busy, asleep), float(busy.max(initial=0))
    for link in asleep:
        reasons[link] = f"its {load[link]:.4g} Mbit/s can go around it: Φ is {cost} of {alpha:g}, the peak {peak:.0%}"
    return Selection(asleep, reasons, cost, peak, held_back)
