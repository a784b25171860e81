"""What all dumps of a database have in common: a terminal's litter, and the instance that they are of."""

import re
from collections.abc import Iterable, Iterator

from lab.errors import quoted
from lab.formats.text.source import MANY, TextFile, some

_LITTER = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|[\b]+|(?<!-)-+ ?\(?more( \d+%)?\)? ?-+", re.IGNORECASE)
"""Colours, and what a pager leaves in a log."""
_COMMAND = re.compile(r"\bsho?w? (?:ip )?(?:ospf|isis)\b.*\bda")
_INSTANCE = re.compile(r"\b(?:instance|logical-system|vrf) (?!all\b)([^\s'\"]+)")
_LONGEST_LINE = 2000


def lines_of(file: TextFile) -> Iterator[tuple[int, str]]:
    """Numbered, and with single spaces."""
    for number, line in file.lines():
        if words := _LITTER.sub("", line[:_LONGEST_LINE]).split():
            yield number, " ".join(words)


def instance_asked_for(line: str) -> str | None:
    """For the line of a command, the instance that it names, or nothing. None for any other line."""
    if not _COMMAND.search(line):
        return None
    return instance_of(*_INSTANCE.findall(line))


def instance_of(*names: str | None) -> str:
    """By the names of its process, VRF and so on. The default one has none."""
    return " ".join(name for name in names if name and name.lower() not in ("default", "master"))


def require_one_instance(file: TextFile, instances: Iterable[tuple[str, int | None]]) -> None:
    """Each comes with a line. Their routers may be the same, but no packet passes from one's links to another's."""
    first: dict[str, int | None] = {}
    for name, line in instances:
        first.setdefault(name or "default", line)
    if len(first) > 1:
        names = some(map(quoted, first), MANY)
        cause = f"this holds several VRFs or routing instances ({names}); save the database of one"
        raise file.error(list(first.values())[1], cause)
