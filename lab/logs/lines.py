"""Log records as lines for people."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from lab.logs.files import LAB as LAB
from lab.logs.files import Record
from lab.model.result import Happening, Violation
from lab.text import brief, printable

UPKEEP = frozenset({"backup.changed", "label.changed", "lab.observed"})
"""They serve to rebuild the routes at any moment, and would bury the story. People see them only on request."""

_WALL_CLOCK = range(10**9, 10**11)
"""Daemons count from 1970; the simulator from its start."""
_FIXED = ("time", "router", "level", "event", "neighbor", "interface", "reason", "cause", "traceback")
_LEVEL_STYLES = {"debug": "2", "warning": "33", "error": "1;31"}
_EVENT_STYLES = {"link.asleep": "1;34", "link.waking": "1;32", "link.awake": "32"}
_WIDEST_NAME = 24


def is_wall_clock(seconds: float) -> bool:
    return _WALL_CLOCK.start <= seconds < _WALL_CLOCK.stop


class LineFormat:
    """time, router, level and event in columns; then the link, the other fields, and last the reason."""

    def __init__(self, routers: Iterable[str], color: bool = False, origin: float = 0.0) -> None:
        """Times count from `origin`."""
        self._origin = origin
        self._width = min(max((len(name) for name in routers), default=0), _WIDEST_NAME)
        self._color = color
        self._head = cache(self._columns)

    def __call__(self, record: Record) -> str:
        when = self._paint(clock(record["time"] - self._origin), "2")
        head = self._head(record["router"], record["level"], record["event"])
        story = self._paint(details(record), "2" if record["level"] == "debug" else "")
        line = f"{when} {head} {story}".rstrip()
        if "traceback" not in record:
            return line
        return "\n".join([line, *(f"    {printable(each)}" for each in str(record["traceback"]).splitlines())])

    def _columns(self, router: str, level: str, event: str) -> str:
        columns = [
            self._paint(f"{router:{self._width}}", "36"),
            self._paint(f"{level:7}", _LEVEL_STYLES.get(level, "")),
            self._paint(f"{event:17}", _EVENT_STYLES.get(event) or _LEVEL_STYLES.get(level, "")),
        ]
        return " ".join(columns)

    def _paint(self, text: str, style: str) -> str:
        text = printable(text)
        return f"\x1b[{style}m{text}\x1b[0m" if self._color and style and text else text


def clock(seconds: float) -> str:
    if is_wall_clock(seconds):
        return f"{time.strftime('%H:%M:%S', time.localtime(seconds))}.{int(seconds % 1 * 1000):03}"
    return f"{seconds:9.3f}"


def details(record: Record) -> str:
    if spell := _SPELLINGS.get(record["event"]):
        with suppress(KeyError, TypeError, ValueError, AttributeError, ArithmeticError):  # A scheme may use any name.
            return spell(record)
    if record["router"] == LAB and "reason" in record:
        return str(record["reason"])
    direction = (
        "from" if record["event"].endswith(".received") else "with" if record["event"] == "scheme.dropped" else "to"
    )
    words = [f"{direction} {record['neighbor']}"] if record.get("neighbor") is not None else []
    if record.get("interface") is not None:
        words.append(f"on {record['interface']}")
    if fields := {key: value for key, value in record.items() if key not in _FIXED and value not in ({}, None)}:
        words.append(brief(fields))
    return ": ".join(part for part in (" ".join(words), str(record.get("reason") or record.get("cause") or "")) if part)


def _moves(entries: Iterable[Mapping[str, Any]]) -> str:
    """Destinations that move alike are named together."""
    alike = defaultdict(list)
    for entry in entries:
        table = " (entering)" if entry.get("table") == "ingress" else ""
        new, old = _new_way(entry), _next_hops(entry["old"])
        if new == old and entry.get("interfaces"):  # It has moved between parallel links, or off a backup.
            new += f" on {' + '.join(dict.fromkeys(entry['interfaces']))}"
        alike[f"now {new}{table}, was {old}"].append(str(entry["destination"]))
    return "; ".join(f"for {', '.join(destinations)} {move}" for move, destinations in alike.items())


def _new_way(entry: Mapping[str, Any]) -> str:
    """Explicit paths and parallel links that lead to one neighbor are added up."""
    hops = entry["new"]
    weights: Counter[str] = Counter()
    for hop, weight in zip(hops, entry.get("weights") or [1] * len(hops), strict=True):
        weights[hop] += weight
    if len(set(weights.values())) > 1:
        hops = [f"{hop} {weight / weights.total():.0%}" for hop, weight in weights.items()]
    if hops and entry.get("interfaces") == []:
        return f"{_next_hops(hops)} ({'bypass' if entry.get('bypass') else 'alternate'})"
    return _next_hops(hops)


def _next_hops(neighbors: Iterable[object]) -> str:
    return f"via {names}" if (names := " + ".join(dict.fromkeys(map(str, neighbors)))) else "none"


_SPELLINGS: dict[str, Callable[[Record], str]] = {
    "route.changed": lambda record: f"{_moves(record['routes'])}: {record['cause']}",
    "speed.assigned": lambda record: f"ENH {_moves(record['destinations'])}",
    "network.converged": lambda record: f"{record['seconds']:.3f} s {record['reason']}",
    "daemon.output": lambda record: str(record["text"]),
}


def lab_records(origin: float, timeline: Iterable[Happening], violations: Iterable[Violation]) -> list[Record]:
    """The faults that the lab made and the violations that it found, to be read among the routers' own records."""

    def record(at: float, level: str, event: str, text: str) -> Record:
        return {"time": origin + at, "router": LAB, "level": level, "event": event, "reason": text}

    steps = [step for step in timeline if step.kind not in ("asleep", "awake")]
    return [
        *(record(step.time, "info", f"lab.{step.kind}", step.description) for step in steps),
        *(record(found.time, "error", "lab.violation", f"{found.rule}: {found.message}") for found in violations),
    ]
