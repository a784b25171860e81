"""Random networks as operators run them: with exits, line cards, bundles and links of very different capacities."""

import random

import numpy as np

from lab.model.generators import scaled_to_peak
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from routerd.model.config import Card

_SPEEDS = 10_000, 40_000, 100_000, 100_000, 100_000, 400_000
_MEMBERS = 1, 1, 1, 2, 3, 4
_CARDS = 0, 0, 2, 3
_PEAKS = 0.2, 0.35, 0.5, 0.65


def operator_case(seed: int, fewest: int = 5, most: int = 12, bundles: bool = True) -> tuple[Network, Traffic]:
    """A ring with chords, and one matrix of which about a third is for the nearest exit."""
    chance = random.Random(f"operator {seed}")
    size = chance.randint(fewest, most)
    pairs = [(router, (router + 1) % size) for router in range(size)]
    pairs += [(first, second) for first, second in (chance.sample(range(size), 2) for _ in range(size - 1))]
    slots = [[f"slot{slot}" for slot in range(chance.choice(_CARDS))] for _ in range(size)]
    speeds, ducted = chance.sample(_SPEEDS, 3), chance.sample(range(len(pairs)), 2)

    def link(number: int, ends: tuple[int, int]) -> Link:
        members, weight = chance.choice(_MEMBERS) if bundles else 1, chance.randint(1, 4)
        back = weight if chance.random() < 0.8 else chance.randint(1, 4)
        near, far = (chance.choice(slots[end]) if slots[end] else None for end in ends)
        groups = ("duct",) if number in ducted else ()
        return Link(ends, members * chance.choice(speeds), (weight, back), 0.0, (near, far), groups, members)

    routers = tuple(
        Router(f"r{router}", cards={name: Card(name, 300, 12) for name in names}) for router, names in enumerate(slots)
    )
    exits = tuple(sorted(chance.sample(range(size), chance.randint(2, 3))))
    network = Network(f"operator-{seed}", routers, tuple(link(*each) for each in enumerate(pairs)), exits)

    rates = np.random.default_rng(seed)
    between = rates.exponential(size=(1, size, size)) * (1 - np.eye(size))
    traffic = Traffic(between, to_exit=rates.exponential(size / 2, (1, size)))
    return network, scaled_to_peak(network, traffic, chance.choice(_PEAKS))
