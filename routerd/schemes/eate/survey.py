"""What one round's collect messages have told an ingress about its own paths, and the marks that follow from it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import ceil, inf
from typing import NamedTuple

from routerd.routing.topology import Topology
from routerd.schemes.eate.flows import WHOLE, Element, Flow, Option
from routerd.schemes.eate.messages import Claim, Hold, Reading
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.paths import Arcs

_ROUTER_PRICE = 10
"""In links."""


class Mark(NamedTuple):
    """Of two marks the lesser is drained first, and every router orders them alike."""

    is_link: bool
    lightness: float
    element: Element


UNMARKED = Mark(True, inf, 0)


class Survey:
    def __init__(self, topology: Topology, parameters: EateParameters) -> None:
        self.topology, self.parameters = topology, parameters
        self.load: dict[int, float] = {}
        """Mbit/s by arc."""
        self.claims: dict[Element, Claim] = {}
        self.light: dict[Element, Mark] = {}
        """What lies within the drop margin."""

    def add(self, arcs: Arcs, readings: Sequence[Reading]) -> None:
        for arc, reading in zip(arcs, readings, strict=True):
            self.load[arc], self.load[arc ^ 1] = reading.onward, reading.back
            if arc // 2 in self.topology.held:  # awake in any case, so it costs nothing to use
                self.claims[arc // 2] = Claim(reading.link.shares, Hold.FIXED)
            else:
                self.claims[arc // 2] = reading.link
                busiest = max(self.utilization(arc), self.utilization(arc ^ 1))
                self._weigh(arc // 2, busiest, busiest)
            if self.parameters.mode == "routers":
                router, summed = int(self.topology.head[arc]), reading.router_utilization
                self.claims[~router] = reading.router
                self._weigh(~router, summed, summed / len(self.topology.leaving[router]))

    def _weigh(self, element: Element, lightness: float, utilization: float) -> None:
        if utilization < self.parameters.drop_margin:
            self.light[element] = Mark(element >= 0, round(lightness, 9), element)

    def capacity(self, arc: int) -> float:
        return self.topology.arcs[arc].capacity

    def utilization(self, arc: int) -> float:
        return self.load[arc] / self.capacity(arc)

    def rate_step(self, arc: int) -> tuple[float, float]:
        """The next lower operating rate and the one that the arc needs, as shares of its capacity."""
        rates = self.parameters.rates
        level = min(max(1, ceil(self.utilization(arc) * rates - 1e-9)), rates)
        return (level - 1) / rates, level / rates

    def knows(self, option: Option) -> bool:
        return option.awake and option.elements <= self.claims.keys()

    @cached_property
    def marks(self) -> Mapping[Element, Mark]:
        """Equation 5. By our own rule, draining a link or a router is in vain unless all its traffic can leave."""
        if self.parameters.rule == "paper":
            return {e: mark for e, mark in self.light.items() if mark.is_link == (self.parameters.mode == "links")}
        claims = self.claims
        return {e: mark for e, mark in self.light.items() if claims[e].shares and claims[e].hold is Hold.LOOSE}

    @cached_property
    def rate_marks(self) -> Mapping[int, Mark]:
        """Equation 3, by arc: the part of its load that it must lose to run at the next lower rate."""
        distances = {arc: 1 - self.rate_step(arc)[0] / self.utilization(arc) for arc in self.load if self.load[arc]}
        return {arc: Mark(True, round(w, 9), arc) for arc, w in distances.items() if w < self.parameters.drop_margin}

    def path_mark(self, option: Option) -> float:
        """M of equations 3 and 5."""
        if any(self.utilization(arc) > self.parameters.max_utilization for arc in option.arcs):
            return -1
        if self.parameters.mode == "rates":
            return min((self.rate_marks[arc].lightness for arc in option.arcs if arc in self.rate_marks), default=0)
        return int(not option.elements.isdisjoint(self.marks))

    def prices(self, flow: Flow) -> dict[Option, float]:
        """The flow's awake paths, cheapest first. A link that it would share with n other flows costs 1 / (1 + n)².

        So the link that has the fewest flows counts for most. Counts have no noise, and each move to a cheaper path
        lowers one sum over the whole network (Rosenthal's potential), so moves come to an end.
        """
        own: dict[Element, int] = {}
        fastest = float(self.topology.capacity.max())
        for option in flow.used:
            for element in option.elements:
                own[element] = own.get(element, 0) + option.shares

        def price(element: Element) -> float:
            claim = self.claims[element]
            if claim.hold is Hold.FIXED:
                return 0.0
            others = max(0, claim.shares - own.get(element, 0)) / WHOLE
            return (_ROUTER_PRICE if element < 0 else fastest / self.capacity(2 * element)) / (1 + others) ** 2

        priced = [(option, round(sum(map(price, option.elements)), 9)) for option in flow.paths if self.knows(option)]
        return dict(sorted(priced, key=lambda pair: pair[1]))
