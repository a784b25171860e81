"""YAML 1.2 as a bounded tree that remembers lines, and keeps every scalar as it was typed."""

from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from routerd.config.errors import ConfigError, Source
from routerd.config.limits import MAX_ALIASED, MAX_DEPTH
from routerd.config.tree import Node

_STANDARD_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "null", "seq", "map")}


def parse_tree(file: Source, any_tag: bool = False) -> Node:
    text = file.text
    try:
        return _Composer(file, any_tag).document()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = ", ".join(" ".join(str(part).split()) for part in (error.context, error.problem) if part)
        if mark.index >= len(text.rstrip()):
            cause += "; is the file cut off?"
        raise file.error(min(mark.line, text.rstrip().count("\n")) + 1, f"not valid YAML: {cause}") from None
    except ReaderError as error:
        raise file.error(text.count("\n", 0, error.position) + 1, "not valid YAML: a control character") from None
    except ConfigError:
        raise
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        raise file.error(None, f"not valid YAML: {error}") from None


class _Composer:
    def __init__(self, file: Source, any_tag: bool) -> None:
        self._error = file.error
        self._any_tag = any_tag
        self._events: Iterator[Any] = iter(YAML(typ="safe", pure=True).parse(file.text))
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        """Each anchor's node, how many values it holds and how deep they go."""
        self._count = 0
        self._aliased = 0
        self._deepest = 0

    def document(self) -> Node:
        roots = []
        for event in self._events:
            if isinstance(event, events.DocumentStartEvent):
                roots.append(self._node(next(self._events), 0))
        roots = [root for root in roots if not root.is_null]
        if not roots:
            raise self._error(None, "the file is empty")
        if len(roots) > 1:
            raise self._error(roots[1].line, "a second YAML document; a file holds one")
        return roots[0]

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, line, depth)
        if event.tag not in (None, "!", *_STANDARD_TAGS) and not self._any_tag:
            raise self._error(line, f"the tag {str(event.tag)[:40]!r} is not supported")
        count, deepest, self._deepest = self._count, self._deepest, 0
        self._grow(1, depth, line)
        if isinstance(event, events.ScalarEvent):
            # JSON spells a character beyond U+FFFF as two escapes.
            text = event.value.encode("utf-16", "surrogatepass").decode("utf-16")
            node = Node(line, text, not event.style and not str(event.tag).endswith(":str"))
        elif isinstance(event, events.SequenceStartEvent):
            node = Node(line, list(self._children(depth + 1)))
        else:
            node = Node(line, self._mapping(depth + 1))
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - count, self._deepest - depth
        self._deepest = max(deepest, self._deepest)
        return node

    def _alias(self, anchor: str, line: int, depth: int) -> Node:
        if anchor not in self._anchors:
            raise self._error(line, f"the alias {'*' + anchor[:40]!r} has no anchor that ends before it")
        node, size, height = self._anchors[anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED:
            raise self._error(line, f"aliases expand to more than the limit of {MAX_ALIASED:,} values")
        self._grow(size, depth + height, line)
        return Node(line, node.value, node.plain)

    def _grow(self, size: int, depth: int, line: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(line, f"nested deeper than the limit of {MAX_DEPTH}")
        self._count += size
        self._deepest = max(self._deepest, depth)

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield self._node(event, depth)

    def _mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        children = self._children(depth)
        for key, value in zip(children, children, strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be plain text")
            if key.value in own:
                raise self._error(key.line, f"{key.value[:40]!r} is already on line {own[key.value].key_line}")
            if key.value == "<<" and key.plain:
                for base in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(base.value, dict):
                        raise self._error(key.line, "<< merges mappings only")
                    merged = base.value | merged
            else:
                value.key_line = key.line
                own[key.value] = value
        return merged | own
