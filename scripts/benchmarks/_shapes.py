"""Networks of regular shapes and of any size, which none of the code was tuned to."""

import json
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

Links = list[tuple[int, int]]

_SPINES = 4
_PARALLEL = 8


def chain(routers: int) -> Links:
    return list(pairwise(range(routers)))


def ring(routers: int) -> Links:
    return [*chain(routers), (routers - 1, 0)]


def grid(routers: int) -> Links:
    width = math.isqrt(routers)
    across = [(left, right) for left, right in chain(routers) if right % width]
    return across + [(upper, upper + width) for upper in range(routers - width)]


def leaf_spine(routers: int) -> Links:
    """Two spines serve each leaf, so that one with a thousand leaves stays within a router's ports."""
    spines = max(_SPINES, routers // 100)
    return [((leaf + turn) % spines, leaf) for leaf in range(spines, routers) for turn in (0, 1)]


def parallel(routers: int) -> Links:
    """With a quarter of the routers, so that it has as many links as a grid."""
    return ring(routers // 4) * _PARALLEL


SHAPES: dict[str, Callable[[int], Links]] = {
    "ring": ring,
    "grid": grid,
    "leaf-spine": leaf_spine,
    "chain": chain,
    "parallel": parallel,
}


def write_network(file: Path, links: Links) -> Path:
    """As YAML. `r0` is an exit. The first link is in the group `duct`, and on the card `left` at each end."""
    first, *others = [{"ends": [f"r{end}" for end in ends]} for ends in links]
    routers = {f"r{router}": {} for router in range(max(map(max, links)) + 1)}
    for end in first["ends"]:
        routers[end] = {"cards": {"left": {"base_watts": 100, "port_watts": 10}}}
    marked = first | {"groups": ["duct"], "cards": ["left", "left"]}
    listed = "".join(f"  - {json.dumps(link)}\n" for link in (marked, *others))
    named = "".join(f"  {name}: {json.dumps(fields)}\n" for name, fields in routers.items())
    file.write_text(f"exits: [r0]\nrouters:\n{named}links:\n{listed}")
    return file
