"""YAML files read into msgspec types, with the line of whatever is wrong.

The type leads the reading. Where it wants text, `007`, `NO` and `1e4` stay as they were typed. Where it wants a list,
one item may stand alone. So a new key is one field of a struct, such as `probe: Seconds = 1.0`.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, Union, cast, get_args, get_origin

import msgspec

from routerd.config.errors import BadInput, ConfigError, Source, quoted, suggestion
from routerd.config.tree import FLOAT, Node, json_tree
from routerd.config.units import Spelled

T = TypeVar("T")
Place: TypeAlias = Sequence[str | int]
"""The keys and indexes that lead to a value."""
Verbatim: TypeAlias = Annotated[Any, "verbatim"]
"""A value whose type is known only later. Until then YAML's scalars stay text."""

_SHAPES: dict[type, str] = {str: "a single value", list: "a list", dict: "a mapping"}
_PLAIN_WORDS = {"`float`": "a number", "`int`": "an integer", "`str`": "text", "`array`": "a list", "`": ""}


@dataclass(frozen=True)
class Checked:
    """Marks a text or a struct that `check` puts in its final form, or refuses with a `ValueError`."""

    check: Callable[[Any], object]


@dataclass(frozen=True)
class Document:
    file: Source
    unit_of: Callable[[str], Decimal | None] = lambda quantity: None
    """The unit that the user has given for a quantity's bare numbers."""
    lenient: bool = False
    """Whether tags are ignored, and a key with no value counts as absent."""

    @cached_property
    def root(self) -> Node:
        """With lines. A lab's hundreds of daemons read JSON, and should not each load the YAML parser."""
        from routerd.config.yaml_tree import parse_tree

        return parse_tree(self.file, any_tag=self.lenient)

    @cached_property
    def _tree(self) -> Node:
        if (tree := json_tree(self.file.text)) is None:
            return self.root
        for key, node in tree.value.items() if isinstance(tree.value, dict) else [("the file", tree)]:
            self._require_characters(key, node)
        return tree

    def _require_characters(self, key: str, node: Node) -> None:
        """JSON can spell what no encoding can, in a value or a key at any depth."""
        try:
            json.dumps({key: node.untyped(keep_text=True)}, ensure_ascii=False).encode()
        except UnicodeEncodeError as error:
            cause = f"it holds half of a surrogate pair, which is no character (UTF-8: {error.reason})"
            raise self.file.error(None, f"{key.encode(errors='backslashreplace').decode()}: {cause}") from None

    def read(self, kind: type[T]) -> T:
        return cast(T, self._value(self._tree, kind, "the file", ()))

    def keys(self, place: Place = ()) -> list[str]:
        """Those that the file gives there, in its order."""
        node, reached = _follow(self._tree, place)
        return list(self._given(node.value)) if reached and isinstance(node.value, dict) else []

    def line(self, place: Place) -> int | None:
        """Of the value there, or of the last one on the way that exists."""
        if self._lined is None:
            return None
        node, _ = _follow(self._lined, place)
        return node.key_line or node.line

    def error(self, place: Place, cause: str) -> ConfigError:
        return self.file.error(self.line(place), cause)

    @cached_property
    def _lined(self) -> Node | None:
        with suppress(ConfigError):  # YAML's parser refuses some JSON, such as that indented with tabs
            return self.root
        return None

    def _given(self, nodes: dict[str, Node]) -> dict[str, Node]:
        return {name: node for name, node in nodes.items() if not (self.lenient and node.is_null)}

    def _value(self, node: Node, kind: Any, key: str, place: Place) -> Any:
        if kind in (Any, object, Verbatim):
            return node.untyped(keep_text=kind == Verbatim and node.line > 0)
        if node.is_null and NoneType in _choices(kind):
            return None
        try:
            return self._typed(node, _choose(node, kind, key), key, place)
        except ConfigError:
            raise
        except BadInput as error:
            raise self.error(place, str(error)) from None

    def _typed(self, node: Node, kind: Any, key: str, place: Place) -> Any:
        bare = _bare(kind)
        if _shape(kind) is list:
            items = node.value if isinstance(node.value, list) else [node]
            return _converted(self._items(items, bare, key, place), _outer(kind), key)
        if not isinstance(node.value, dict):
            return self._scalar(node, kind, key)
        if _is_struct(bare):
            return _checked(self._struct(node.value, bare, place), kind, key)
        return _converted(self._entries(node.value, bare, key, place), _outer(kind), key)

    def _entries(self, nodes: dict[str, Node], kind: Any, key: str, place: Place) -> dict[Any, Any]:
        name_kind, item_kind = get_args(kind) or (str, Any)
        entries = {}
        for name, node in nodes.items():
            read = self._value(Node(node.key_line, name, name != ""), name_kind, f"a key of {key}", (*place, name))
            entries[read] = self._value(node, item_kind, name, (*place, name))
        return entries

    def _items(self, nodes: list[Node], kind: Any, key: str, place: Place) -> list[Any]:
        kinds = (_item_kind(kind),) * len(nodes) if _item_kind(kind) else get_args(kind)
        if len(kinds) != len(nodes):
            advice = "; put quotes around a name with a comma" if len(nodes) > len(kinds) and kinds[0] is str else ""
            raise BadInput(f"{key} needs {len(kinds)} values, not {len(nodes)}{advice}")
        items = []
        for index, (node, item_kind) in enumerate(zip(nodes, kinds, strict=True)):
            is_scalar = isinstance(node.value, str) and _shape(item_kind) is str
            items.append(self._value(node, item_kind, key if is_scalar else f"an item of {key}", (*place, index)))
        return items

    def _struct(self, nodes: dict[str, Node], kind: Any, place: Place) -> Any:
        fields = _fields(kind)
        for name in nodes:
            if name not in fields:
                hint = suggestion(name, fields) or f"; the keys here are {', '.join(fields)}"
                raise self.error((*place, name), f"unknown key {quoted(name)}{hint}")
        nodes = self._given(nodes)
        for name, field in fields.items():
            if field.required and name not in nodes:
                raise BadInput(f"the key {name!r} is missing")
        values = {
            fields[name].name: self._value(node, fields[name].type, name, (*place, name))
            for name, node in nodes.items()
        }
        try:
            return kind(**values)
        except ValueError as error:
            raise BadInput(str(error)) from None

    def _scalar(self, node: Node, kind: Any, key: str) -> Any:
        text = str(node.value)
        if spelled := _mark(kind, Spelled):
            unit = self.unit_of(spelled.quantity)
            return _converted(spelled.parse(text, key, unit) if unit else spelled.parse(text, key), kind, key)
        if _mark(kind, Checked):
            return _converted(_checked(text.strip(), kind, key), kind, key)
        if get_origin(kind) is Literal and all(isinstance(option, str) for option in get_args(kind)):
            if text not in get_args(kind):
                raise BadInput(f"{key} must be one of {', '.join(get_args(kind))}, not {quoted(text)}")
            return text
        if _bare(kind) is str:
            return _converted(text, kind, key)
        if kind is bool:
            if text.lower() not in ("true", "false", "1", "0"):
                raise BadInput(f"{key} must be true or false, not {quoted(text)}")
            return text.lower() in ("true", "1")
        if all(_bare(choice) in (int, float) for choice in _choices(kind)):
            if not FLOAT.fullmatch(text):
                raise BadInput(f"{key} {quoted(text)} is not a number")
            node = Node(node.line, text, plain=True)  # quotes around a number do no harm
        return _converted(node.untyped(), kind, f"{key} {quoted(text)}")


