"""The networks that have names, with their sizes."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

import msgspec

from lab.formats import catalog
from lab.formats.text.source import in_natural_order


class Listed(NamedTuple):
    name: str
    routers: int
    links: int


class _Outline(msgspec.Struct):
    """As little of a topohub file as tells its size. Reading them all whole would take many seconds."""

    nodes: list[msgspec.Raw]
    edges: list[msgspec.Raw]


def list_networks(pattern: str = "") -> Iterator[Listed]:
    """Those whose name holds `pattern`, or matches it if it has wildcards. Case does not matter."""
    glob = pattern.casefold() if re.search(r"[*?[]", pattern) else f"*{pattern.casefold()}*"
    for name in catalog.bundled():
        if fnmatchcase(name, glob):
            network = catalog.read_bundled(name).finish()
            yield Listed(name, len(network.routers), len(network.links))
    for name in sorted(catalog.topohub(), key=lambda name: in_natural_order(name.casefold())):
        if fnmatchcase(name.casefold(), glob):
            outline = msgspec.json.decode(catalog.topohub()[name].read_bytes(), type=_Outline)
            yield Listed(name, len(outline.nodes), len(outline.edges))
