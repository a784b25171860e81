"""The rule of Röllin, Jacob and Vanbever: from the loads with every link awake to the links that sleep."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf
from typing import Annotated

import numpy as np
from msgspec import Meta

from routerd.planning.bridges import bridges
from routerd.planning.bundles import bundles_of
from routerd.planning.planner import Decision
from routerd.routing.topology import IS_HELD, Floats, LinkSet, Topology
from routerd.runtime.scheme import Parameters


class HypnosParameters(Parameters, frozen=True):
    margin: Annotated[float, Meta(ge=0, lt=1, description="The share of each link's capacity that is not room")] = 0.2
    budget_scale: Annotated[float, Meta(ge=0, le=1e9, description="Multiplies the budget of traffic to move")] = 1.0
    two_connected: Annotated[bool, Meta(description="Allow no new single point of failure")] = False


@dataclass(frozen=True)
class Choice:
    asleep: list[int]
    """In the order in which they were taken."""
    reasons: dict[int, str]
    """For every link."""
    budget: float
    """Mbit/s."""


@dataclass(frozen=True, eq=False)
class _Bundle:
    """Parallel links of equal weight, or one link. Its figures are by direction, from the lower router first."""

    routers: tuple[int, int]
    spare: list[int]
    members: list[int]
    """The rest, which count as one link."""
    load: Floats
    room: Floats


def choose(topology: Topology, load: Floats, parameters: HypnosParameters, running: LinkSet = frozenset()) -> Choice:
    """`load` is Mbit/s by arc. The rule cannot tell where traffic goes, so a bundle keeps room for all that moves."""
    bundles = bundles_of(topology)
    pooled = bundles.pooled(load)
    choice = _choose_links(bundles.merged, pooled, parameters)
    moved = pooled.reshape(-1, 2)[choice.asleep].sum()
    merged = Decision(frozenset(choice.asleep), reasons=choice.reasons)
    decision = bundles.with_spare(merged, pooled + moved, 1 - parameters.margin, running)
    whole = [cable for link in choice.asleep for cable in sorted(bundles.members[link])]
    return Choice([*sorted(decision.sleep.difference(whole)), *whole], dict(decision.reasons), choice.budget)


def _choose_links(topology: Topology, load: Floats, parameters: HypnosParameters) -> Choice:
    bundles = _bundles(topology, load, 1 - parameters.margin)
    asleep = [link for bundle in bundles for link in bundle.spare]
    reasons = dict.fromkeys(asleep, "the rest of its bundle can carry its load")
    least_room = np.full(len(topology.routers), inf)
    for bundle in bundles:
        np.minimum.at(least_room, list(bundle.routers), bundle.room)

    budget = left = reroute_budget(topology, load, parameters.budget_scale)
    for bundle in bundles:
        near, far = bundle.routers
        if not topology.held.isdisjoint(bundle.members):
            reason = IS_HELD
        elif (bundle.load >= least_room[[near, far]]).any():
            reason = "a link at one of its ends has too little room for its load"
        elif bundle.load.sum() > left:  # and so is every later one
            reason = "its load is over what is left of the budget"
        elif far not in topology.reachable(near, frozenset(asleep + bundle.members)):
            reason = "the network would split"
        else:
            reason = "its load fits in the budget"
            asleep += bundle.members
            left -= bundle.load.sum()
        reasons |= dict.fromkeys(bundle.members, reason)

    if parameters.two_connected:
        kept = _without_new_bridges(topology, asleep)
        reasons |= dict.fromkeys(set(asleep) - set(kept), "another link would become a single point of failure")
        asleep = kept
    return Choice(asleep, reasons, budget)


def reroute_budget(topology: Topology, load: Floats, scale: float) -> float:
    """Mbit/s. It falls with the square of the network's utilization; the constants are the authors'."""
    if not load.any():
        return inf
    capacity, utilization = topology.capacity.sum() / 2, load.sum() / topology.capacity.sum()
    return float(scale * capacity / 250 * 0.0001 / utilization**2)


def _bundles(topology: Topology, load: Floats, usable: float) -> list[_Bundle]:
    """Lightest first, with ties to the lowest routers."""
    parallel: dict[tuple[int, int, float, float], list[int]] = defaultdict(list)
    for link in range(len(topology.links)):
        arc = 2 * link + int(topology.tail[2 * link] > topology.head[2 * link])
        parallel[topology.tail[arc], topology.head[arc], topology.weight[arc], topology.weight[arc ^ 1]].append(arc)
    bundles = []
    for (near, far, *_), forward in parallel.items():
        forward.sort(key=lambda arc: (arc // 2 in topology.held, topology.capacity[arc]))
        arcs = np.array([(arc, arc ^ 1) for arc in forward])
        links, capacity, total = (arcs[:, 0] // 2).tolist(), topology.capacity[arcs], load[arcs].sum(axis=0)
        # ECMP gives the members equal shares, so the slowest sleep first and the slowest of the rest sets the limit.
        limits = [usable * (len(arcs) - first) * capacity[first:].min(axis=0) for first in range(len(arcs))]
        fitting = (first for first, limit in enumerate(limits) if (total < limit).all())
        first = max((first for first in fitting if topology.held.isdisjoint(links[:first])), default=0)
        bundles.append(_Bundle((int(near), int(far)), links[:first], links[first:], total, limits[first] - total))
    return sorted(bundles, key=lambda bundle: (round(bundle.load.sum(), 6), bundle.routers))


def _without_new_bridges(topology: Topology, asleep: list[int]) -> list[int]:
    before, kept = bridges(topology), list[int]()
    for link in asleep:
        if bridges(topology, frozenset([*kept, link])) == before:
            kept.append(link)
    return kept
