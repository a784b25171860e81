"""A file as a tree that keeps every scalar as it was typed."""

import json
import re
from dataclasses import dataclass
from typing import Any

from routerd.config.limits import MAX_DEPTH

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@dataclass(slots=True)
class Node:
    line: int
    """0 in a tree of JSON."""
    value: "str | list[Node] | dict[str, Node]"
    plain: bool = False
    """An unquoted scalar, which may stand for a number, a truth value or nothing."""
    key_line: int = 0
    """Where the key stands, for a value of a mapping."""

    @property
    def is_null(self) -> bool:
        return self.plain and self.value in ("", "~", "null", "Null", "NULL")

    def untyped(self, keep_text: bool = False) -> Any:
        """By YAML 1.2's core schema."""
        if isinstance(self.value, list):
            return [item.untyped(keep_text) for item in self.value]
        if isinstance(self.value, dict):
            return {key: item.untyped(keep_text) for key, item in self.value.items()}
        if self.is_null:
            return None
        if keep_text or not self.plain:
            return self.value
        if self.value in ("true", "True", "TRUE", "false", "False", "FALSE"):
            return self.value.lower() == "true"
        if _INTEGER.fullmatch(self.value):
            return int(self.value)
        return float(self.value) if FLOAT.fullmatch(self.value) else self.value


def json_tree(text: str) -> Node | None:
    """Far quicker than YAML, but with no lines. None for anything but sound JSON: YAML's parser says what is wrong."""
    try:
        return _node(json.loads(text, object_pairs_hook=tuple, parse_int=_plain, parse_float=_plain), 0)
    except (ValueError, RecursionError):
        return None


def _node(value: object, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise RecursionError
    match value:
        case Node():
            return value
        case str():
            return Node(0, value)
        case list():
            return Node(0, [_node(item, depth + 1) for item in value])
        case tuple():
            if len(dict(value)) < len(value):
                raise ValueError("a key is repeated")
            return Node(0, {key: _node(item, depth + 1) for key, item in value})
    return _plain(json.dumps(value))


def _plain(text: str) -> Node:
    return Node(0, text, plain=True)
