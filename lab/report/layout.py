"""Where the map puts each router."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from lab.model.result import NetworkRecord
from routerd.routing.topology import Floats

WIDTH, HEIGHT = 1000.0, 560.0
_BORDER = 40.0
_PLACED_SHARE = 0.5
"""With coordinates for fewer of the routers than this, the map ignores them."""


def positions(network: NetworkRecord, earlier: Sequence[tuple[float, float]] = ()) -> list[tuple[float, float]]:
    """`earlier` has the places of the first routers, from before the network was changed."""
    number = {name: index for index, name in enumerate(network.routers)}
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(number.values())
    graph.add_edges_from((number[link.ends[0]], number[link.ends[1]]) for link in network.links)
    known = {router: at for router, at in enumerate(network.coordinates) if at}
    geographic = len(known) >= _PLACED_SHARE * len(graph) and len(set(known.values())) > 1
    if len(earlier) == len(graph):
        return list(earlier)
    if geographic:
        points = _fit(_by_coordinates(graph, known), stretch=False)
    elif len(earlier) > _PLACED_SHARE * len(graph):
        points = _among(graph, dict(enumerate(earlier)))
    else:
        points = _fit(_by_distance(graph), stretch=True)
    return [(round(x, 1), round(y, 1)) for x, y in _spread(points).tolist()]


def _by_coordinates(graph: "nx.Graph[int]", known: dict[int, tuple[float, float]]) -> Floats:
    """An equirectangular map."""
    latitude, longitude = np.array(list(known.values())).T
    # Some collections give plane coordinates in the same fields.
    on_earth = np.abs(latitude).max() <= 90 and np.abs(longitude).max() <= 180
    squeeze = max(math.cos(math.radians(latitude.mean())), 0.3) if on_earth else 1.0
    return _among(graph, dict(zip(known, zip(longitude * squeeze, -latitude, strict=True), strict=True)))


def _among(graph: "nx.Graph[int]", known: dict[int, tuple[float, float]]) -> Floats:
    """A router whose place is not known goes to the middle of its neighbors."""
    placed = np.array(list(known.values()))
    points = np.tile(placed.mean(axis=0), (len(graph), 1))
    points[list(known)] = placed
    for _ in range(20):
        for router in graph:
            if router not in known and graph[router]:
                points[router] = points[list(graph[router])].mean(axis=0)
    return points


def _by_distance(graph: "nx.Graph[int]") -> Floats:
    """Lengths on the page follow hop counts. Separate parts count as a little over a diameter apart."""
    if len(graph) < 3:
        return np.array([[router, 0.0] for router in graph])
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    apart = max(max(row.values()) for row in hops.values()) + 1
    layout = nx.kamada_kawai_layout(graph, dist={a: {b: hops[a].get(b, apart) for b in graph} for a in graph})
    points = np.array([layout[router] for router in graph])
    centered = points - points.mean(axis=0)
    return np.asarray(centered @ np.linalg.svd(centered, full_matrices=False)[2].T)  # its long side across the page


def _fit(points: Floats, stretch: bool) -> Floats:
    size = np.array([WIDTH, HEIGHT])
    low, high = points.min(axis=0), points.max(axis=0)
    scale = (size - 2 * _BORDER) / np.maximum(high - low, 1e-9)
    scale = np.minimum(scale, scale.min() * (2 if stretch else 1))
    return np.asarray((points - (low + high) / 2) * scale + size / 2)


def _spread(points: Floats) -> Floats:
    """Routers in one city would hide each other and the links between them."""
    gap = min(34.0, 170 / math.sqrt(len(points)))
    turn = np.arange(len(points)) * 2.4
    points = points + 0.01 * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(30):
        offset = points[:, None] - points[None]
        distance = np.maximum(np.linalg.norm(offset, axis=2, keepdims=True), 1e-9)
        points = points + (offset / distance * np.maximum(gap - distance, 0)).sum(axis=1) / 3
    return np.asarray(np.clip(points, _BORDER / 4, [WIDTH - _BORDER / 4, HEIGHT - _BORDER / 4]))
