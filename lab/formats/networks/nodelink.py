"""NetworkX's node-link JSON, which is also how topohub keeps its networks."""

import json
from typing import Any

from lab.errors import BadInput
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft
from lab.formats.tables import headings
from lab.formats.text.json_tree import line_of, parse_json
from lab.formats.text.source import TextFile

_DEMANDS = ("demands", "traffic")
_LAYOUTS = "a list of objects with source, target and mbps, a mapping from sources to targets to rates, or a matrix"


def read_network(file: TextFile) -> Draft:
    return draft_of(file, parse_json(file))


def draft_of(file: TextFile, data: dict[str, Any]) -> Draft:
    graph = data["graph"] if isinstance(data.get("graph"), dict) else {}
    links = "edges" if "edges" in data else "links"
    about = {key: value for key, value in data.items() if key not in ("graph", "nodes", links)} | graph
    demands: object = next((about.pop(key) for key in _DEMANDS if isinstance(about.get(key), list | dict)), [])
    draft = Draft(file)
    with file.at(line_of(data)):
        attributes = Attributes(draft, texts(about))
        nodes, edges = _objects(data, "nodes"), _objects(data, links)
    for index, node in enumerate(nodes):
        given = texts(node)
        if isinstance(position := node.get("pos"), list) and len(position) == 2:
            del given["pos"]
            given = {"lon": _text(position[0]), "lat": _text(position[1])} | given
        attributes.add_router(line_of(node), _text(node.get("id", index)), given)
    by_position, listed = _by_position(draft, edges), []
    for edge in edges:
        with file.at(line_of(edge)):
            source, target, given = _ends(edge, "link")
            source, target = (by_position.get(end, end) for end in (source, target))
            listed.append(attributes.edge(line_of(edge), source, target, given))
    draft.add_listed(listed, directed=_is_set(data, "directed"), multigraph=_is_set(data, "multigraph"))
    with file.at(line_of(demands) or line_of(data)):
        for line, demand in _demands(demands, list(draft.ids)):
            with file.at(line):
                attributes.add_demand(line, *_ends(demand, "demand"))
    return draft


def _is_set(data: dict[str, Any], key: str) -> bool:
    return _text(data.get(key)).lower() in ("true", "1")


def _objects(data: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = data.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise BadInput(f"node-link JSON needs {key!r} as a list of objects")
    return items


def _ends(item: dict[str, Any], kind: str) -> tuple[str, str, dict[str, str]]:
    """The source, the target, and the other attributes."""
    others, ends = dict(item), []
    for name, role in (("source", headings.SOURCE), ("target", headings.TARGET)):
        if not (heading := headings.find(role, others)):
            raise BadInput(f"this {kind} has no {name}")
        ends.append(_text(others.pop(list(others)[heading.index])))
    return ends[0], ends[1], texts(others)


def _by_position(draft: Draft, edges: list[dict[str, Any]]) -> dict[str, str]:
    """NetworkX 1 and D3 refer to a node by its place in the list."""
    numbered = all(isinstance(edge.get(end), int) for edge in edges for end in ("source", "target"))
    if numbered and not any(key.lstrip("-").isdigit() for key in draft.ids):
        return {str(index): key for key, index in draft.ids.items()}
    return {}


def _demands(given: Any, keys: list[str]) -> list[tuple[int | None, dict[str, Any]]]:
    """Each demand as an object, with its line."""
    if isinstance(given, list) and all(isinstance(item, dict) for item in given):
        return [(line_of(item), item) for item in given]
    if len(given) == len(keys) and all(isinstance(row, list) and len(row) == len(keys) for row in given):
        given = {key: dict(zip(keys, row, strict=True)) for key, row in zip(keys, given, strict=True)}
    if not isinstance(given, dict) or not all(isinstance(row, dict) for row in given.values()):
        raise BadInput(f"demands must be {_LAYOUTS}")
    return [
        (line_of(row), {"source": source, "target": target, "demand": value})
        for source, row in given.items()
        for target, value in row.items()
    ]


def _text(value: object) -> str:
    return "" if value is None else json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)


def texts(item: dict[str, Any]) -> dict[str, str]:
    """The values as text. Those of an inner object come under names such as `ospf.cost`."""
    flat: dict[str, str] = {}
    for key, value in item.items():
        inner = {f"{key}.{name}": each for name, each in value.items()} if isinstance(value, dict) else {key: value}
        flat |= {name: _text(each) for name, each in inner.items()}
    return flat
