"""Where the map puts each router."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lab.model.result import NetworkRecord
from routerd.routing.shortest_paths import distances_to
from routerd.routing.topology import Floats, Ints

WIDTH, HEIGHT = 1000.0, 560.0
_BORDER = 40.0
_PLACED_SHARE = 0.5
"""With coordinates for fewer of the routers than this, the map ignores them."""
_PIVOTS = 64
"""Routers from which hops are counted. Counting from all would take the square of their number."""
_STRESS_ROUNDS, _SPREAD_ROUNDS, _AMONG_ROUNDS = 60, 30, 20
_STRESS_STEP = 0.8
"""All routers move at once. With whole steps, neighbors would swap places for ever."""
_MOST_RIVALS = 256
"""A router makes room for this many on either side of it, even if thousands share its place."""
_GOLDEN_ANGLE = 2.4
_TINY = 1e-9


class _Graph(NamedTuple):
    """With one arc each way between neighbors."""

    size: int
    tails: Ints
    heads: Ints


def positions(network: NetworkRecord, earlier: Sequence[tuple[float, float]] = ()) -> list[tuple[float, float]]:
    """`earlier` has the places of the first routers, from before the network was changed."""
    number = {name: index for index, name in enumerate(network.routers)}
    arcs = {(number[tail], number[head]) for link in network.links for tail, head in (link.ends, link.ends[::-1])}
    graph = _Graph(len(number), *np.array(sorted(arcs), dtype=np.intp).reshape(-1, 2).T)
    known = {router: at for router, at in enumerate(network.coordinates) if at}
    geographic = len(known) >= _PLACED_SHARE * graph.size and len(set(known.values())) > 1
    if len(earlier) == graph.size:
        return list(earlier)
    if geographic:
        points = _fit(_by_coordinates(graph, known), stretch=False)
    elif len(earlier) > _PLACED_SHARE * graph.size:
        points = _among(graph, dict(enumerate(earlier)))
    else:
        points = _fit(_by_distance(graph), stretch=True)
    return [(round(x, 1), round(y, 1)) for x, y in _spread(points).tolist()]


def _by_coordinates(graph: _Graph, known: dict[int, tuple[float, float]]) -> Floats:
    """An equirectangular map."""
    latitude, longitude = np.array(list(known.values())).T
    # Some collections give plane coordinates in the same fields.
    on_earth = np.abs(latitude).max() <= 90 and np.abs(longitude).max() <= 180
    squeeze = max(math.cos(math.radians(latitude.mean())), 0.3) if on_earth else 1.0
    return _among(graph, dict(zip(known, zip(longitude * squeeze, -latitude, strict=True), strict=True)))


def _among(graph: _Graph, known: dict[int, tuple[float, float]]) -> Floats:
    """A router whose place is not known goes to the middle of its neighbors."""
    placed = np.array(list(known.values()))
    points = np.tile(placed.mean(axis=0), (graph.size, 1))
    points[list(known)] = placed
    degree = np.bincount(graph.tails, minlength=graph.size)
    free = np.setdiff1d(graph.tails, list(known))
    for _ in range(_AMONG_ROUNDS):
        points[free] = _sums(graph.tails, points[graph.heads], graph.size)[free] / degree[free, None]
    return points


def _by_distance(graph: _Graph) -> Floats:
    """Lengths on the page follow hop counts."""
    if graph.size < 3:
        return np.array([[router, 0.0] for router in range(graph.size)])
    pivots, hops = _pivots(graph)
    points = _relax(graph, pivots, hops, _first_guess(pivots, hops))
    centered = points - points.mean(axis=0)
    return np.asarray(centered @ np.linalg.svd(centered, full_matrices=False)[2].T)  # its long side across the page


def _pivots(graph: _Graph) -> tuple[Ints, Floats]:
    """Routers that are far from each other, and the hops by [router, pivot].

    Separate parts count as a little over a diameter apart.
    """
    pivots, columns, nearest = [], [], np.full(graph.size, np.inf)
    for _ in range(min(graph.size, _PIVOTS)):
        pivots.append(nearest.argmax())
        columns.append(distances_to(*graph, np.ones(len(graph.tails)), np.array(pivots[-1:]))[:, 0])
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    return np.array(pivots), np.minimum(hops, hops[np.isfinite(hops)].max() + 1)


def _first_guess(pivots: Ints, hops: Floats) -> Floats:
    """Pivot MDS (Brandes and Pich, 2006), scaled to hops. It gives routers with the same neighbors the same place."""
    squares = hops**2
    centered = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, strength, _ = np.linalg.svd(centered, full_matrices=False)
    points = axes[:, :2] * np.sqrt(strength[:2])
    points *= hops.sum() / np.linalg.norm(points[:, None] - points[pivots], axis=2).sum()
    return np.asarray(points + _scatter(len(points)) / 10)


def _relax(graph: _Graph, pivots: Ints, hops: Floats, guess: Floats) -> Floats:
    """Sparse stress (Ortmann, Klimenta and Brandes, 2016): a router keeps its distance from neighbors and pivots.

    Each goes to the weighted mean of the places where these would have it. A point is a complex number here.
    """
    stands_for = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    weight = np.where(hops > 1, stands_for / np.maximum(hops, 1) ** 2, 0)
    total = weight.sum(axis=1) + np.bincount(graph.tails, minlength=graph.size)
    points = guess[:, 0] + 1j * guess[:, 1]
    for _ in range(_STRESS_ROUNDS):
        wanted = (weight * _at_distance(points[:, None], points[pivots], hops)).sum(axis=1)
        np.add.at(wanted, graph.tails, _at_distance(points[graph.tails], points[graph.heads], 1))
        points += _STRESS_STEP * (wanted - total * points) / np.maximum(total, _TINY)
    return np.column_stack([points.real, points.imag])


def _at_distance(point: Any, anchor: Any, distance: Any) -> Any:
    """On the line from the anchor through the point."""
    offset = point - anchor
    return anchor + offset * (distance / np.maximum(np.abs(offset), _TINY))


def _fit(points: Floats, stretch: bool) -> Floats:
    size = np.array([WIDTH, HEIGHT])
    low, high = points.min(axis=0), points.max(axis=0)
    scale = (size - 2 * _BORDER) / np.maximum(high - low, _TINY)
    scale = np.minimum(scale, scale.min() * (2 if stretch else 1))
    return np.asarray((points - (low + high) / 2) * scale + size / 2)


def _spread(points: Floats) -> Floats:
    """Routers in one city would hide each other and the links between them."""
    gap = min(34.0, 170 / math.sqrt(len(points)))
    points = points + _scatter(len(points)) / 100
    for _ in range(_SPREAD_ROUNDS):
        first, second = _close_pairs(points, gap)
        offset = points[first] - points[second]
        distance = np.maximum(np.linalg.norm(offset, axis=1, keepdims=True), _TINY)
        push = offset / distance * (gap - distance) / 3
        points = points + _sums(first, push, len(points)) - _sums(second, push, len(points))
    return np.asarray(np.clip(points, _BORDER / 4, [WIDTH - _BORDER / 4, HEIGHT - _BORDER / 4]))


def _close_pairs(points: Floats, gap: float) -> tuple[Ints, Ints]:
    """Those less than `gap` apart, by a sweep along the longer side."""
    side = np.ptp(points, axis=0).argmax()
    order = np.argsort(points[:, side])
    along, across = points[order, side], points[order, 1 - side]
    in_reach = np.searchsorted(along, along + gap) - np.arange(len(points))
    pairs = [np.empty((2, 0), dtype=np.intp)]
    for apart in range(1, min(in_reach.max(), _MOST_RIVALS)):
        squared = (along[apart:] - along[:-apart]) ** 2 + (across[apart:] - across[:-apart]) ** 2
        close = np.flatnonzero(squared < gap**2)
        pairs.append(order[np.stack([close, close + apart])])
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _scatter(size: int) -> Floats:
    """Steps of length 1, no two in the same direction."""
    turn = np.arange(size) * _GOLDEN_ANGLE
    return np.column_stack([np.cos(turn), np.sin(turn)])


def _sums(routers: Ints, vectors: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(routers, part, size) for part in vectors.T])
