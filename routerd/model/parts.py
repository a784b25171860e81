"""The connected parts of a graph whose nodes are numbered from zero."""

from collections.abc import Iterable


class Parts:
    """Disjoint sets, each named by its lowest node."""

    def __init__(self, size: int) -> None:
        self._parent = list(range(size))

    def of(self, node: int) -> int:
        parent = self._parent
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    def join(self, first: int, second: int) -> bool:
        """Whether the two were apart until now."""
        first, second = self.of(first), self.of(second)
        if first < second:
            self._parent[second] = first
        else:
            self._parent[first] = second
        return first != second


def connected_parts(size: int, edges: Iterable[tuple[int, int]]) -> list[int]:
    """For each node, the lowest node that the edges connect it to."""
    parts = Parts(size)
    for first, second in edges:
        parts.join(first, second)
    return [parts.of(node) for node in range(size)]
