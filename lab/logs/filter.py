"""Which log records are wanted."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from fnmatch import fnmatchcase
from functools import cache, cached_property

from lab.errors import BadInput, suggestion
from lab.logs.files import LAB, Head, Record
from lab.logs.lines import is_wall_clock
from routerd.model.actions import LEVELS, Level

_LEVELS = {str(level): rank for rank, level in enumerate(LEVELS)}
_NO_STEPS = ("lab.observed", "lab.met", "lab.missed")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600}


@dataclass(frozen=True)
class LogFilter:
    routers: Collection[str] = ()
    events: Collection[str] = ()
    """Globs. A name without wildcards also takes the events under it: `link` is `link.*`."""
    level: str = "debug"
    """The least severe that passes."""
    since: float = -math.inf
    hidden: Collection[str] = ()
    """Events that do not pass."""
    until: float = math.inf

    def __call__(self, record: Record) -> bool:
        return self.takes(Head(record["time"], record["router"], record["level"], record["event"]))

    def takes(self, head: Head) -> bool:
        is_named = not self.routers or head.router in self.routers
        return is_named and self.since <= head.time <= self.until and self._takes_kind(head.level, head.event)

    @cached_property
    def _takes_kind(self) -> Callable[[str, str], bool]:
        """A log has many lines, and few kinds of them."""

        @cache
        def takes(level: str, event: str) -> bool:
            is_named = not self.events or any(event_matches(event, glob) for glob in self.events)
            return is_named and event not in self.hidden and _LEVELS.get(level, len(_LEVELS)) >= _LEVELS[self.level]

        return takes


class LinkFilter:
    """Passes what two routers logged about the links between them, and what the lab did that bears on those."""

    def __init__(self, first: str, second: str, links: Iterable[int] = ()) -> None:
        """`links` are their numbers, if known."""
        self._links = set(map(str, links))
        self._ends = {(first, second), (second, first)}
        self._names = {"–".join(ends) for ends in self._ends}
        self._interfaces: set[tuple[str, str]] = set()
        """With their routers. Not every line about a link names the neighbor."""

    def select(self, records: Iterable[Record]) -> list[Record]:
        routers = {near for near, _ in self._ends}
        own = [record for record in records if record["router"] in routers or self._bears_on_link(record)]
        self._interfaces |= {_place(record) for record in own if record.get("interface") and self._names_link(record)}
        return [
            record
            for record in own
            if record["router"] not in routers or _place(record) in self._interfaces or self._names_link(record)
        ]

    def _bears_on_link(self, record: Record) -> bool:
        """What was done to it or to its routers, or to the whole network."""
        if record["router"] != LAB or not record["event"].startswith("lab.") or record["event"] in _NO_STEPS:
            return False
        ends = {near for near, _ in self._ends}
        named, links = (
            set(map(str, value)) if isinstance(value := record.get(key), list) else set()
            for key in ("routers", "links")
        )
        if links:
            return ends <= named or not links.isdisjoint(self._links)
        return not named or not ends.isdisjoint(named)

    def _names_link(self, record: Record) -> bool:
        return (record["router"], str(record.get("neighbor"))) in self._ends or str(record.get("link")) in self._names


def _place(record: Record) -> tuple[str, str]:
    return record["router"], str(record.get("interface"))


def event_matches(event: str, glob: str) -> bool:
    return fnmatchcase(event, glob) or event.startswith(f"{glob}.")


def parse_level(text: str) -> Level:
    wanted = {"warn": "warning"}.get(text.lower(), text.lower())
    for level in LEVELS:
        if level == wanted:
            return level
    raise BadInput(f"unknown level {text!r}{suggestion(wanted, LEVELS) or '; choose from ' + ', '.join(LEVELS)}")


def parse_time(text: str, option: str, first: float, last: float, origin: float | None = None) -> float:
    """A time on the clock of a log that runs from `first` to `last`. Bare seconds count from `origin`, if given."""
    if ago := re.fullmatch(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_SECONDS)})", text):
        return last - float(ago[1]) * _SECONDS[ago[2]]
    try:
        seconds = float(text)
    except ValueError:
        return _parse_date(text, option, first, last)
    if not math.isfinite(seconds):
        raise BadInput(f"{option} takes a finite number, not {text!r}")
    if origin is not None:
        return round(origin + seconds, 6)
    return first + seconds if is_wall_clock(first) and not is_wall_clock(seconds) else seconds


def _parse_date(text: str, option: str, first: float, last: float) -> float:
    if not is_wall_clock(first):
        raise BadInput(f"{option} takes seconds (12.5) or an age (30s, 5m) in a log of virtual time, not {text!r}")
    try:
        if not re.match(r"\d\d?:", text):
            return datetime.fromisoformat(text).timestamp()
        moment = datetime.combine(datetime.fromtimestamp(last), time.fromisoformat(re.sub(r"^(\d):", r"0\1:", text)))
    except ValueError:
        raise BadInput(f"{option} takes seconds (12.5), an age (30s, 5m) or a time (14:05:30), not {text!r}") from None
    # A log that runs past midnight may have that time of day on the day before.
    earlier = (moment - timedelta(days=1)).timestamp()
    return earlier if moment.timestamp() > last and earlier >= first else moment.timestamp()
