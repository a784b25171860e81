"""What routers draw, given which links sleep and what the others carry."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import ArrayLike

from lab.model.network import Link, Network
from routerd.model.config import Card
from routerd.planning.cards import card_watts

Scaling: TypeAlias = Literal["none", "fitted", "rates", "quadratic"]

_ROUNDING = 1e-9
"""A load that is on a step but for rounding does not take the next one."""


@dataclass(frozen=True)
class Draw:
    """Watts."""

    cards: float
    """All line cards. The optical modules of sleeping ports still draw."""
    chassis: float
    cards_modules_off: float | None = None
    """The same if a sleeping port's module is switched off too. None in a model without modules."""


class CardClass(Struct, frozen=True):
    up_to: float
    """Mbit/s."""
    watts: float


# The last two are OC-48 and OC-192, widened to take 2.5G and 10G.
_SONET_CARDS = (CardClass(155.52, 60), CardClass(1244.16, 100), CardClass(2500, 140), CardClass(10_000, 174))


class PowerModel(Struct, frozen=True, kw_only=True):
    name: str
    classes: tuple[CardClass, ...] = _SONET_CARDS
    """Slowest first. A port faster than the last takes as many of those as it needs."""
    port_watts: float | None = None
    """One price for a port of any speed, in place of `classes`."""
    chassis_watts: float = 678.0
    module_watts: float = 0.0
    picojoules_per_bit: float = 0.0
    """For each bit that a port sends or receives."""
    scaling: Scaling = "none"
    """How an awake port's power follows its load."""
    rates: int = 4
    fixed_share: float = 0.2

    @property
    def follows_load(self) -> bool:
        return self.scaling != "none" or self.picojoules_per_bit > 0

    def cards(self, network: Network) -> tuple[tuple[Card, Card], ...]:
        """The card at each end of each link: the one that the network names, or else one priced for its capacity."""
        return tuple((self._card(network, link, 0), self._card(network, link, 1)) for link in network.links)

    def draw(self, network: Network, asleep: Collection[int], load: ArrayLike) -> Draw:
        """`load` is Mbit/s by [link, direction]."""
        sleeping, sent = set(asleep), np.asarray(load, dtype=float).reshape(-1, 2).tolist()
        awake = []
        for index, (link, cards) in enumerate(zip(network.links, self.cards(network), strict=True)):
            if index in sleeping:
                continue
            for end, card in enumerate(cards):
                port_watts = self._port(card, link.capacity, sent[index][end], sent[index][1 - end])
                awake.append((link.ends[end], index, replace(card, port_watts=port_watts)))
        watts = card_watts(awake) + 2 * len(network.links) * self.module_watts
        modules_off = watts - 2 * len(sleeping) * self.module_watts if self.module_watts else None
        return Draw(watts, self.chassis_watts * len(network.routers), modules_off)

    def _price(self, rate: float) -> float:
        if self.port_watts is not None:
            return self.port_watts
        for card in self.classes:
            if rate <= card.up_to * (1 + _ROUNDING):
                return float(card.watts)
        return float(self.classes[-1].watts * math.ceil(rate / self.classes[-1].up_to - _ROUNDING))

    def _card(self, network: Network, link: Link, end: int) -> Card:
        if (name := link.cards[end]) is None:
            return Card(port_watts=self._price(link.capacity))
        card = network.routers[link.ends[end]].cards[name]
        return Card(name, card.base_watts, card.port_watts)

    def _port(self, card: Card, capacity: float, sent: float, received: float) -> float:
        watts = card.port_watts
        if self.scaling == "fitted" and not card.name:
            watts = self._price(min(max(sent, received), capacity))
        elif self.scaling == "rates":
            step = min(max(math.ceil(sent / capacity * self.rates - _ROUNDING), 1), self.rates)
            watts *= self.fixed_share + (1 - self.fixed_share) * (step / self.rates) ** 2
        elif self.scaling == "quadratic":
            watts = sent**2 / capacity
        return watts + self.picojoules_per_bit * 1e-6 * (sent + received)


MODELS = {
    model.name: model
    for model in (
        PowerModel(name="linecard"),
        PowerModel(name="fitted", scaling="fitted"),
        # Σ x²/C is an index of energy, with no scale on which a chassis could stand beside it.
        PowerModel(name="quadratic", scaling="quadratic", chassis_watts=0.0),
        PowerModel(name="rates", scaling="rates"),
        # A Nexus 9336-FX2 with 100G LR optics, as ETH Zürich's NetPowerBench measured it.
        PowerModel(name="modern", port_watts=1.90, chassis_watts=285.3, module_watts=2.79, picojoules_per_bit=9.0),
    )
}
