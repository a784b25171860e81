"""Random networks with the features that trip routing up: ties, parallel links, asymmetric weights and bridges."""

import random
from collections.abc import Callable
from dataclasses import replace

from lab.model.network import Link, Network, Router

_WEIGHTS: tuple[Callable[[random.Random], float], ...] = (
    lambda chance: 10.0,
    lambda chance: float(chance.randint(1, 3)),
    lambda chance: float(chance.randint(1, 100)),
    lambda chance: chance.randint(1, 9) / 10,
)
_CAPACITIES = ((10_000.0,), (2500.0, 10_000.0), (1000.0, 2500.0, 10_000.0, 10_000.0))


def random_network(seed: int, fewest: int = 5, most: int = 30) -> Network:
    """It is connected, and has between 1.2 and 1.9 links to a router."""
    chance = random.Random(f"network {seed}")
    size = chance.randint(fewest, most)
    order = chance.sample(range(size), size)
    pairs = [(order[index], chance.choice(order[max(0, index - 4) : index])) for index in range(1, size)]
    for _ in range(1 + round(size * chance.uniform(0.2, 0.9)) if pairs else 0):
        first, second = chance.choice(pairs) if chance.random() < 0.1 else chance.sample(order, 2)
        pairs.append((first, second))
    chance.shuffle(pairs)
    weight, capacities = chance.choice(_WEIGHTS), chance.choice(_CAPACITIES)
    asymmetry, longest_delay = chance.choice((0.0, 0.3, 1.0)), chance.choice((0, 5, 20))

    def link(ends: tuple[int, int]) -> Link:
        there = weight(chance)
        back = weight(chance) if chance.random() < asymmetry else there
        return Link(ends, chance.choice(capacities), (there, back), chance.randint(0, longest_delay) / 1000)

    return Network(f"random-{seed}", tuple(Router(f"r{index}") for index in range(size)), tuple(map(link, pairs)))


def with_random_groups(network: Network, seed: int) -> Network:
    """Two ducts, each with two or three links: one at a router, and one anywhere."""
    chance, links = random.Random(f"groups {seed}"), list(network.links)
    at_router = [link for link, _ in chance.choice(network.ports)]
    for name, among in (("near", at_router), ("far", range(len(links)))):
        for link in chance.sample(among, min(len(among), chance.randint(2, 3))):
            links[link] = replace(links[link], groups=(*links[link].groups, name))
    return replace(network, links=tuple(links))
