"""Random networks with the features that trip routing up: ties, parallel links, asymmetric weights and bridges."""

import random
from collections.abc import Callable
from dataclasses import replace

from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from routerd.model.config import Card

_WEIGHTS: tuple[Callable[[random.Random], float], ...] = (
    lambda chance: 10.0,
    lambda chance: float(chance.randint(1, 3)),
    lambda chance: float(chance.randint(1, 100)),
    lambda chance: chance.randint(1, 9) / 10,
)
_CAPACITIES = ((10_000.0,), (2500.0, 10_000.0), (1000.0, 2500.0, 10_000.0, 10_000.0))
_CARDS = {name: Card(name, base_watts=200.0, port_watts=20.0) for name in ("left", "right")}
_HARDWARE_SHARE = 0.6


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


def with_random_hardware(network: Network, seed: int) -> Network:
    """Each by chance: one to three exits, two line cards on most routers, and bundles for a third of the links."""
    chance = random.Random(f"hardware {seed}")
    has_exits, has_cards, has_bundles = (chance.random() < _HARDWARE_SHARE for _ in range(3))
    size = len(network.routers)
    exits = chance.sample(range(size), min(size, chance.choice((1, 2, 2, 2, 3)))) if has_exits else []
    routers = [replace(each, cards=_CARDS) if has_cards and chance.random() < 0.8 else each for each in network.routers]

    def card(router: int) -> str | None:
        return chance.choice(list(_CARDS)) if routers[router].cards else None

    def equipped(link: Link) -> Link:
        members = chance.randint(2, 4) if has_bundles and chance.random() < 1 / 3 else 1
        return replace(link, cards=(card(link.ends[0]), card(link.ends[1])), members=members)

    links = tuple(map(equipped, network.links))
    return replace(network, routers=tuple(routers), links=links, exits=tuple(sorted(exits)))


def with_exit_traffic(traffic: Traffic, seed: int) -> Traffic:
    """Each router sends up to as much to the nearest exit as to all routers together."""
    chance, sent = random.Random(f"exit traffic {seed}"), traffic.matrices.sum(axis=2)
    return replace(traffic, to_exit=sent * [chance.random() for _ in sent[0]])
