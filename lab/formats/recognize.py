"""Which format a file is in, going by its content, and the readers of each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from lab.errors import quoted
from lab.formats.databases import isis, isis_dumps, ospf, ospf_dumps
from lab.formats.datasets import repetita, sndlib, totem, zhang
from lab.formats.labs import containerlab, netlab
from lab.formats.networks import (
    csv_links,
    dot,
    edge_list,
    gml,
    graphml,
    native,
    nodelink,
    record,
    rocketfuel,
)
from lab.formats.networks.draft import Draft
from lab.formats.text.source import TextFile
from lab.formats.text.xml import parse_xml
from lab.formats.traffic import csv_traffic
from lab.formats.traffic.series import Series


@dataclass(frozen=True)
class Format:
    name: str
    read_network: Callable[[TextFile], Draft | None] | None = None
    """Gives None where the file turns out to hold traffic alone."""
    read_traffic: Callable[[TextFile, Series], None] | None = None


YAML = Format("YAML", native.read_network)
NODE_LINK = Format("node-link JSON", nodelink.read_network)
CSV = Format("CSV", csv_links.read_network, csv_traffic.read_traffic)
EDGE_LIST = Format("edge list", edge_list.read_network)
BARE_MATRIX = Format("bare matrix", read_traffic=csv_traffic.read_bare_matrices)
_ADJACENCY = Format("adjacency matrix", edge_list.read_adjacency_matrix)
_OSPF = Format("OSPF database", ospf.read_network)
_ISIS = Format("IS-IS database", isis.read_network)
_DOT = Format("DOT", dot.read_network)
_CONTAINERLAB = Format("containerlab", containerlab.read_network)
_NETLAB = Format("netlab", netlab.read_network)
_CSV_LINKS = Format("CSV", csv_links.read_network)
_RECORD = Format("result JSON", record.read_network)
_GML = Format("GML", gml.read_network)
_ROCKETFUEL = Format("Rocketfuel", rocketfuel.read_network)
_ZHANG_MATRICES = Format("Zhang matrices", read_traffic=zhang.read_traffic)

_BY_ROOT = {
    "graphml": Format("GraphML", graphml.read_network),
    "network": Format("SNDlib XML", sndlib.read_network, sndlib.read_traffic),
    "domain": Format("TOTEM", totem.read_network),
    "TrafficMatrixFile": Format("TOTEM", read_traffic=totem.read_traffic),
}
_BY_FIRST_LINE = {
    r"\?SNDlib.*|(META|NODES)\s*\(": Format("SNDlib native", sndlib.read_network, sndlib.read_traffic),
    r"NODES\s+\d+": Format("REPETITA", repetita.read_network),
    r"DEMANDS\s+\d+": Format("REPETITA", read_traffic=repetita.read_traffic),
    r"router": Format("Zhang topology", zhang.read_network),
    rocketfuel.CITY_LINE.pattern: _ROCKETFUEL,
    r"-?\d+\s+@.*|-\d+\s+=.*": Format("Rocketfuel", rocketfuel.read_cch),
}
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d*)?|nan|-?inf", re.IGNORECASE)
_HEAD = 1 << 16


def recognize(file: TextFile) -> Format | None:
    """None may still be a square matrix, which takes the network's names to recognize."""
    lines = [line[:4096] for _, line in islice(file.lines(), 20)]
    if not lines:
        raise file.error(None, "the file is empty")
    if re.match(r"<[?!\w]", lines[0]):
        return _xml(file)
    is_ospf, is_isis = (dumps.SIGNS.search(file.text, 0, _HEAD) for dumps in (ospf_dumps, isis_dumps))
    if is_ospf or is_isis:
        if ospf_dumps.SIGNS.search(file.text) and isis_dumps.SIGNS.search(file.text):
            raise file.error(None, "this holds the databases of both OSPF and IS-IS; save that of one")
        return _OSPF if is_ospf else _ISIS
    if dot.OPENING.match(file.text, 0, _HEAD):
        return _DOT
    if lines[0].startswith("{"):
        return _json(file)
    for pattern, found in _BY_FIRST_LINE.items():
        if re.fullmatch(pattern, lines[0], re.IGNORECASE):
            return found
    return _by_lines(file, lines)


def _by_lines(file: TextFile, lines: list[str]) -> Format | None:
    if found := _yaml(file):
        return found
    if re.search(r'(^|" )graph\s*\[', "\n".join(lines), re.MULTILINE):
        return _GML
    if not csv_links.has_commented_header(file):
        if edge_list.is_adjacency_matrix(file):
            return _ADJACENCY
        if _is_numbers(file, lines[0]):
            return _ZHANG_MATRICES
    if csv_links.link_table(file):
        return _CSV_LINKS if csv_traffic.lists_links(file) else CSV
    if rocketfuel.is_router_map(file, lines):
        return _ROCKETFUEL
    if edge_list.is_edge_list(file):
        return EDGE_LIST
    if file.name.removesuffix(".gz").lower().endswith((".yaml", ".yml", ".json")):
        return YAML
    return None


def _yaml(file: TextFile) -> Format | None:
    def has(key: str, start: str = "^ *") -> bool:
        return bool(re.search(rf"""{start}["']?({key})["']? *:( *$| +[\[{{#&])""", file.text[:_HEAD], re.MULTILINE))

    if has("topology") and has("nodes"):
        return _CONTAINERLAB
    is_ours = has("routers", "^") or re.search(r"\bends\W?:", file.text[:_HEAD])
    if (has("nodes|groups", "^") or netlab.SIGNS.search(file.text, 0, _HEAD)) and not is_ours:
        return _NETLAB
    return YAML if has("routers|links") else None


def _xml(file: TextFile) -> Format:
    head = re.sub(r"<!--.*?(-->|$)", "", file.text[:_HEAD], flags=re.DOTALL)
    if (tag := re.search(r"<(?:\w+:)?(\w+)", head)) and tag[1] in _BY_ROOT:
        return _BY_ROOT[tag[1]]
    root = parse_xml(file)
    if root.tag not in _BY_ROOT:
        raise file.error(root.line, f"XML that begins with {quoted(root.tag)} is not GraphML, SNDlib or TOTEM")
    return _BY_ROOT[root.tag]


def _json(file: TextFile) -> Format:
    if re.search(r'"nodes"\s*:\s*\[|"multigraph"\s*:\s*(true|false)', file.text):
        return NODE_LINK
    if re.search(r'"topology"\s*:\s*\{', file.text):
        return _CONTAINERLAB
    return _RECORD if re.search(r'"coordinates"\s*:\s*\[', file.text) else YAML


def _is_numbers(file: TextFile, line: str) -> bool:
    fields = zhang.values_of(line)
    is_header = file.text.lstrip("\n").startswith(
        ("\t", ",", ";", '""')
    )  # of a matrix whose routers have numbers for names
    words = sum(not _NUMBER.fullmatch(field) for field in fields)
    return len(fields) > 3 and not is_header and (4 * words < len(fields) if len(line.split()) > 3 else not words)
