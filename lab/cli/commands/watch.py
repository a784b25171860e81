"""`routerlab watch`: a live view of a lab's links, their load and the watts that they draw."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any

from rich.console import Group, RenderableType
from rich.text import Text
from typer import Option

from lab.cli.attach import attached
from lab.cli.commands.status import link_state, tally
from lab.cli.options import LabArgument, duration, require_positive
from lab.cli.output.terminal import notice, out, print_table, table
from lab.cli.signals import Signalled, run_async
from lab.errors import LabFailure
from lab.text import printable

if TYPE_CHECKING:
    from rich.table import Table

    from lab.emulator import Emulator

_Frame = dict[str, Any]

_DYING = 0.5
"""Seconds from when a lab stops answering until it is seen to be gone."""
_BAR = 12
_EVENTS = 5
_CHANGES = {"link.asleep": "sleeps", "link.waking": "wakes", "link.failed": "fails"}


def watch(
    lab: LabArgument,
    interval: Annotated[float, duration("--interval", "Between readings.")] = 1.0,
    readings: Annotated[int | None, Option("--count", "-c", metavar="N", min=1, help="Stop after N readings.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print each reading as one line of JSON.")] = False,
) -> None:
    """Watch links, load and watts as they change.

    Load comes from the kernels' counters. Ctrl-C ends the view and leaves the lab up.
    """
    require_positive("--interval", interval)

    async def view() -> None:
        async with attached(lab) as emulator:
            frames = _frames(emulator, interval, readings)
            if out.is_terminal and not (as_json or readings):
                await _animate(emulator, frames)
                return
            async for frame in frames:
                if as_json:
                    print(json.dumps(frame), flush=True)
                else:
                    out.print(*_headlines(frame), sep="\n")
                    print_table(_links(frame["links"]))

    with suppress(Signalled):
        run_async(view())


async def _frames(emulator: "Emulator", interval: float, readings: int | None) -> AsyncIterator[_Frame]:
    from lab.emulator.registry import lab_folder
    from lab.experiment.settings import read_settings

    power = read_settings(emulator.lab).power
    before, taken = await emulator.counters(), 0
    while readings is None or taken < readings:
        try:
            await emulator.sleep(interval)
            network = emulator.deployment.network
            status, after = await emulator.status(), await emulator.counters()
        except LabFailure:
            await asyncio.sleep(_DYING)
            if lab_folder(emulator.lab).is_alive():
                raise
            notice(f"{emulator.lab} has gone down")
            return
        if network is not emulator.deployment.network:  # It has just been changed.
            continue
        seconds = after.time - before.time
        load = (after.carried_since(before) / seconds)[sorted(network.present.links)]
        network = network.compact()
        asleep = [index for index, link in enumerate(status["links"]) if link["state"] == "asleep"]
        yield {
            "time": after.time,
            "name": emulator.lab,
            "scheme": status["scheme"],
            "watts": power.draw(network, asleep, load).cards,
            "watts_all_awake": power.draw(network, (), load).cards,
            "offered": (after.offered - before.offered) / seconds,
            "delivered": (after.delivered - before.delivered) / seconds,
            "stopped": [router["name"] for router in status["routers"] if router["pid"] is None],
            "links": [
                state | {"load": rates, "utilization": max(rates) / link.capacity}
                for state, link, rates in zip(status["links"], network.links, load.tolist(), strict=True)
            ],
        }
        before, taken = after, taken + 1


async def _animate(emulator: "Emulator", frames: AsyncIterator[_Frame]) -> None:
    from rich.live import Live

    from lab.logs.files import LogReader

    reader = LogReader(emulator.logs)
    changes: dict[frozenset[str], dict[str, Any]] = {}
    with Live(Text("measuring…", "dim"), console=out, auto_refresh=False, vertical_overflow="crop") as live:
        async for frame in frames:
            for record in reader.read():
                if record["event"] in _CHANGES:  # Both ends tell of a change, and one line is enough.
                    changes[frozenset((record["router"], record["neighbor"]))] = record
            latest = sorted(changes.values(), key=itemgetter("time"))[-_EVENTS:]
            live.update(_screen(frame, [_change(record) for record in latest], out.height), refresh=True)


def _change(record: dict[str, Any]) -> Text:
    what = f"{record['router']}–{record['neighbor']} {_CHANGES[record['event']]}: {record['reason']}"
    return Text.assemble((time.strftime("%H:%M:%S ", time.localtime(record["time"])), "dim"), printable(what))


def _screen(frame: _Frame, events: list[Text], height: int) -> RenderableType:
    headlines, links = _headlines(frame), frame["links"]
    room = max(1, height - len(headlines) - 4)
    footer = events[-max(2, room - len(links)) :]
    room = max(1, room - len(footer))
    if len(links) > room:
        links = sorted(links, key=lambda link: (link["state"] in ("awake", "asleep"), -link["utilization"]))[:room]
        footer.insert(0, Text(f"and {len(frame['links']) - room} quieter links", "dim"))
    else:
        footer.insert(0, Text())
    for line in (*headlines, *footer):
        line.no_wrap, line.overflow = True, "ellipsis"
    rows = _links(links)
    rows.columns[0].max_width = max(12, out.width - 58)
    for column in rows.columns:
        column.no_wrap, column.overflow = True, "ellipsis"
    return Group(*headlines, Text(), rows, *footer)


def _headlines(frame: _Frame) -> list[Text]:
    watts, awake = frame["watts"], frame["watts_all_awake"]
    saving = f", {1 - watts / awake:.1%} saved" if watts < awake else ""
    lines = [
        Text(f"{frame['name']}: scheme {frame['scheme']}, {tally(frame['links'])}", "bold"),
        Text(f"{watts:,.0f} W against {awake:,.0f} W with every link awake{saving}"),
        Text(f"{frame['offered']:,.0f} Mbit/s offered, {frame['delivered']:,.0f} delivered"),
    ]
    if frame["stopped"]:
        lines.append(Text(printable(f"no daemon: {', '.join(frame['stopped'])}"), "bold red"))
    return lines


def _links(links: list[dict[str, Any]]) -> "Table":
    rows = table("link", "state", ">Mbit/s →", ">Mbit/s ←", "utilization")
    for link in links:
        share = link["utilization"]
        filled = min(_BAR, round(share * _BAR))
        color = "red" if share > 0.9 else "yellow" if share > 0.5 else "green"
        bar = Text.assemble(("█" * filled, color), ("·" * (_BAR - filled), "dim"), f"{share:5.0%}")
        rates = [Text(f"{rate:,.1f}") for rate in link["load"]]
        busy = share > 0 or link["state"] == "awake"
        rows.add_row(printable("–".join(link["ends"])), link_state(link), *([*rates, bar] if busy else []))
    return rows
