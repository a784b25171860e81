"""NetworkX's node-link JSON, which is also how topohub keeps its networks."""

import json
from dataclasses import replace
from typing import Any

from lab.errors import BadInput
from lab.formats import attributes
from lab.formats.draft import Demand, Draft
from lab.formats.json_tree import line_of, parse_json
from lab.formats.text import TextFile
from lab.formats.units import parse_rate


def read_network(file: TextFile) -> Draft:
    return draft_of(file, parse_json(file))


def draft_of(file: TextFile, data: dict[str, Any]) -> Draft:
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    draft = Draft(file, _text(about.get("name") or about.get("label")))
    with file.at(line_of(data)):
        nodes, edges = _objects(data, "nodes"), _objects(data, "edges" if "edges" in data else "links")
    for index, node in enumerate(nodes):
        given = _texts(node)
        if isinstance(position := node.get("pos"), list) and len(position) == 2:
            given = {"lon": _text(position[0]), "lat": _text(position[1])} | given
        attributes.add_router(draft, line_of(node), _text(node.get("id", index)), given)
    by_position = _by_position(draft, edges)
    for edge in edges:
        with file.at(line_of(edge)):
            source, target = (by_position.get(end, end) for end in _ends(edge))
            link = attributes.edge_of(line_of(edge), source, target, _texts(edge))
            draft.add_link(replace(link, groups=_groups(edge)), directed=data.get("directed") is True)
    with file.at(line_of(about)):
        _add_demands(draft, about.get("demands") or {})
    return draft


def _objects(data: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = data.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise BadInput(f"node-link JSON needs {key!r} as a list of objects")
    return items


def _ends(edge: dict[str, Any]) -> tuple[str, str]:
    for key in ("source", "target"):
        if key not in edge:
            raise BadInput(f"this link has no {key}")
    return _text(edge["source"]), _text(edge["target"])


def _groups(edge: dict[str, Any]) -> tuple[str, ...]:
    """A list of names, or one name."""
    given = edge.get("groups")
    return tuple(filter(None, map(_text, given if isinstance(given, list) else [given])))


def _by_position(draft: Draft, edges: list[dict[str, Any]]) -> dict[str, str]:
    """NetworkX 1 and D3 refer to a node by its place in the list."""
    numbered = all(isinstance(edge.get(end), int) for edge in edges for end in ("source", "target"))
    if numbered and not any(key.lstrip("-").isdigit() for key in draft.ids):
        return {str(index): key for key, index in draft.ids.items()}
    return {}


def _add_demands(draft: Draft, demands: object) -> None:
    if not isinstance(demands, dict) or not all(isinstance(row, dict) for row in demands.values()):
        raise BadInput("demands must map each source to a mapping from targets to Mbit/s")
    for source, row in demands.items():
        with draft.file.at(line_of(row)):
            for target, value in row.items():
                draft.demands.append(Demand(line_of(row), source, target, parse_rate(_text(value), "demand")))


def _text(value: object) -> str:
    return "" if value is None else json.dumps(value) if isinstance(value, list | dict) else str(value)


def _texts(item: dict[str, Any]) -> dict[str, str]:
    return {key: _text(value) for key, value in item.items() if not isinstance(value, dict)}
