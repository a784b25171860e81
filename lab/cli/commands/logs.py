"""`routerlab logs`: every router's log, merged by time."""

import heapq
import json
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lab.cli.options import JsonFlag
from lab.cli.output.terminal import notice, out
from lab.cli.signals import Signalled
from lab.errors import BadInput, suggestion
from lab.logs.files import LAB_FILE, Head, LogReader, Record, by_time, find_logs
from lab.logs.filter import LinkFilter, LogFilter, event_matches, parse_level, parse_time
from lab.logs.lines import LAB, UPKEEP, LineFormat, lab_records
from lab.logs.story import from_result, result_beside
from lab.model.result import FILE_NAME, Result
from lab.text import count

_POLL = 0.1


def logs(
    where: Annotated[str, Argument(metavar="LAB|DIR", help="A lab that is up, or the folder of a run.")],
    follow: Annotated[bool, Option("--follow", "-f", help="Go on until the lab goes down or the run ends.")] = False,
    routers: Annotated[list[str] | None, Option("--router", metavar="R", help="Only this router; repeatable.")] = None,
    link: Annotated[
        tuple[str, str] | None, Option("--link", metavar="A B", help="Only the link between these two routers.")
    ] = None,
    events: Annotated[
        list[str] | None, Option("--event", metavar="GLOB", help="Only such events, as 'link.*'; repeatable.")
    ] = None,
    level: Annotated[str | None, Option("--level", metavar="L", help="At least debug, info, warning or error.")] = None,
    since: Annotated[
        str | None, Option("--since", metavar="T", help="From a time in seconds, an age (30s, 5m) or a time of day.")
    ] = None,
    until: Annotated[str | None, Option("--until", metavar="T", help="Up to such a time.")] = None,
    result_time: Annotated[
        bool, Option("--result-time", help="Count seconds from the first convergence, as scenarios and `trace` do.")
    ] = False,
    tail: Annotated[int | None, Option("--tail", "-n", metavar="N", min=0, help="Only the last N lines.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read the routers' logs, merged by time.

    To see why links slept and woke:  routerlab logs LAB --event 'link.*'

    To see why routes changed:  routerlab logs LAB --event route

    To see why one link is awake:  routerlab logs LAB --link A B
    """
    source = _find(where)
    reader = LogReader(source.folder)
    lines = reader.scan()
    names = {head.router for head in lines.heads}
    origin = _origin(lines.heads) if result_time else None
    span = _span(lines.heads, source)
    start = -math.inf if since is None else parse_time(since, "--since", *span, origin)
    end = math.inf if until is None else parse_time(until, "--until", *span, origin)
    least = parse_level(level or "debug")
    shows_upkeep = as_json or events or (level and least == "debug")
    wanted = LogFilter(routers or (), events or (), least, start, hidden=() if shows_upkeep else UPKEEP, until=end)
    result = result_beside(source.folder)
    own = [] if as_json or result is None else _lab_lines(source.folder, result, link)
    seen = {head.event for head in lines.heads} | {record["event"] for record in own} if events else set()
    _check_names(seen, names, [*(routers or ()), *(link or ())], events or (), growing=follow)
    select = LinkFilter(*link, _between(result, link) if result else ()).select if link else list
    records: Iterable[Record]
    if link:  # Any line may tell which interfaces are this link's.
        records = select(lines.records(lambda head: head.router in (LAB, *link) and head.event not in UPKEEP))
        _check_link(link, result, [record for record in records if record["router"] != LAB], growing=follow)
    else:
        records = lines.stream(wanted.takes, tail)
    color = bool(out.color_system) and not out.no_color
    spell = json.dumps if as_json else LineFormat(routers or [LAB, *(link or names)], color, origin or 0.0)

    def write(chosen: Iterable[Record]) -> None:
        sys.stdout.writelines(f"{spell(record)}\n" for record in chosen)
        sys.stdout.flush()

    chosen = filter(wanted, heapq.merge(sorted(own, key=by_time), records, key=by_time))
    write(chosen if tail is None else deque(chosen, min(tail, sys.maxsize)))
    if follow:
        with suppress(Signalled):
            for batch in _follow(reader, source.growing):
                write(list(filter(wanted, select(batch))))
    if reader.damaged:
        notice(f"passed over {count(reader.damaged, 'damaged line')}")


@dataclass(frozen=True)
class _Source:
    folder: Path
    growing: Callable[[], bool]
    is_lab: bool = False


def _find(where: str) -> _Source:
    """A lab's name has no slash, so `./name` is always a folder."""
    known: dict[str, Path] = {}
    if "/" not in where and sys.platform == "linux":
        from lab.emulator.registry import lab_folder, labs

        known = {lab.name: lab.logs for lab in labs()}
        if where in known:
            return _Source(known[where], lab_folder(where).is_alive, is_lab=True)
    path = Path(where)
    if path.is_file():
        raise BadInput(f"{where} is a file; name the folder of a run, or a lab")
    if not path.is_dir():
        near = [*known, *(str(sibling) for sibling in path.parent.glob("*") if sibling.is_dir())]
        raise BadInput(f"{where!r} is neither a lab that is up nor a folder{suggestion(where, near)}")
    folder = find_logs(path)
    return _Source(folder, lambda: folder.exists() and not (folder.parent / FILE_NAME).exists())


def _check_names(
    seen: set[str], names: set[str], routers: Collection[str], events: Collection[str], growing: bool
) -> None:
    for router in routers:
        if names and router not in names:
            raise BadInput(f"unknown router {router!r}{suggestion(router, names)}")
    for glob in events:
        if not any(event_matches(event, glob) for event in seen):
            notice(f"no event matches {glob!r}{' yet' if growing else ''}{suggestion(glob, seen)}")


def _origin(heads: Sequence[Head]) -> float:
    origin = next((head.time for head in heads if head.event == "network.converged" and head.router == LAB), None)
    if origin is None:
        raise BadInput("--result-time needs a lab that has converged, and logs of version 0.2 or later")
    return origin


def _span(heads: Sequence[Head], source: _Source) -> tuple[float, float]:
    times = [head.time for head in heads] or [time.time()]
    return min(times), time.time() if source.is_lab else max(times)


def _check_link(link: tuple[str, str], result: Result | None, records: list[Record], growing: bool) -> None:
    first, second = link
    if first == second or (result and not _between(result, link)):
        raise BadInput(f"there is no link between {first!r} and {second!r}")
    if not records:
        notice(f"the logs tell of no link between {first!r} and {second!r}{' yet' if growing else ''}")


def _between(result: Result, ends: tuple[str, str]) -> set[int]:
    return {index for index, link in enumerate(result.network.links) if set(link.ends) == set(ends)}


def _lab_lines(logs: Path, result: Result, link: tuple[str, str] | None) -> list[Record]:
    """A link's story takes in what was done to it or to its routers, and what was done to the whole network."""
    if link is None:
        return from_result(logs, result)
    links = _between(result, link)
    elsewhere = {
        (fault.time, fault.description)
        for fault in result.faults
        if (links.isdisjoint(fault.links) if fault.links else set(link).isdisjoint(fault.routers))
    }
    untold = [] if (logs / LAB_FILE).exists() else result.timeline
    steps = [step for step in untold if (step.time, step.description) not in elsewhere]
    return lab_records(result.origin, steps, [found for found in result.violations if set(link) <= set(found.routers)])


def _follow(reader: LogReader, growing: Callable[[], bool]) -> Iterator[list[Record]]:
    """A record waits one round, for any earlier one that another router was still writing."""
    waiting: list[Record] = []
    while growing():
        time.sleep(_POLL)
        horizon = waiting[-1]["time"] if waiting else -float("inf")
        merged = sorted([*waiting, *reader.read()], key=by_time)
        waiting = [record for record in merged if record["time"] > horizon]
        yield merged[: len(merged) - len(waiting)]
    yield sorted([*waiting, *reader.read()], key=by_time)
