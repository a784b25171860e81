"""`routerlab apply`: make a lab that is up match an edited network or scheme."""

import asyncio
import fcntl
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lab.cli.attach import attached
from lab.cli.options import JsonFlag, LabArgument, parse_pairs
from lab.cli.output.terminal import err, notice, print_json, say
from lab.cli.signals import defer_signals
from lab.errors import BadInput, LabFailure

if TYPE_CHECKING:
    from lab.emulator import Emulator
    from lab.experiment.changes.request import ChangeRequest
    from lab.model.deployment import Deployment


def apply(
    lab: LabArgument,
    network: Annotated[str | None, Argument(metavar="[NETWORK]", help="The network that the lab should have.")] = None,
    scheme: Annotated[
        str | None, Option("--scheme", metavar="S", help="A scheme's name, or ./FILE.py[:Class].")
    ] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter of the scheme; repeatable.")
    ] = None,
    log_level: Annotated[str | None, Option("--log-level", metavar="L", help="debug, info, warning or error.")] = None,
    router: Annotated[
        str | None, Option("--router", metavar="R", help="Give the scheme, parameters and log level to R alone.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print what would change.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Change a lab that is up, with no restart and no loss.

    Prints the changes, and returns when they have taken effect. Links and routers are drained before they are removed.
    A scheme's own file is read again. With nothing but LAB, so is the network's.
    """
    from lab.experiment.changes.request import ChangeRequest

    request = ChangeRequest(None, scheme, parse_pairs("--set", settings), log_level, router)

    async def change() -> None:
        async with attached(lab) as emulator:
            with _only_one_at_a_time(lab):
                await _change(emulator, request, network, dry_run, as_json)

    with defer_signals():  # A first Ctrl-C lets the change finish.
        asyncio.run(change())


async def _change(
    emulator: "Emulator", request: "ChangeRequest", network: str | None, dry_run: bool, as_json: bool
) -> None:
    import msgspec

    from lab.experiment.changes.planned import check_change
    from lab.experiment.changes.request import revise
    from lab.experiment.settings import read_settings, write_settings
    from lab.logs.lab_log import LabLog

    settings = read_settings(emulator.lab)
    if (source := settings.source) is None:
        raise BadInput(f"{emulator.lab} belongs to a run or a test; only a lab from `routerlab up` can be changed")
    if network is not None:
        source = msgspec.structs.replace(source, network=network, folder=str(Path.cwd()))
    if network is not None or not request.names_settings:
        request = replace(request, network=source.options)
    await emulator.outline()  # Another change may have ended since this client attached.
    with chdir(source.folder) if request.network and network is None else nullcontext():
        wanted, changes, notices = revise(emulator.deployment, request, settings.power)
    await check_change(emulator, wanted)
    for text in notices:
        notice(text)
    if as_json:
        print_json({"changes": changes})
    else:
        for line in changes or ["nothing to change"]:
            say(line)
    if not dry_run:
        write_settings(emulator.lab, msgspec.structs.replace(settings, source=source))
        LabLog(emulator.logs).changes(emulator.now, changes, wanted, by_hand=True)
        await _carry_out(emulator, wanted)


async def _carry_out(emulator: "Emulator", wanted: "Deployment") -> None:
    from lab.experiment.changes.planned import PlannedChange
    from lab.judge.client import read_verdict

    known = (await read_verdict(emulator)).problems
    change = PlannedChange(emulator, emulator.sleep)
    with err.status("applying"):
        await change.carry_out(wanted)
    judged = [problem for problem in (await read_verdict(emulator)).problems if problem not in known]
    if new := judged or await change.crashes():
        raise LabFailure(f"the change is made, but {'; '.join(new)}")


@contextmanager
def _only_one_at_a_time(lab: str) -> Iterator[None]:
    from lab.emulator.registry import lab_folder

    with (lab_folder(lab).path / "changing").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
