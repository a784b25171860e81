"""The links whose loss would split the network."""

from routerd.routing.topology import LinkSet, Topology


def bridges(topology: Topology, without: LinkSet = frozenset()) -> LinkSet:
    """Tarjan's algorithm. It tells links apart by number, so neither of two parallel links is a bridge."""
    leaving = topology.leaving
    depth, lowest = [0] * len(leaving), [0] * len(leaving)
    found = set()
    for root in range(len(leaving)):
        if depth[root]:
            continue
        depth[root] = lowest[root] = 1
        stack = [(root, -1, iter(leaving[root]))]
        while stack:
            router, entry, onward = stack[-1]
            for arc, neighbor in onward:
                link = arc // 2
                if link == entry or link in without:
                    continue
                if not depth[neighbor]:
                    depth[neighbor] = lowest[neighbor] = depth[router] + 1
                    stack.append((neighbor, link, iter(leaving[neighbor])))
                    break
                lowest[router] = min(lowest[router], depth[neighbor])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[router])
                    if lowest[router] == depth[router]:
                        found.add(entry)
    return frozenset(found)
