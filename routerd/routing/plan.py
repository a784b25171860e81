"""A plan: all that routers must agree on before they may forward by it."""

from dataclasses import dataclass
from functools import cached_property

from routerd.model.config import Port, RouterId
from routerd.protocol.codec import digest_of
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import Mask, union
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
        return digest_of((self.topology.digest, sorted(self.avoided), self.directive, self.fallback))

    def unaffected_since(self, before: "Plan", router: int) -> Mask:
        """If links have failed, the destinations whose paths from here are as they were. Others may have woken."""
        old, new = before.topology, self.topology
        if (old.routers, old.targets) != (new.routers, new.targets) or not set(new.links) < set(old.links):
            return 0
        was, now = before._paths_from(router), self._paths_from(router)
        moved = union(was.get(step, 0) ^ now.get(step, 0) for step in was.keys() | now.keys())
        return self.forwarding.reached(router) & ~moved

    def _paths_from(self, router: int) -> dict[tuple[RouterId, Port], Mask]:
        """The ports that its traffic leaves by on its way, each with the destinations of that traffic."""
        carried = self.forwarding.carried(router)
        return dict(zip(self.topology.spell(carried), carried.values(), strict=True))

    def summary(self) -> dict[str, object]:
        topology = self.topology
        coordinator = topology.routers[topology.number[topology.coordinator]].name
        sizes = {"routers": len(topology.routers), "links": len(topology.links), "avoided": len(self.avoided)}
        return {**sizes, "coordinator": coordinator, "fallback": self.fallback}
