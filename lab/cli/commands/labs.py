"""`routerlab up`, `down` and `ls`: labs that stay."""

import asyncio
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from lab.cli.attach import attached, require_linux
from lab.cli.commands.status import describe_scale, judged_status
from lab.cli.options import JsonFlag, duration, require_positive, with_options_except
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import err, notice, print_json, print_table, table
from lab.cli.signals import run_async
from lab.errors import BadInput, LabFailure
from lab.text import count, printable

if TYPE_CHECKING:
    from lab.emulator import Emulator
    from lab.emulator.registry import LabInfo
    from lab.experiment.options import Experiment, Options

_State = dict[str, Any]
_FIRST_ANSWER, _LAST_ANSWER = 3.0, 120.0
"""Seconds that `down` waits for a sign of life, and for the run to be written."""


@with_options_except("sim", "scenario", "warm_up")
def up(
    options: "Options",
    name: Annotated[str | None, Option("--name", metavar="LAB", help="[default: after the network]")] = None,
    lifetime: Annotated[float | None, duration("--lifetime", "Go down after this long.")] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Where the logs go, and in the end the run.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Start a lab that stays, and print its name.

    Returns once every router reaches every other. The traffic plays in a loop; --traffic none sends nothing.
    """
    require_linux()
    from lab.emulator import check_name
    from lab.experiment.options import prepare

    require_positive("--lifetime", lifetime)
    if name is not None:
        check_name(name)
    experiment = prepare(options)
    for text in experiment.notices:
        notice(text)
    logs = fresh_folder(out, "up").resolve() / "logs" if out else None
    with err.status("starting"):
        state = run_async(_bring_up(experiment, name, lifetime, logs))
    for text in state["notices"]:
        notice(text)
    name = state["name"]
    size = f"{count(len(state['routers']), 'router')}, {count(len(state['links']), 'link')}"
    err.print(f"{name} is up: {size}, scheme {printable(options.scheme)}.")
    err.print(f"{describe_scale(state)}\nEnd it with: routerlab down {name}")
    if as_json:
        print_json(state)
    elif not sys.stdout.isatty():
        print(name)


async def _bring_up(experiment: "Experiment", name: str | None, lifetime: float | None, logs: Path | None) -> _State:
    from lab.emulator.registry import fresh_name

    if name is None:
        name = fresh_name(experiment.network.name)
        with suppress(BadInput):  # The name without its random ending is taken.
            return await _start(experiment, name.rpartition("-")[0], lifetime, logs)
    return await _start(experiment, name, lifetime, logs)


async def _start(experiment: "Experiment", name: str, lifetime: float | None, logs: Path | None) -> _State:
    from lab.emulator import Emulator
    from lab.experiment.settings import Source, start_lab
    from lab.judge.client import JUDGE, begin_judging

    emulator = Emulator(experiment.deployment(logs), name, lifetime, JUDGE)
    out = logs.parent if logs else None
    try:
        await start_lab(emulator, experiment, Source.of(experiment.options), out)
        await begin_judging(emulator, experiment, out)
        state = await judged_status(emulator)
        await emulator.detach()
    except BaseException:
        await emulator.stop()
        raise
    return state


def down(
    names: Annotated[list[str], Argument(metavar="LAB...", help="Labs that are up: see `routerlab ls`.")],
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="For the run.  [default: that of `up`, or under runs/]")
    ] = None,
) -> None:
    """Take a lab down, and leave only the folder of its run.

    That holds what `routerlab run` writes: the result, the report, the logs and the routers' last state.
    """
    require_linux()
    from lab.emulator import find_lab

    found = [find_lab(name) for name in dict.fromkeys(names)]
    if out and len(found) > 1:
        raise BadInput("--out takes the run of one lab; take them down one at a time")
    for lab in found:
        folder = run_async(_take_down(lab, out))
        err.print(f"{lab.name} is down")
        if folder:
            _report(folder)


async def _take_down(lab: "LabInfo", out: Path | None) -> Path | None:
    """Returns the folder of its run, if it has left one. A bad `out` leaves the lab up."""
    from lab.emulator import take_down

    folder = None
    try:
        async with asyncio.timeout(_FIRST_ANSWER) as patience, attached(lab.name) as emulator:
            patience.reschedule(asyncio.get_running_loop().time() + _LAST_ANSWER)
            if emulator.is_judged:
                folder = await _save_run(emulator, lab, out)
    except (LabFailure, TimeoutError, OSError) as error:
        notice(f"{lab.name} leaves no result: {str(error) or 'it does not answer'}")
    with suppress(BadInput):  # It has just gone down by itself.
        await take_down(lab.name)
    return folder


async def _save_run(emulator: "Emulator", lab: "LabInfo", out: Path | None) -> Path:
    from lab.judge.client import close_the_books

    folder = _run_folder(lab, out)
    try:
        await close_the_books(emulator, folder.resolve())
    finally:
        if lab.logs != folder.resolve() / "logs":
            shutil.copytree(lab.logs, folder / "logs")
    return folder


def _run_folder(lab: "LabInfo", out: Path | None) -> Path:
    from lab.experiment.settings import read_settings

    if (kept := read_settings(lab.name).out) and (out is None or out.resolve() == Path(kept)):
        return Path(kept)
    try:
        return fresh_folder(out, lab.name)
    except BadInput as error:
        if out:
            raise
        raise LabFailure(str(error)) from None  # Nobody has asked for that folder, so the lab goes down without it.


def _report(folder: Path) -> None:
    from lab.model.result_reader import read_result
    from lab.report import write_report

    write_report(folder)
    for problem in read_result(folder).problems:
        err.print(printable(problem), style="red")
    err.print(f"Its run is in {printable(str(folder))}")


def ls(as_json: JsonFlag = False) -> None:
    """List the labs that are up."""
    require_linux()
    from lab.emulator import labs

    found, now = labs(), time.time()
    if as_json:
        print_json([vars(lab) | {"logs": str(lab.logs)} for lab in found])
    elif not found:
        err.print("No lab is up. Start one with: routerlab up abilene")
    else:
        rows = table("lab", "network", "scheme", ">routers", ">links", ">up for", ">ends in")
        for lab in found:
            times = _duration(now - lab.started), _duration(lab.expires - now) if lab.expires else "-"
            rows.add_row(lab.name, printable(lab.network), lab.scheme, str(lab.routers), str(lab.links), *times)
        print_table(rows)


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
