"""`routerlab up`, `down` and `ls`: labs that stay."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from lab.cli.attach import require_linux
from lab.cli.commands.status import describe_scale
from lab.cli.options import JsonFlag, duration, require_positive, with_options_except
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import err, notice, print_json, print_table, table
from lab.cli.signals import run_async
from lab.errors import BadInput
from lab.text import count, printable

if TYPE_CHECKING:
    from lab.experiment.options import Experiment, Options

_State = dict[str, Any]


@with_options_except("sim", "scenario", "warm_up")
def up(
    options: "Options",
    name: Annotated[str | None, Option("--name", metavar="LAB", help="[default: after the network]")] = None,
    lifetime: Annotated[float | None, duration("--lifetime", "Go down after this long.")] = None,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Keep the logs here, to outlive the lab.")] = None,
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
    logs = fresh_folder(out, "up", ["logs"]).resolve() / "logs" if out else None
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
    from lab.experiment.fault_injector import FaultInjector
    from lab.experiment.settings import start_lab

    emulator = Emulator(experiment.deployment(logs), name, lifetime)
    injector = FaultInjector(emulator)
    try:
        await start_lab(emulator, experiment)
        await injector.converge()
        await emulator.replay(experiment.traffic, experiment.step)
        state = await emulator.status()
        await emulator.detach()
    except BaseException:
        await emulator.stop()
        raise
    return state


def down(names: Annotated[list[str], Argument(metavar="LAB...", help="Labs that are up: see `routerlab ls`.")]) -> None:
    """Take a lab down, and leave nothing behind."""
    require_linux()
    from lab.emulator import find_lab, take_down

    for lab in [find_lab(name) for name in dict.fromkeys(names)]:
        run_async(take_down(lab.name))
        err.print(f"{lab.name} is down")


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
