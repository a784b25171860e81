"""A configuration file as plain values. YAML's scalars stay text, so that the field decides their type."""

import codecs
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

MAX_BYTES = 1 << 20
_MAX_VALUES = 100_000
_MAX_DEPTH = 16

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
        from ruamel.yaml import YAML
        from ruamel.yaml.error import YAMLError

        try:
            root = YAML(typ="safe", pure=True).compose(text)
        except RecursionError:
            raise self.error((), "it is nested too deeply") from None
        except YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            problem = getattr(error, "problem", None) or str(error).splitlines()[0]
            raise ConfigError(f"{self.path}{f':{mark.line + 1}' if mark else ''}: not YAML: {problem}") from None
        if root is None:
            raise self.error((), "the file is empty")
        return self._plain(root, ())

    def _plain(self, node: Any, place: Place) -> Any:
        if place:
            self._lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > _MAX_DEPTH or len(self._lines) > _MAX_VALUES:
            raise self.error((), f"with its aliases it exceeds {_MAX_VALUES:,} values or {_MAX_DEPTH} levels")
        if node.id == "scalar":
            return None if node.tag.endswith(":null") else node.value
        if node.id == "sequence":
            return [self._plain(item, (*place, index)) for index, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if key.id != "scalar":
                raise self.error(place, "a key must be plain text")
            self._lines[*place, key.value] = key.start_mark.line + 1
            if key.value in mapping:
                raise self.error((*place, key.value), "given twice")
            mapping[key.value] = self._plain(value, (*place, key.value))
        return mapping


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
