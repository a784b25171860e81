"""Words for people to read, in which users' text stays text."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_DEEPEST = 32


def printable(text: str) -> str:
    """Spell out what a terminal would obey instead of showing."""
    if text.isprintable():  # far quicker than the search
        return text
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def brief(value: object, depth: int = 0) -> str:
    """A JSON value without its punctuation and its needless digits."""
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
        case dict():
            return " ".join(f"{key}={_nested(item, depth)}" for key, item in value.items()) or "-"
        case list() | tuple():
            return ", ".join(_nested(item, depth) for item in value) or "-"
    return str(value)


def _nested(value: object, depth: int) -> str:
    if not (value and isinstance(value, dict | list | tuple)):
        return brief(value)
    return f"({brief(value, depth + 1) if depth < _DEEPEST else '...'})"
