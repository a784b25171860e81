"""A network in the form in which its plans are judged.

A bundle is one link, as it is to routing. All that lies beyond a set of exits is one more router, with a one-way link
from each of them. Shortest paths to that router leave by the nearest exit, and the loss of an exit is that of its link.
These routers and links are numbered after the network's own.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from lab.model.graph import topology_of
from lab.model.network import Network
from lab.model.power import PowerModel
from routerd.model.budget import Budget
from routerd.planning.bridges import bridges
from routerd.planning.cards import Cards
from routerd.planning.failures import Failure, Failures, failures_of, link_failures
from routerd.planning.link_removal.planner import RemovalPlanner
from routerd.planning.link_removal.structure import Refusal, Structure
from routerd.planning.planner import Planner
from routerd.routing.topology import End, Floats, Ints, LinkSet, Node, Topology

NOTHING, A_MEMBER = 0, 1
"""The first two failures, which move no route. The second takes one member from whichever bundle is in question."""


class World:
    def __init__(
        self, network: Network, inside: Topology, planner: Planner[Any], exits: Sequence[Sequence[int]], budget: Budget
    ) -> None:
        """`inside` has a link for each of the network's. `exits` has one set if they are known, or else any number."""
        self.network, self.inside, self.limits = network, inside, planner.limits
        self.topology = with_outside(inside, exits)
        self.arcs = len(inside.arcs)
        """How many are the network's own."""
        self.members: Ints = np.array([link.members for link in network.links])
        self.owner: Ints = np.repeat(np.arange(len(self.members)), self.members)
        """The link of each cable, as a planner numbers them."""
        self._cable_topology, self._cards = planner.topology, Cards(planner.topology)
        self._first_cable = np.cumsum(self.members) - self.members
        survived = [] if self.limits.after_failure is None else failures_of(inside, self.limits.routers)
        self.failures = [Failure("nothing", frozenset()), Failure("one member", frozenset())]
        self.failures += map(self._with_exit_link, survived)
        if not survived and isinstance(planner, RemovalPlanner) and planner.failures:
            survived = link_failures(inside)  # It limits no load after a cut, but lets none split the network.
        self.structure = Structure(Failures(inside, survived), budget)
        self.has_detour = self.topology.arcs_without(bridges(self.topology))
        """By arc. No failure moves traffic onto any other, or from it to elsewhere."""
        self.longest_path = float(np.sort(inside.weight.reshape(-1, 2).max(axis=1))[-len(inside.routers) :].sum())
        """No path weighs more, whatever is down."""
        self.entries = self._entries()
        """By [failure, arc]: all the traffic that a failure moves has crossed one of these."""

    def capacity(self, awake: Ints, failure: int = NOTHING) -> Floats:
        """By arc, given how many members of each link are awake."""
        if failure == A_MEMBER:
            awake = awake - (self.members > 1)
        return self.inside.capacity * np.repeat(awake / self.members, 2)

    def objection(self, asleep: LinkSet, awake: Ints) -> Refusal | None:
        """Under the rules that hold for any traffic."""
        members_only = Structure(Failures(self._cable_topology, []), Budget(inf))
        return self.structure.objection(asleep) or members_only.objection(self.cables(asleep, awake))

    def cables(self, asleep: LinkSet, awake: Ints) -> LinkSet:
        """Those that sleep."""
        cables: set[int] = set()
        for link in asleep.union(np.flatnonzero(awake < self.members).tolist()):
            first = self._first_cable[link]
            cables.update(range(first if link in asleep else first + awake[link], first + self.members[link]))
        return frozenset(cables)

    def links(self, cables: LinkSet) -> LinkSet:
        """Those of which every member is among the cables."""
        counts = np.bincount(self.owner[list(cables)], minlength=len(self.members))
        return frozenset(np.flatnonzero(counts == self.members).tolist())

    def watts_saved(self, asleep: LinkSet, awake: Ints) -> float:
        return self._cards.saved(self.cables(asleep, awake))

    def worth(self, asleep: LinkSet, awake: Ints) -> Floats:
        """Watts by link, with the base of each card shared out among its awake ports."""
        return np.asarray(self._cards.worth(self.cables(asleep, awake))[self._first_cable] * awake)

    def without(self, weight: Floats, links: LinkSet) -> Floats:
        return np.where(self.topology.arcs_without(links), weight, inf)

    def _with_exit_link(self, failure: Failure) -> Failure:
        if failure.exit is None:
            return failure
        outward = (arc // 2 for arc, _ in self.topology.leaving[failure.exit] if arc >= self.arcs)
        return failure._replace(links=failure.links.union(outward))

    def _entries(self) -> csr_array:
        lost = np.array([~self.topology.arcs_without(failure.links) for failure in self.failures])
        leaving = {frozenset(arc // 2 for arc, _ in arcs): [arc for arc, _ in arcs] for arcs in self.inside.leaving}
        for number, failure in enumerate(self.failures):
            lost[number, leaving.get(failure.links, [])] = False  # What starts at a router that is cut off is dropped.
        return csr_array(lost & self.has_detour, dtype=float)


def as_routed(network: Network, power: PowerModel) -> Topology:
    """With each bundle as one link."""
    plain = replace(network, links=tuple(replace(link, members=1) for link in network.links))
    return topology_of(plain, power.cards(plain))


def with_outside(inside: Topology, exits: Sequence[Sequence[int]]) -> Topology:
    routers, links = [node._replace(prefixes=()) for node in inside.routers], list(inside.links)
    for members in exits:
        outside = len(routers)
        routers.append(Node(outside, "the outside"))
        for router in members:
            port = len(links)
            links.append((End(router, port, weight=1, capacity=inf), End(outside, port, weight=inf, capacity=inf)))
    return Topology(tuple(routers), tuple(links))
