"""The order of a planned change: make before break."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from itertools import zip_longest
from typing import NamedTuple

from lab.model.deployment import Deployment
from lab.model.elements import NOTHING, Elements
from lab.model.network import Link, Network


class Goal(Enum):
    """What a stage does. The next begins only when that has taken effect."""

    JOIN = auto()
    """New routers start and new links come up, while all the old ones still serve."""
    EXITS = auto()
    """New exits are announced, and in a stage of its own the old ones are withdrawn. Their uplinks outlast that."""
    RETIRE = auto()
    """Routers that are to go lose their own traffic, turn transit traffic away and withdraw."""
    DRAIN = auto()
    """Weights change, and links that are to go are no longer announced. They forward until traffic has left them."""
    FINISH = auto()
    """What was drained is taken out, capacities shrink, and the routers get their new scheme."""


class Stage(NamedTuple):
    goal: Goal
    deployment: Deployment


def stages(running: Deployment, wanted: Deployment) -> Iterator[Stage]:
    """`wanted` has its network `in_place`. `running` may be half-way through a change that was given up."""
    old, new = running.network, wanted.network
    joining, unwanted = new.present - running.serving.present, old.present - new.present
    abandoned = unwanted - running.serving.present

    def stage(goal: Goal, network: Network, leaving: Elements, joining: Elements = NOTHING) -> Stage:
        cards = [
            running.cards[index] if index in old.present.links and link != new.links[index] else wanted.cards[index]
            for index, link in enumerate(network.links)
        ]
        return Stage(goal, replace(running.settled(network), cards=cards, joining=joining, leaving=leaving))

    both = replace(_together(old, new, changed=joining.links), exits=old.exits)
    if joining:
        yield stage(Goal.JOIN, both, abandoned, joining)
    both = replace(both, exits=tuple(sorted({*old.exits, *new.exits})))
    if opening := frozenset(new.exits).difference(running.serving.exits):
        yield stage(Goal.EXITS, both, abandoned, Elements(exits=opening))
    if closing := frozenset(old.exits).difference(new.exits):
        yield stage(Goal.EXITS, both, abandoned | Elements(exits=closing))
    both = replace(both, exits=new.exits)
    if unwanted.routers:
        yield stage(Goal.RETIRE, both, Elements(unwanted.routers, abandoned.links))
    kept = old.present.links & new.present.links
    if unwanted.links or any(new.links[link].capacity < old.links[link].capacity for link in kept):
        yield stage(Goal.DRAIN, _together(old, new, changed=new.present.links), unwanted)
    yield Stage(Goal.FINISH, wanted)


def _together(old: Network, new: Network, changed: frozenset[int]) -> Network:
    """All that either has. The `changed` links are as in the new one, the others as in the old, and none is slower."""

    def link(index: int) -> Link:
        if index not in old.present.links:
            return new.links[index]
        before, after = old.links[index], new.links[index]
        capacity = max(before.capacity, after.capacity)
        return replace(after if index in changed else before, capacity=capacity)

    links = tuple(link(index) for index in range(len(new.links)))
    routers = tuple(
        replace(router, cards={**before.cards, **router.cards}) if before else router
        for router, before in zip_longest(new.routers, old.routers)
    )
    return replace(new, routers=routers, links=links, removed=new.removed - old.present)
