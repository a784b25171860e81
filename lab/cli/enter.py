"""`routerlab exec` and `shell`: run programs inside a router."""

import os
import re
import shutil
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Argument, Exit

from lab.cli.attach import attached
from lab.cli.options import LabArgument, RouterArgument
from lab.cli.signals import run_async
from lab.cli.terminal import complain, err
from lab.text import printable

_NOT_FOUND = 127
"""As a shell has it."""


def exec_(
    lab: LabArgument,
    router: RouterArgument,
    command: Annotated[list[str], Argument(metavar="-- COMMAND...", help="A program and its arguments.")],
) -> None:
    """Run a command inside a router.

    Its input, output and exit status are passed on.
    """
    prefix = run_async(_entrance(lab, router))
    if not shutil.which(command[0]) and not Path(command[0]).exists():
        hint = "; for a whole shell line, use: sh -c 'LINE'" if " " in command[0] else ""
        complain(f"{command[0]!r}: no such program{hint}")
        raise Exit(_NOT_FOUND)
    _become([*prefix, *command], {})


def shell(
    lab: LabArgument,
    router: Annotated[str | None, Argument(metavar="[ROUTER]", help="Without one, Mininet's own CLI.")] = None,
) -> None:
    """Open a router's shell, or Mininet's own CLI."""
    if router is None:
        _mininet(lab)
        return
    prefix = run_async(_entrance(lab, router))
    if sys.stdin.isatty():
        err.print(f"Inside {printable(router)}: try `ip -br link` or `ip route`. Leave with `exit`.", style="dim")
    # A shell expands its prompt, so the name in it keeps only harmless characters. Start-up files would replace it.
    prompt = f"{lab}:{re.sub(r'[^A-Za-z0-9_.,-]', '_', router)[:30]}# "
    program = ["/bin/bash", "--norc"] if os.access("/bin/bash", os.X_OK) else ["/bin/sh"]
    _become([*prefix, *program], {"PS1": prompt, "ROUTERLAB_LAB": lab, "ROUTERLAB_ROUTER": router})


def _mininet(lab: str) -> None:
    async def open_cli() -> None:
        async with attached(lab) as emulator:
            # At Mininet's prompt Ctrl-C interrupts a command, not the session.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            emulator.mininet_cli()

    run_async(open_cli())


async def _entrance(lab: str, router: str) -> list[str]:
    async with attached(lab) as emulator:
        return emulator.enter(emulator.deployment.network.router_id(router))


def _become(command: list[str], environment: dict[str, str]) -> NoReturn:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and a program would inherit that.
    os.execvpe(command[0], command, os.environ | environment)
