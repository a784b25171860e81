"""A configuration file as plain values. YAML's scalars stay text, so that the field decides their type."""

import codecs
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from routerd.model.yaml_tree import Node

MAX_BYTES = 1 << 20

Place = tuple[str | int, ...]
"""The keys and indexes that lead to a value."""


class ConfigError(ValueError):
    """A configuration that cannot be used. The message names the file, the place and the cause."""


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Place, int] = {}
        self._text = read_text(path)
        try:  # JSON is YAML too, and a lab's hundreds of daemons should not each load and run the YAML parser
            self.value = json.loads(self._text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError):
            self.value = self._parse(self._text)

    def error(self, place: Place, cause: str) -> ConfigError:
        if place and not self._lines:
            with suppress(ConfigError):
                self._parse(self._text)
        line = next((f":{self._lines[start]}" for start in _outward(place) if start in self._lines), "")
        name = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
        return ConfigError(f"{self.path}{line}: {name}: {cause}" if name else f"{self.path}{line}: {cause}")

    def _parse(self, text: str) -> Any:
        from routerd.model.yaml_tree import YamlError, parse_tree

        try:
            return self._plain(parse_tree(text, any_tag=True), ())
        except YamlError as error:
            raise ConfigError(f"{self.path}{f':{error.line}' if error.line else ''}: {error}") from None

    def _plain(self, node: "Node", place: Place) -> Any:
        if place:
            self._lines[place] = node.key_line or node.line
        if isinstance(node.value, list):
            return [self._plain(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node.value, dict):
            return {key: self._plain(item, (*place, key)) for key, item in node.value.items()}
        return None if node.is_null else node.value


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: larger than the limit of {MAX_BYTES:,} bytes")
    try:
        return data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
        ).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}:{line}: not UTF-8; save the file as UTF-8") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("the YAML parser will say which key is repeated")
    return mapping


def _outward(place: Place) -> Iterator[Place]:
    return (place[:length] for length in range(len(place), 0, -1))
