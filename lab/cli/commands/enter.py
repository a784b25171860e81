"""`routerlab exec` and `shell`: run programs inside a router, or in the host at its site."""

import os
import re
import signal
import sys
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated, NoReturn, TypeVar

from typer import Argument, Exit, Option

from lab.cli.attach import attached
from lab.cli.options import LabArgument, RouterArgument
from lab.cli.output.terminal import complain, err
from lab.cli.signals import run_async
from lab.errors import BadInput
from lab.text import printable

if TYPE_CHECKING:
    from lab.emulator import Emulator
    from lab.model.network import Network

T = TypeVar("T")

_HostFlag = Annotated[bool, Option("--host", help="In the host at that router's site.")]


def exec_(
    lab: LabArgument,
    router: RouterArgument,
    command: Annotated[list[str], Argument(metavar="-- COMMAND...", help="A program and its arguments.")],
    host: _HostFlag = False,
) -> None:
    """Run a command inside a router, or in its host.

    Its input, output and exit status are passed on.
    """
    prefix = _entrance(lab, router, host)
    from lab.emulator.system.programs import place_name, refusal

    if refused := refusal(command[0], place_name(router, host)):
        status, complaint = refused
        complain(complaint)
        raise Exit(status)
    if not host:
        _note_command(lab, router, " ".join(command))
    _become([*prefix, *command], {})


def shell(
    lab: LabArgument,
    router: Annotated[str | None, Argument(metavar="[ROUTER]", help="Without one, Mininet's own CLI.")] = None,
    host: _HostFlag = False,
) -> None:
    """Open the shell of a router or its host, or Mininet's own CLI."""
    if router is None:
        if host:
            raise BadInput("--host needs a ROUTER, at whose site the host is")
        _mininet(lab)
        return
    prefix = _entrance(lab, router, host)
    if sys.stdin.isatty():
        place = f"the host of {router}" if host else router
        err.print(f"Inside {printable(place)}: try `ip -br link` or `ip route`. Leave with `exit`.", style="dim")
    # A shell expands its prompt, so the name in it keeps only harmless characters. Start-up files would replace it.
    prompt = f"{lab}:{re.sub(r'[^A-Za-z0-9_.,-]', '_', router)[:30]}{'_host' * host}# "
    program = ["/bin/bash", "--norc"] if os.access("/bin/bash", os.X_OK) else ["/bin/sh"]
    _become([*prefix, *program], {"PS1": prompt, "ROUTERLAB_LAB": lab, "ROUTERLAB_ROUTER": router})


def _mininet(lab: str) -> None:
    async def describe(emulator: "Emulator") -> "Network":
        return emulator.deployment.network

    network = _ask(lab, describe)
    from lab.emulator.client.console import run_console

    # Mininet's prompt takes any interruption for Ctrl-C, which ends a command and not the session.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, signal.SIG_DFL)
    run_console(
        network,
        lambda router, host: _entrance(lab, network.names[router], host),
        lambda: _ask(lab, lambda emulator: emulator.rate_scale()),
        lambda router, command: _note_command(lab, network.names[router], command),
    )


def _note_command(lab: str, router: str, command: str) -> None:
    """One that sets a link's interface down or up is a fault, and goes in the log."""
    from lab.experiment.by_hand import may_set_interface, note, steps_in

    async def note_steps(emulator: "Emulator") -> None:
        network = emulator.deployment.network
        for step in steps_in(command, network.router_id(router), network):
            await note(emulator, step)

    if may_set_interface(command):
        _ask(lab, note_steps)


def _entrance(lab: str, router: str, host: bool) -> list[str]:
    async def enter(emulator: "Emulator") -> list[str]:
        index = emulator.deployment.network.router_id(router)
        return await emulator.enter_host(index) if host else emulator.enter(index)

    return _ask(lab, enter)


def _ask(lab: str, question: Callable[["Emulator"], Awaitable[T]]) -> T:
    async def ask() -> T:
        async with attached(lab) as emulator:
            return await question(emulator)

    return run_async(ask())


def _become(command: list[str], environment: dict[str, str]) -> NoReturn:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and a program would inherit that.
    os.execvpe(command[0], command, os.environ | environment)
