"""The guarantees of `resilient` by brute force, and the best that it could do on a small network.

Every failure is routed from scratch, with the routers' own forwarding code and NetworkX and nothing of the scheme's.
"""

from collections.abc import Callable

import networkx as nx
import numpy as np

from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology
from routerd.schemes.resilient.planner import ResilientParameters
from scripts.papers._optimum.guarded import connected_sets

_SLACK = 1 + 1e-9


def broken_guarantee(topology: Topology, demand: Floats, asked: ResilientParameters, asleep: LinkSet) -> str | None:
    def overloads(lost: LinkSet, cap: float) -> bool:
        load, room = shortest_paths(topology, asleep | lost).load(demand), cap * topology.capacity
        if (load <= room).all():
            return False
        return bool((load > np.maximum(room, shortest_paths(topology, lost).load(demand)) * _SLACK).any())

    if _parts(topology, asleep) > _parts(topology, frozenset()):
        return "connectivity"
    if asked.max_stretch and (distances(topology, asleep) > distances(topology) * asked.max_stretch * _SLACK).any():
        return "max_stretch"
    if overloads(frozenset(), asked.max_utilization):
        return "max_utilization"
    failures = [frozenset({link}) for link in range(len(topology.links))] + [links for _, links in topology.groups]
    if asked.survive == "router":
        failures += [frozenset(arc // 2 for arc, _ in arcs) for arcs in topology.leaving]
    if any(_parts(topology, asleep | lost) > _parts(topology, lost) for lost in failures):
        return "survive"
    return "after_failure" if any(overloads(lost, asked.after_failure) for lost in failures) else None


def optimum(
    topology: Topology, demand: Floats, asked: ResilientParameters, saved: Callable[[LinkSet], float]
) -> LinkSet:
    """The set that saves most and breaks no guarantee. The time doubles with each spare link."""
    by_saving = sorted(connected_sets(topology), key=saved, reverse=True)
    return next(asleep for asleep in by_saving if not broken_guarantee(topology, demand, asked, asleep))


def _parts(topology: Topology, without: LinkSet) -> int:
    graph: nx.Graph[int] = nx.empty_graph([node.id for node in topology.routers])
    graph.add_edges_from((a.router, b.router) for link, (a, b) in enumerate(topology.links) if link not in without)
    return nx.number_connected_components(graph)
