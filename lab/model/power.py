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
# docs/power.md gives the source of each figure.
_MODERN_PORTS = (CardClass(100_000, 1.90), CardClass(400_000, 3.03))
_MODERN_MODULES = (CardClass(10_000, 1.0), CardClass(100_000, 2.79), CardClass(400_000, 5.43))


class PowerModel(Struct, frozen=True, kw_only=True):
    name: str
    classes: tuple[CardClass, ...] = _SONET_CARDS
    """Slowest first. A port faster than the last takes as many of those as it needs."""
    port_watts: float | None = None
    """One price for a port of any speed, in place of `classes`."""
    chassis_watts: float = 678.0
    module_watts: float = 0.0
    modules: tuple[CardClass, ...] = ()
    """Optical modules by speed, as `classes` are, in place of `module_watts`."""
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
        """The card at each end of each link: the one that the network names, or one priced for a member's speed."""
        return tuple((self._card(network, link, 0), self._card(network, link, 1)) for link in network.links)

    def draw(self, network: Network, asleep: Collection[int], load: ArrayLike) -> Draw:
        """`load` is Mbit/s by [link, direction]."""
        sleeping, sent = set(asleep), np.asarray(load, dtype=float).reshape(-1, 2).tolist()
        awake, modules, idle_modules = [], 0.0, 0.0
        for index in sorted(network.present.links):
            link = network.links[index]
            its_modules = 2 * link.members * self._module(link)
            modules += its_modules
            if index in sleeping:
                idle_modules += its_modules
                continue
            rates = [rate / link.members for rate in sent[index]]
            for end, router in enumerate(link.ends):
                card = self._card(network, link, end)
                port_watts = link.members * self._port(card, link.member_capacity, rates[end], rates[1 - end])
                awake.append((router, index, replace(card, port_watts=port_watts)))
        watts = card_watts(awake) + modules
        chassis = self.chassis_watts * len(network.present.routers)
        return Draw(watts, chassis, watts - idle_modules if modules else None)

    def _price(self, rate: float) -> float:
        return _by_speed(self.classes, rate) if self.port_watts is None else self.port_watts

    def _module(self, link: Link) -> float:
        if link.module_watts is not None and self.scaling != "quadratic":
            return link.module_watts
        return _by_speed(self.modules, link.member_capacity) if self.modules else self.module_watts

    def _card(self, network: Network, link: Link, end: int) -> Card:
        if (name := link.cards[end]) is None:
            return Card(port_watts=self._price(link.member_capacity))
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


def _by_speed(classes: tuple[CardClass, ...], rate: float) -> float:
    for each in classes:
        if rate <= each.up_to * (1 + _ROUNDING):
            return float(each.watts)
    return float(classes[-1].watts * math.ceil(rate / classes[-1].up_to - _ROUNDING))


MODELS = {
    model.name: model
    for model in (
        PowerModel(name="linecard"),
        PowerModel(name="fitted", scaling="fitted"),
        # Σ x²/C is an index of energy, with no scale on which a chassis could stand beside it.
        PowerModel(name="quadratic", scaling="quadratic", chassis_watts=0.0),
        PowerModel(name="rates", scaling="rates"),
        PowerModel(
            name="modern", classes=_MODERN_PORTS, modules=_MODERN_MODULES, chassis_watts=285.3, picojoules_per_bit=9.0
        ),
    )
}
