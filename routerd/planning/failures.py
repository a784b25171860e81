"""What may fail at one stroke, and which failures a set of sleeping links would let split the network."""

from collections.abc import Container, Iterator
from functools import lru_cache, partial
from typing import Literal, NamedTuple

from routerd.planning.bridges import basis_of, cycle_labels, remainder
from routerd.planning.bundles import bundles_of
from routerd.routing.topology import LinkSet, Topology


class Failure(NamedTuple):
    name: str
    links: LinkSet
    """The cables that it takes. A router that has lost them all neither sends nor receives."""
    exit: int | None = None
    """A router that stops announcing the prefixes that it shares with others."""
    kind: Literal["link", "member", "group", "router", "exit"] = "link"
    """A whole bundle is a link, and a line card is a group."""


NOTHING = Failure("nothing", frozenset())


def link_failures(topology: Topology) -> list[Failure]:
    return [Failure(topology.link_name(min(cables)), cables) for cables in bundles_of(topology).members]


def failures_of(topology: Topology, routers: bool) -> list[Failure]:
    """Each link, member of a bundle, shared-risk group, line card and exit and, if asked, each router."""
    failures = link_failures(topology)
    for cable in sorted(cable for bundle in topology.bundles for cable in bundle):
        failures.append(Failure(f"a member of {topology.link_name(cable)}", frozenset({cable}), kind="member"))
    for risk in topology.risks:
        if len(risk.links) > 1:
            name = f"the group {risk.name}" if risk in topology.groups else risk.name
            failures.append(Failure(name, risk.links, kind="group"))
    for node, arcs in zip(topology.routers, topology.leaving, strict=True) if routers else ():
        failures.append(Failure(f"the router {node.name}", frozenset(arc // 2 for arc, _ in arcs), kind="router"))
    for router in sorted({router for target in topology.targets if len(target) > 1 for router in target}):
        failures.append(Failure(f"the exit {topology.routers[router].name}", frozenset(), router, "exit"))
    return failures


class Failures:
    """Those that a plan must survive. Sleep may let none of them part routers that it would not part anyway."""

    def __init__(self, topology: Topology, failures: list[Failure]) -> None:
        self.topology, self.all = topology, failures
        self._bundles = bundles = bundles_of(topology)
        self._touched = [{bundles.link_of[cable] for cable in failure.links} for failure in failures]
        """The merged links of which each failure takes a member."""
        self._touching: list[list[int]] = [[] for _ in bundles.members]
        for number, links in enumerate(self._touched):
            for link in links:
                self._touching[link].append(number)
        self._labels = lru_cache(maxsize=32)(partial(cycle_labels, bundles.merged))
        self._parts_anyway = list(self._parts(frozenset()))

    def splitting(self, asleep: LinkSet) -> Failure | None:
        """The first that would split more than with every link awake. `NOTHING` if the sleep alone does."""
        cuts = zip((NOTHING, *self.all), self._parts(asleep), self._parts_anyway, strict=True)
        return next((failure for failure, parts, anyway in cuts if parts > anyway), None)

    def splitting_with(self, asleep: LinkSet, more: LinkSet) -> Failure | None:
        """The same, and quicker, for `more` cables of one link beside a set that lets nothing split."""
        link, labels = self._bundles.link_of[min(more)], self._labels(self._bundles.down(asleep))
        left, label = self._bundles.members[link] - asleep - more, labels[link]
        if not (left or label):
            return NOTHING
        # A failure that forms a cut with the link must break every cycle through it, so one cycle names the suspects.
        cycle = label & -label
        on_cycle = [link, *(other for other, cycles in labels.items() if cycles & cycle)]
        for number in sorted({number for other in on_cycle for number in self._touching[other]}):
            if left <= self.all[number].links and link not in (lost := self._lost(number, asleep, labels)):
                basis = basis_of(labels[other] for other in lost)
                if not remainder(label, basis):
                    return self.all[number]
        return None

    def _parts(self, asleep: LinkSet) -> Iterator[int]:
        """With no failure, and then after each."""
        labels = self._labels(self._bundles.down(asleep))
        cycles = max(labels.values(), default=0).bit_length()
        parts = len(self.topology.routers) - len(labels) + cycles
        yield parts
        for number in range(len(self.all)):
            lost = self._lost(number, asleep, labels)
            yield parts + len(lost) - len(basis_of(labels[link] for link in lost))

    def _lost(self, number: int, asleep: LinkSet, awake: Container[int]) -> list[int]:
        """The `awake` merged links of which a failure leaves no member."""
        members, cables = self._bundles.members, self.all[number].links
        return [link for link in self._touched[number] if link in awake and members[link] - cables <= asleep]
