"""YAML files read into msgspec types, with the line of whatever is wrong.

The type leads the reading. Where it wants text, `007`, `NO` and `1e4` stay as they were typed.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, Union, cast, get_args, get_origin

import msgspec

from lab.errors import BadInput, suggestion
from lab.formats.text.limits import MAX_YAML
from lab.formats.text.source import GivenUnits, TextFile, quoted, read_text
from lab.formats.text.units import parse_duration, parse_rate
from routerd.model.yaml_tree import Node, YamlError, parse_tree

T = TypeVar("T")


@dataclass(frozen=True)
class Spelled:
    """Marks a value that has a spelling of its own. `parse` takes the text and the name of its key."""

    parse: Callable[..., object]
    quantity: str = ""
    """If the user has given a unit for this, `parse` takes that too."""


Seconds: TypeAlias = Annotated[float, Spelled(parse_duration)]
Mbps: TypeAlias = Annotated[float, Spelled(parse_rate)]

_SHAPES: dict[type, str] = {str: "a single value", list: "a list", dict: "a mapping"}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Document:
    file: TextFile
    root: Node

    def read(self, kind: type[T]) -> T:
        return cast(T, self._value(self.root, kind, "the file"))

    def line(self, path: Sequence[str | int]) -> int:
        """The line of the value behind these keys and indexes, or of the last one on the way that exists."""
        node = self.root
        for step in path:
            children: Any = node.value
            if isinstance(children, str):
                break
            try:
                node = children[step]
            except (LookupError, TypeError):
                break
        return node.key_line or node.line

    def error(self, path: Sequence[str | int], cause: str) -> BadInput:
        return self.file.error(self.line(path), cause)

    def _value(self, node: Node, kind: Any, key: str) -> Any:
        if kind in (Any, object):
            return _untyped(node)
        if node.is_null and NoneType in _choices(kind):
            return None
        with self.file.at(node.key_line or node.line):
            kind = _choose(node, kind, key)
            if isinstance(node.value, str):
                return _scalar(node, kind, key, self.file.units)
            bare = _bare(kind)
            if isinstance(node.value, list):
                return _checked(self._items(node.value, bare, key), _outer(kind), key)
            if _is_struct(bare):
                return self._struct(node.value, bare, key)
            return _checked(self._entries(node.value, bare, key), _outer(kind), key)

    def _entries(self, nodes: dict[str, Node], kind: Any, key: str) -> dict[Any, Any]:
        name_kind, item = get_args(kind) or (str, Any)
        return {
            self._value(Node(node.key_line, name, name != ""), name_kind, f"a key of {key}"): self._value(
                node, item, name
            )
            for name, node in nodes.items()
        }

    def _items(self, nodes: list[Node], kind: Any, key: str) -> list[Any]:
        kinds = get_args(kind) or (Any, ...)
        if get_origin(kind) is not tuple or kinds[-1] is ...:
            kinds = kinds[:1] * len(nodes)
        if len(kinds) != len(nodes):
            advice = "; put quotes around a name with a comma" if len(nodes) > len(kinds) and kinds[0] is str else ""
            raise BadInput(f"{key} needs {len(kinds)} values, not {len(nodes)}{advice}")
        return [
            self._value(node, item, key if isinstance(node.value, str) and _shape(item) is str else f"an item of {key}")
            for node, item in zip(nodes, kinds, strict=True)
        ]

    def _struct(self, nodes: dict[str, Node], kind: Any, key: str) -> Any:
        fields = _fields(kind)
        for name, node in nodes.items():
            if name not in fields:
                hint = suggestion(name, fields) or f"; the keys here are {', '.join(fields)}"
                raise self.file.error(node.key_line, f"unknown key {quoted(name)}{hint}")
        for name, field in fields.items():
            if field.required and name not in nodes:
                raise BadInput(f"the key {name!r} is missing")
        values = {fields[name].name: self._value(node, fields[name].type, name) for name, node in nodes.items()}
        try:
            return kind(**values)
        except ValueError as error:
            raise BadInput(str(error)) from None


def load_yaml(path: str | Path | TextFile) -> Document:
    file = path if isinstance(path, TextFile) else read_text(path)
    file.limit(MAX_YAML, "YAML")
    try:
        return Document(file, parse_tree(file.text))
    except YamlError as error:
        raise file.error(error.line, str(error)) from None


def as_yaml(value: object) -> str:
    """JSON is YAML, once the characters that YAML takes for line breaks or forbids are escaped as well."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)


@cache
def _fields(kind: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _bare(kind: Any) -> Any:
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


def _outer(kind: Any) -> Any:
    """A collection's type and bounds without its items', which have been read already."""
    origin = get_origin(_bare(kind)) or _bare(kind)
    return Annotated[(origin, *kind.__metadata__)] if get_origin(kind) is Annotated else origin


def _choices(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def _shape(kind: Any) -> type:
    origin = get_origin(_bare(kind)) or _bare(kind)
    if origin in (list, tuple, set, frozenset, Sequence):
        return list
    return dict if origin in (dict, Mapping) or _is_struct(origin) else str


def _choose(node: Node, kind: Any, key: str) -> Any:
    """The members of a union that have the node's shape."""
    choices = [choice for choice in _choices(kind) if choice not in (NoneType, msgspec.UnsetType)]
    fitting = [choice for choice in choices if isinstance(node.value, _shape(choice))]
    if node.plain and node.value == "":
        raise BadInput(f"{key} has no value")
    if not fitting:
        found = quoted(node.value) if isinstance(node.value, str) else _SHAPES[type(node.value)]
        raise BadInput(f"{key} must be {' or '.join(dict.fromkeys(_SHAPES[_shape(c)] for c in choices))}, not {found}")
    return Union[tuple(fitting)] if isinstance(node.value, str) else fitting[0]  # noqa: UP007


def _scalar(node: Node, kind: Any, key: str, units: GivenUnits) -> Any:
    text = str(node.value)
    for mark in getattr(kind, "__metadata__", ()):
        if isinstance(mark, Spelled):
            unit = units.of(mark.quantity)
            return _checked(mark.parse(text, key, unit) if unit else mark.parse(text, key), kind, key)
    if get_origin(kind) is Literal and all(isinstance(option, str) for option in get_args(kind)):
        if text not in get_args(kind):
            raise BadInput(f"{key} must be one of {', '.join(get_args(kind))}, not {quoted(text)}")
        return text
    if _bare(kind) is str:
        return _checked(text, kind, key)
    if all(_bare(choice) in (int, float) for choice in _choices(kind)):
        if not _FLOAT.fullmatch(text):
            raise BadInput(f"{key} {quoted(text)} is not a number")
        node = Node(node.line, text, plain=True)  # quotes around a number do no harm
    return _checked(_untyped(node), kind, f"{key} {quoted(text)}")


def _checked(value: object, kind: Any, what: str) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`", "").replace("float", "a number").replace("Expected int", "Expected an integer")
        raise BadInput(f"{what}: {cause[0].lower()}{cause[1:]}") from None


def _untyped(node: Node) -> Any:
    """YAML 1.2's core schema."""
    if isinstance(node.value, list):
        return [_untyped(item) for item in node.value]
    if isinstance(node.value, dict):
        return {key: _untyped(item) for key, item in node.value.items()}
    text = node.value
    if not node.plain:
        return text
    if text in ("true", "True", "TRUE", "false", "False", "FALSE"):
        return text.lower() == "true"
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return None if node.is_null else text
