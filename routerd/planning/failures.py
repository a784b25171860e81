"""What may fail at one stroke."""

from typing import NamedTuple

from routerd.routing.topology import LinkSet, Topology


class Failure(NamedTuple):
    name: str
    links: LinkSet


def failures_of(topology: Topology, routers: bool) -> list[Failure]:
    """Each shared-risk group, each link and, if asked, each router."""
    failures = [Failure(f"the group {name}", links) for name, links in topology.groups if len(links) > 1]
    failures += [Failure(topology.link_name(link), frozenset({link})) for link in range(len(topology.links))]
    if routers:  # one that has lost its links is as one that has failed: it neither sends nor receives
        for node, arcs in zip(topology.routers, topology.leaving, strict=True):
            failures.append(Failure(f"the router {node.name}", frozenset(arc // 2 for arc, _ in arcs)))
    return failures
