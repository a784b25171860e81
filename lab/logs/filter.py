"""Which log records are wanted."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from fnmatch import fnmatchcase

from lab.errors import BadInput, suggestion
from lab.logs.files import Record
from lab.logs.lines import is_wall_clock

_LEVELS = {"debug": 0, "info": 1, "warning": 2, "error": 3}
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600}


@dataclass(frozen=True)
class LogFilter:
    routers: Collection[str] = ()
    events: Collection[str] = ()
    """Globs. A name without wildcards also takes the events under it: `link` is `link.*`."""
    level: str = "debug"
    """The least severe that passes."""
    since: float = -math.inf

    def __call__(self, record: Record) -> bool:
        return (
            record["time"] >= self.since
            and _LEVELS.get(record["level"], len(_LEVELS)) >= _LEVELS[self.level]
            and (not self.routers or record["router"] in self.routers)
            and (not self.events or any(event_matches(record["event"], glob) for glob in self.events))
        )


class LinkFilter:
    """Passes what two routers logged about the links between them."""

    def __init__(self, first: str, second: str) -> None:
        self._ends = {(first, second), (second, first)}
        self._names = {"–".join(ends) for ends in self._ends}
        self._interfaces: set[tuple[str, str]] = set()
        """With their routers. Not every line about a link names the neighbor."""

    def select(self, records: Iterable[Record]) -> list[Record]:
        routers = {near for near, _ in self._ends}
        own = [record for record in records if record["router"] in routers]
        self._interfaces |= {_place(record) for record in own if record.get("interface") and self._names_link(record)}
        return [record for record in own if _place(record) in self._interfaces or self._names_link(record)]

    def _names_link(self, record: Record) -> bool:
        return (record["router"], str(record.get("neighbor"))) in self._ends or str(record.get("link")) in self._names


def _place(record: Record) -> tuple[str, str]:
    return record["router"], str(record.get("interface"))


def event_matches(event: str, glob: str) -> bool:
    return fnmatchcase(event, glob) or event.startswith(f"{glob}.")


def parse_level(text: str) -> str:
    level = {"warn": "warning"}.get(text.lower(), text.lower())
    if level not in _LEVELS:
        raise BadInput(f"unknown level {text!r}{suggestion(level, _LEVELS) or '; choose from ' + ', '.join(_LEVELS)}")
    return level


def parse_since(text: str, first: float, last: float) -> float:
    """A time on the clock of a log that runs from `first` to `last`."""
    if ago := re.fullmatch(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_SECONDS)})", text):
        return last - float(ago[1]) * _SECONDS[ago[2]]
    try:
        seconds = float(text)
    except ValueError:
        return _parse_date(text, first, last)
    if not math.isfinite(seconds):
        raise BadInput(f"--since takes a finite number, not {text!r}")
    return first + seconds if is_wall_clock(first) and not is_wall_clock(seconds) else seconds


def _parse_date(text: str, first: float, last: float) -> float:
    if not is_wall_clock(first):
        raise BadInput(f"--since takes seconds (12.5) or an age (30s, 5m) in a log of virtual time, not {text!r}")
    try:
        if not re.match(r"\d\d?:", text):
            return datetime.fromisoformat(text).timestamp()
        moment = datetime.combine(datetime.fromtimestamp(last), time.fromisoformat(re.sub(r"^(\d):", r"0\1:", text)))
    except ValueError:
        raise BadInput(f"--since takes seconds (12.5), an age (30s, 5m) or a time (14:05:30), not {text!r}") from None
    # A log that runs past midnight may have that time of day on the day before.
    earlier = (moment - timedelta(days=1)).timestamp()
    return earlier if moment.timestamp() > last and earlier >= first else moment.timestamp()
