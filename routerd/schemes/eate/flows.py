"""A flow: the traffic from this ingress to one destination, and its split over the paths."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from routerd.model.actions import MAX_HOP_WEIGHT
from routerd.model.arrays import np
from routerd.model.config import RouterId
from routerd.protocol.messages import Path
from routerd.routing.hops import Hops
from routerd.routing.plan import Plan
from routerd.routing.steering import arcs_of
from routerd.routing.topology import Topology
from routerd.schemes.eate.messages import Claim, Hold
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.paths import Arcs, disjoint_paths, longest_allowed

WHOLE = MAX_HOP_WEIGHT
"""A flow is moved in whole shares, as fine as the kernel's weights."""

Element: TypeAlias = int
"""Something that could be emptied: a link by its number, or a router by the complement (~) of its number."""


@dataclass(eq=False)
class Option:
    """One way for a flow to go: an explicit path, or plain IP, which has no `arcs`."""

    path: Path = ()
    arcs: Arcs = ()
    elements: frozenset[Element] = frozenset()
    usage: Mapping[int, float] = field(default_factory=dict)
    """The part of this option's traffic that each arc carries."""
    awake: bool = True
    shares: int = 0


@dataclass(eq=False)
class Flow:
    destination: RouterId
    rate: float = 0.0
    """Mbit/s."""
    steady: bool = True
    """Whether it was there in both of the last two samples. A trickle wakes no link."""
    plain: Option = field(default_factory=lambda: Option(shares=WHOLE))
    paths: list[Option] = field(default_factory=list)
    fixed: frozenset[Element] = frozenset()
    """What all its paths pass."""
    new: bool = True
    calm_rounds: int = 0
    """Since it last moved or had cause to."""
    anchored: bool = False
    """It has left a marked link or router, and must not gather there again."""

    @property
    def awake(self) -> list[Option]:
        return [option for option in self.paths if option.awake]

    @property
    def used(self) -> list[Option]:
        return [option for option in self.paths if option.shares]

    @property
    def weights(self) -> dict[Path, float]:
        return {option.path: option.shares for option in (self.plain, *self.paths) if option.shares}

    def choose_paths(self, topology: Topology, source: RouterId, parameters: EateParameters) -> None:
        """The paths in use stay, where the topology still has them and they are short enough."""
        found = [(arcs_of(topology, option.path, source, self.destination), option.shares) for option in self.used]
        ends = topology.number[source], topology.number[self.destination]
        longest = longest_allowed(topology, *ends, parameters.max_stretch)
        held = {tuple(arcs): shares for arcs, shares in found if arcs and topology.weight[arcs].sum() <= longest}
        fresh = disjoint_paths(topology, *ends, parameters.paths, longest)
        chosen = list(dict.fromkeys([*held, *fresh]))[: parameters.paths]
        self.paths = [_option(topology, arcs, held.get(arcs, 0), parameters.mode == "routers") for arcs in chosen]
        self.fixed = frozenset.intersection(*(option.elements for option in self.paths)) if chosen else frozenset()

    def take_over(self, installed: Mapping[Path, float]) -> None:
        """Start from the split that is in the kernel, as the paper starts from TRUMP's. Usually there is none."""
        total = 0.0
        for option in self.paths:
            before, total = total, total + installed.get(option.path, 0.0)
            option.shares = round(WHOLE * total) - round(WHOLE * before)
            self.plain.shares -= option.shares

    def follow(self, plan: Plan, source: RouterId) -> bool:
        """Put what was on paths that have failed or gone to sleep on plain IP, and say whether there was any."""
        for option in self.paths:
            option.awake = plan.avoided.isdisjoint(option.elements)
            option.shares *= option.awake
        lost = WHOLE - self.plain.shares - sum(option.shares for option in self.paths)
        self.plain.shares += lost
        if self.plain.shares:
            self.plain.usage = _plain_usage(plan, source, self.destination)
        if lost:
            self.unsettle()
        return lost > 0

    def unsettle(self) -> None:
        self.calm_rounds, self.anchored = 0, False


def claims_of(flows: Iterable[Flow], loose: set[Element]) -> Mapping[Element, Claim]:
    shares: dict[Element, int] = {}
    fixed: set[Element] = set()
    for flow in flows:
        fixed |= flow.fixed
        for option in flow.used:
            for element in option.elements:
                shares[element] = shares.get(element, 0) + option.shares
    return {
        element: Claim(total, Hold.FIXED if element in fixed else Hold.LOOSE if element in loose else Hold.HELD)
        for element, total in shares.items()
    }


def _option(topology: Topology, arcs: Arcs, shares: int, with_routers: bool) -> Option:
    elements = [arc // 2 for arc in arcs] + [~int(topology.head[arc]) for arc in arcs if with_routers]
    return Option(topology.spell(arcs), arcs, frozenset(elements), dict.fromkeys(arcs, 1.0), shares=shares)


def _plain_usage(plan: Plan, source: RouterId, destination: RouterId) -> dict[int, float]:
    topology = plan.topology
    hops = Hops.of(topology, plan.forwarding.weights[:, [topology.number[destination]]])
    entering = np.zeros(len(topology.routers))
    entering[topology.number[source]] = 1.0
    return {arc: share for arc, share in zip(hops.arc.tolist(), hops.sent(entering).tolist(), strict=True) if share}
