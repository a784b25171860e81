"""`routerlab view`: a lab that is up, or a finished run, in the browser."""

import asyncio
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lab.cli.attach import attached, is_folder
from lab.cli.output.terminal import err, notice
from lab.cli.signals import Signalled, run_async

if TYPE_CHECKING:
    from lab.view.subject import Subject

_FAREWELL = 0.5
"""Seconds for the open pages to hear that the lab has ended."""


def view(
    where: Annotated[str, Argument(metavar="LAB|DIR", help="A lab that is up, or the folder of a finished run.")],
    port: Annotated[int, Option("--port", metavar="N", min=0, max=65535, help="[default: any that is free]")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Watch and change a lab in the browser, or replay a run.

    The first line of output is the page's address. It works only on this machine, and only with its token. Ctrl-C ends
    the view and leaves the lab up.
    """
    with suppress(Signalled):
        run_async((_replay if is_folder(where) else _follow)(where, port, not no_browser))


async def _follow(lab: str, port: int, opens_browser: bool) -> None:
    from lab.view.live import RunningLab

    async with attached(lab) as emulator:
        subject = RunningLab(emulator)
        await subject.start()
        async with _published(subject, port, opens_browser):
            await subject.follow()
            notice(f"{lab} has gone down")
            await asyncio.sleep(_FAREWELL)


async def _replay(folder: str, port: int, opens_browser: bool) -> None:
    from lab.view.replay import FinishedRun

    async with _published(FinishedRun(Path(folder)), port, opens_browser):
        await asyncio.Event().wait()


@asynccontextmanager
async def _published(subject: "Subject", port: int, opens_browser: bool) -> AsyncIterator[None]:
    from lab.view.server import serving

    async with serving(subject, port) as addresses:
        print(addresses.page, flush=True)
        err.print("Open that address in a browser on this machine. Ctrl-C ends the view.", style="dim")
        if opens_browser:  # in a thread, as some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[addresses.once], daemon=True).start()
        yield
