"""People's own programs, run in a router or a host."""

import asyncio
import os
import shutil
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, CompletedProcess

from lab.emulator.system.pidfd import send_signal

_NOT_EXECUTABLE, _NOT_FOUND = 126, 127
"""As a shell has them."""
_REAPING = 1.0
"""Seconds for nsenter to collect its child."""


def place_name(router: str, host: bool) -> str:
    return f"the host of {router!r}" if host else f"the router {router!r}"


def refusal(program: str, place: str) -> tuple[int, str] | None:
    """The exit status and the complaint, if the program cannot be run. A lab shares the machine's files."""
    if shutil.which(program):
        return None
    if os.sep in program and Path(program).exists():
        return _NOT_EXECUTABLE, f"cannot run {program!r} in {place}: it is not an executable file"
    hint = "; for a whole shell line, use: sh -c 'LINE'" if " " in program else ""
    return _NOT_FOUND, f"cannot run {program!r} in {place}: no such program{hint}"


def end_program(pid: int, how: signal.Signals = signal.SIGKILL) -> None:
    """End what an entrance has started in a session of its own. `pid` is nsenter's, which stays outside the lab.

    Its child goes first. As an orphan it would be left to the machine's init, and the lab could not end until that
    had collected it, which in a container may be never.
    """
    deadline, children = time.monotonic() + _REAPING, Path(f"/proc/{pid}/task/{pid}/children")
    with suppress(OSError):
        for child in children.read_text().split():
            os.kill(int(child), how)
        while children.read_text() and time.monotonic() < deadline:
            time.sleep(0.002)
    with suppress(ProcessLookupError):
        os.killpg(pid, how)


def end_programs_in(namespace: str) -> None:
    """From inside the lab, of one of its own network namespaces. A program that was left there would keep it alive."""
    wanted = Path(namespace).stat()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is none of the lab's
            handle = os.open(process, os.O_RDONLY)
            try:
                if os.path.samestat(os.stat("ns/net", dir_fd=handle), wanted):
                    send_signal(handle, signal.SIGKILL)
            finally:
                os.close(handle)


async def run_program(entrance: Sequence[str], command: Sequence[str], place: str) -> CompletedProcess[str]:
    """If this is cancelled, the program ends too."""
    if refused := refusal(command[0], place):
        return CompletedProcess(command, refused[0], "", f"{refused[1]}\n")
    process = await asyncio.create_subprocess_exec(
        *entrance, *command, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, start_new_session=True
    )
    try:
        output, errors = (text.decode(errors="replace") for text in await process.communicate())
    except asyncio.CancelledError:
        end_program(process.pid)
        await process.wait()
        raise
    return CompletedProcess(command, await process.wait(), output, errors)
