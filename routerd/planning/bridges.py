"""The links and routers whose loss would split the network, by Tarjan's depth-first search."""

from routerd.routing.topology import LinkSet, Topology


def bridges(topology: Topology, without: LinkSet = frozenset()) -> LinkSet:
    """Links are told apart by number, so neither of two parallel links is a bridge."""
    return _single_points_of_failure(topology, without)[0]


def pieces_without(topology: Topology, without: LinkSet = frozenset()) -> list[int]:
    """For each router, the pieces into which its loss would split the rest of its part."""
    return _single_points_of_failure(topology, without)[1]


def _single_points_of_failure(topology: Topology, without: LinkSet) -> tuple[LinkSet, list[int]]:
    leaving = topology.leaving
    depth, lowest, pieces = [0] * len(leaving), [0] * len(leaving), [1] * len(leaving)
    found = set()
    for root in range(len(leaving)):
        if depth[root]:
            continue
        depth[root] = lowest[root] = 1
        pieces[root] = 0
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
                if depth[neighbor] < lowest[router]:
                    lowest[router] = depth[neighbor]
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    if lowest[router] < lowest[parent]:
                        lowest[parent] = lowest[router]
                    pieces[parent] += lowest[router] >= depth[parent]
                    if lowest[router] == depth[router]:
                        found.add(entry)
    return frozenset(found), pieces
