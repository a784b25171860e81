"""Wording that notices share."""

from collections.abc import Iterable, Sized


def count(items: Sized | int, noun: str, plural: str = "") -> str:
    number = items if isinstance(items, int) else len(items)
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some(names: Iterable[str], shown: int = 3) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:shown]) + (f" and {len(distinct) - shown:,} more" if len(distinct) > shown else "")
