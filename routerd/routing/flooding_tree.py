"""The links over which routine news is flooded, and demands are collected: see `protocol.flooding`."""

from functools import lru_cache

from routerd.model.config import Port, RouterId
from routerd.routing.plan import Plan
from routerd.routing.topology import LinkSet, Topology

FEWEST_ROUTERS = 30
"""In a smaller network, plain flooding costs little and is quicker."""


def ports_off_tree(plan: Plan, own: RouterId) -> set[Port]:
    topology = plan.topology
    if len(topology.routers) < FEWEST_ROUTERS:
        return set()
    tree = _tree(topology, plan.avoided)
    return {topology.arcs[arc].port for arc, _ in topology.leaving[topology.number[own]] if arc // 2 not in tree}


def ports_to_collectors(plan: Plan, own: RouterId) -> set[Port]:
    """One next hop toward the coordinator, and one toward its stand-by."""
    topology, ports = plan.topology, set[Port]()
    for collector in topology.leaders:
        leaving = topology.leaving[topology.number[own]]
        toward = [arc for arc, _ in leaving if plan.forwarding.over(arc) >> topology.number[collector] & 1]
        ports.update(topology.arcs[arc].port for arc in toward[:1])
    return ports


@lru_cache(maxsize=2)
def _tree(topology: Topology, avoided: LinkSet) -> LinkSet:
    """Breadth first over the awake links, from the router with the most neighbors, which keeps it shallow."""
    leaving, tree, reached = topology.leaving, set(), set()
    for root in sorted(range(len(leaving)), key=lambda router: -len(leaving[router])):
        frontier = [] if root in reached else [root]
        reached.add(root)
        for router in frontier:
            for arc, neighbor in leaving[router]:
                if neighbor not in reached and arc // 2 not in avoided:
                    reached.add(neighbor)
                    frontier.append(neighbor)
                    tree.add(arc // 2)
    return frozenset(tree)
