"""A plan: all that routers must agree on before they may forward by it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import Mask, union
from routerd.routing.shortest_paths import ShortestPaths
from routerd.routing.topology import LinkSet, Topology


@dataclass(frozen=True, eq=False)
class Plan:
    """`forwarding` is a pure function of the other fields, which come from flooded LSAs alone."""

    topology: Topology
    avoided: LinkSet
    """Links that carry nothing: asleep, waking, or draining at both ends and not refused."""
    directive: Directive | None
    fallback: bool
    """Whether plain shortest paths stand in for the scheme."""
    forwarding: Forwarding

    @cached_property
    def digest(self) -> bytes:
        inputs = (self.topology.digest, sorted(self.avoided), self.directive, self.fallback)
        return hashlib.blake2b(repr(inputs).encode(), digest_size=16).digest()

    def unaffected_since(self, before: "Plan", router: int) -> Mask:
        """If links have failed and nothing else has changed, the destinations whose paths from here crossed none."""
        old, new, paths = before.topology, self.topology, before.forwarding
        if not (isinstance(paths, ShortestPaths) and isinstance(self.forwarding, ShortestPaths)):
            return 0
        if (old.routers, old.targets) != (new.routers, new.targets) or len(old.links) <= len(new.links):
            return 0
        failed = {link for link, (first, _) in enumerate(old.links) if (first.router, first.port) not in new.arc_at}
        left = [link for link in range(len(old.links)) if link not in failed]
        if [(old.links[link], link in before.avoided) for link in left] != [
            (ends, link in self.avoided) for link, ends in enumerate(new.links)
        ]:
            return 0
        arcs = (2 * link + direction for link in failed for direction in (0, 1))
        return paths.reached(router) & ~union(paths.passes(router, old.tails[arc], paths.over(arc)) for arc in arcs)

    def summary(self) -> dict[str, object]:
        topology = self.topology
        coordinator = topology.routers[topology.number[topology.coordinator]].name
        sizes = {"routers": len(topology.routers), "links": len(topology.links), "avoided": len(self.avoided)}
        return {**sizes, "coordinator": coordinator, "fallback": self.fallback}
