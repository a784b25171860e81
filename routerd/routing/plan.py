"""A plan: all that routers must agree on before they may forward by it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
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

    def summary(self) -> dict[str, object]:
        topology = self.topology
        coordinator = topology.routers[topology.number[topology.coordinator]].name
        sizes = {"routers": len(topology.routers), "links": len(topology.links), "avoided": len(self.avoided)}
        return {**sizes, "coordinator": coordinator, "fallback": self.fallback}
