"""A network as an SVG picture, laid out as the report's map is."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from lab.model.result import LinkRecord, NetworkRecord
from lab.report.layout import HEIGHT, WIDTH, positions
from lab.text import count, printable

_Point = tuple[float, float]

_INK, _LINK, _ROUTER = "#1c2733", "#8494a7", "#1971c2"
_ROOMY = 40
"""Routers. For more than this the page grows, so that their names still have room."""
_RADIUS, _FONT, _MARGIN, _BOW = 5, 12, 70, 22
_LONGEST_LABEL = 20
_LETTER, _CLEARANCE = 0.6 * _FONT, _RADIUS + 3
_REACH = 2 * (_LONGEST_LABEL * _LETTER + _CLEARANCE)
"""The labels of routers that are farther apart cannot meet."""


def network_svg(network: NetworkRecord) -> str:
    """A faster link is wider. Each router and link has its details in a tooltip."""
    zoom = max(1.0, math.sqrt(len(network.routers) / _ROOMY))
    width, height = round(WIDTH * zoom) + 2 * _MARGIN, round(HEIGHT * zoom) + 2 * _MARGIN
    points = [(x * zoom + _MARGIN, y * zoom + _MARGIN) for x, y in positions(network)]
    svg = Element("svg", {"xmlns": "http://www.w3.org/2000/svg", "viewBox": f"0 0 {width} {height}"})
    _set(svg, width=width, height=height, font_family="sans-serif", font_size=_FONT)
    _add(svg, "title", network.name)
    _add(svg, "rect", width=width, height=height, fill="white")
    size = f"{count(len(network.routers), 'router')}, {count(len(network.links), 'link')}"
    _add(svg, "text", f"{network.name}: {size}", x=20, y=32, font_size=18, fill=_INK)
    _draw_links(_add(svg, "g", id="links", fill="none", stroke=_LINK), network, points)
    routers = _add(svg, "g", id="routers", fill=_ROUTER)
    for name, (x, y) in zip(network.routers, points, strict=True):
        _add(_add(routers, "circle", cx=x, cy=y, r=_RADIUS), "title", name)
    labels = [name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in network.routers]
    names = _add(svg, "g", id="names", fill=_INK, text_anchor="middle")
    for label, (x, y) in zip(labels, _label_places(labels, points), strict=True):
        _add(names, "text", label, x=x, y=y + _FONT / 3)
    indent(svg)
    return tostring(svg, encoding="unicode", xml_declaration=False) + "\n"


def _draw_links(parent: Element, network: NetworkRecord, points: Sequence[_Point]) -> None:
    place = dict(zip(network.routers, points, strict=True))
    fastest = max((link.capacity for link in network.links), default=1.0)
    bundles: defaultdict[tuple[str, ...], list[LinkRecord]] = defaultdict(list)
    for link in network.links:
        bundles[tuple(sorted(link.ends))].append(link)
    for (first, second), links in bundles.items():
        for number, link in enumerate(links):
            curve = _curve(place[first], place[second], _BOW * (number - (len(links) - 1) / 2))
            path = _add(parent, "path", d=curve, stroke_width=0.8 + 2.2 * math.sqrt(link.capacity / fastest))
            _add(path, "title", _details(link))


def _curve(start: _Point, end: _Point, bow: float) -> str:
    """Parallel links bow out to either side."""
    (x1, y1), (x2, y2) = start, end
    aside = bow / (math.dist(start, end) or 1)
    x, y = (x1 + x2) / 2 - aside * (y2 - y1), (y1 + y2) / 2 + aside * (x2 - x1)
    return f"M{x1:.1f} {y1:.1f}Q{x:.1f} {y:.1f} {x2:.1f} {y2:.1f}"


def _details(link: LinkRecord) -> str:
    weight = " and ".join(dict.fromkeys(f"{each:g}" for each in link.weight))
    details = f"{'–'.join(link.ends)}: {link.capacity:,g} Mbit/s, weight {weight}, {link.delay * 1000:.3g} ms"
    return details + (f", in {', '.join(link.groups)}" if link.groups else "")


def _label_places(labels: Sequence[str], points: Sequence[_Point]) -> Iterator[_Point]:
    """Above its router, or else on the side where it hides least of the routers and of the labels so far."""
    centers, halves = np.array([*points, *points]), np.full((2 * len(points), 2), float(_RADIUS))
    squares: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for index, (x, y) in enumerate(points):
        squares[int(x // _REACH), int(y // _REACH)] += [index, index + len(points)]
    for index, (label, point) in enumerate(zip(labels, points, strict=True)):
        column, row = (int(at // _REACH) for at in point)
        near = np.array([each for dx, dy in product((-1, 0, 1), repeat=2) for each in squares[column + dx, row + dy]])
        half = np.array([_LETTER * len(label) / 2, _FONT / 2])
        sides = point + np.array([(0, -1), (0, 1), (1, 0), (-1, 0)]) * (half + _CLEARANCE)
        overlap = np.clip(half + halves[near] - np.abs(sides[:, None] - centers[near]), 0, None)
        centers[index], halves[index] = sides[overlap.prod(axis=2).sum(axis=1).argmin()], half
        yield float(centers[index, 0]), float(centers[index, 1])


def _add(parent: Element, tag: str, text: str = "", **attributes: object) -> Element:
    element = SubElement(parent, tag)
    element.text = printable(text)
    _set(element, **attributes)
    return element


def _set(element: Element, **attributes: object) -> None:
    for name, value in attributes.items():
        element.set(name.replace("_", "-"), f"{value:.1f}" if isinstance(value, float) else str(value))
