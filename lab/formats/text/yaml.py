"""The lab's way into `routerd.config`, and out to YAML."""

import json
from pathlib import Path

from lab.formats.text.limits import MAX_YAML
from lab.formats.text.source import TextFile, read_text
from routerd.config.document import Document


def load_yaml(path: str | Path | TextFile) -> Document:
    file = path if isinstance(path, TextFile) else read_text(path)
    file.limit(MAX_YAML, "YAML")
    return Document(file, file.units.of)


def as_yaml(value: object) -> str:
    """JSON is YAML, once the characters that YAML takes for line breaks or forbids are escaped as well."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