def _follow(node: Node, place: Place) -> tuple[Node, bool]:
    """The last node on the way that exists, and whether it is the end."""
    for step in place:
        children: Any = node.value
        try:
            child = children[step]
        except (LookupError, TypeError):
            return node, False
        if not isinstance(child, Node):
            return node, False
        node = child
    return node, True


@cache
def _fields(kind: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _bare(kind: Any) -> Any:
    return kind.__origin__ if hasattr(kind, "__metadata__") else kind


def _mark(kind: Any, sort: type[T]) -> T | None:
    return next((mark for mark in getattr(kind, "__metadata__", ()) if isinstance(mark, sort)), None)


def _outer(kind: Any) -> Any:
    """A collection's type and bounds without its items', which have been read already."""
    origin = get_origin(_bare(kind)) or _bare(kind)
    return Annotated[(origin, *kind.__metadata__)] if get_origin(kind) is Annotated else origin


def _choices(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


@cache
def _shape(kind: Any) -> type:
    origin = get_origin(_bare(kind)) or _bare(kind)
    if origin in (list, tuple, set, frozenset, Sequence):
        return list
    return dict if origin in (dict, Mapping) or _is_struct(origin) else str


def _item_kind(kind: Any) -> Any:
    """Of a list of any length. None for anything else, such as a pair."""
    kinds = get_args(_bare(kind)) or (Any, ...)
    is_fixed = get_origin(_bare(kind)) is tuple and kinds[-1] is not ...
    return kinds[0] if _shape(kind) is list and not is_fixed else None


def _choose(node: Node, kind: Any, key: str) -> Any:
    """The members of a union that have the node's shape, or else a list of which it can be the only item."""
    if node.plain and node.value == "":
        raise BadInput(f"{key} has no value")
    choices = [choice for choice in _choices(kind) if choice not in (NoneType, msgspec.UnsetType)]
    if fitting := [choice for choice in choices if isinstance(node.value, _shape(choice))]:
        return Union[tuple(fitting)] if len(fitting) > 1 and isinstance(node.value, str) else fitting[0]  # noqa: UP007
    for choice in choices:
        if (item_kind := _item_kind(choice)) and isinstance(node.value, _shape(item_kind)):
            return choice
    found = quoted(node.value) if isinstance(node.value, str) else _SHAPES[type(node.value)]
    raise BadInput(f"{key} must be {' or '.join(dict.fromkeys(_SHAPES[_shape(c)] for c in choices))}, not {found}")


def _checked(value: object, kind: Any, key: str) -> Any:
    mark = _mark(kind, Checked)
    try:
        return mark.check(value) if mark else value
    except ValueError as error:
        raise BadInput(f"{key}: {error}") from None


def _converted(value: object, kind: Any, what: str) -> Any:
    """Within the bounds of its type."""
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error)
        for jargon, plain in _PLAIN_WORDS.items():
            cause = cause.replace(jargon, plain)
        raise BadInput(f"{what}: {cause[0].lower()}{cause[1:]}") from None
