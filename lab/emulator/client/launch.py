"""Starting a lab's supervisor, entering its namespaces, and ending it: all from outside."""

import asyncio
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile

from lab.emulator.contract import Order
from lab.emulator.registry import LabFolder, claim, clear_stale, is_held
from lab.emulator.system.namespaces import allow_many_files, find_tool, isolated, tool
from lab.emulator.system.pidfd import open_process, send_signal
from lab.errors import BadInput, LabFailure
from lab.model.deployment import Deployment

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENDING_LIMIT = 60.0
_FILES, _FILES_PER_ROUTER = 64, 8
"""What the supervisor has open at most, with a host at every site."""

# /sys and /proc would still show the machine. Some containers forbid these mounts; the command runs all the same.
_OWN_VIEW = '{ "$1" -n -t sysfs sysfs /sys; "$1" -n -t proc proc /proc; } 2>/dev/null; shift; exec "$@"'


def launch(
    name: str, deployment: Deployment, lifetime: float | None, judge: str | None, variables: Mapping[str, str] = {}
) -> "subprocess.Popen[bytes]":
    """The lab's socket takes connections at once, and answers when the lab is built."""
    if sys.platform != "linux":
        raise LabFailure("a real lab needs Linux; use --sim")
    allow_many_files(_FILES + _FILES_PER_ROUTER * len(deployment.network.routers))
    command = [*isolated(), sys.executable, "-P", "-m", "lab.emulator.supervisor"]
    folder, lock = claim(name)
    with ExitStack() as files:
        files.enter_context(lock)
        logs = _make_logs(deployment.logs or folder.path / "logs")
        listener = files.enter_context(socket.socket(socket.AF_UNIX))
        with folder.socket() as address:
            listener.bind(address)
            Path(address).chmod(0o600)
        listener.listen()
        owner = open_process(os.getpid())
        files.callback(os.close, owner)
        inherited = lock.fileno(), listener.fileno(), owner
        order = files.enter_context(TemporaryFile(dir=folder.path))
        pickle.dump(Order(name, deployment, folder, logs, lifetime, judge, *inherited), order)
        order.seek(0)
        return subprocess.Popen(
            command,
            stdin=order,
            stdout=files.enter_context(folder.output.open("ab")),
            stderr=subprocess.STDOUT,
            pass_fds=inherited,
            cwd="/",
            env={**lab_environment(), **variables},
            start_new_session=True,  # Ctrl-C is for the client, which then ends the lab in good order
        )


def lab_environment() -> dict[str, str]:
    """With this process's own path, so that the daemons find the same schemes."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return {**os.environ, **_ONE_THREAD, "PYTHONPATH": path}


def _make_logs(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write logs to {folder}: {error.strerror}") from None
    return folder.absolute()


def entrance(supervisor: int, namespace: str, place: str = "sh") -> list[str]:
    """Goes before a command to run it in a router or a host. It joins the lab's PID namespace, so it ends with the lab.

    If the command cannot be run, the complaint begins with `place`.
    """
    theirs = Path(f"/proc/{supervisor}/ns")
    try:
        own_users = not (theirs / "user").samefile("/proc/self/ns/user")
    except FileNotFoundError:
        raise LabFailure("the lab is no longer up") from None
    user = [f"--user={theirs / 'user'}", "--preserve-credentials"] if own_users else []
    enter = [tool("nsenter"), *user, f"--pid={theirs / 'pid'}", f"--net={namespace}"]
    return [*enter, tool("unshare"), "--mount", tool("sh"), "-c", _OWN_VIEW, place, find_tool("mount") or "mount"]


class Handle:
    """Ends a lab without its help, so that a stuck one can be taken down too."""

    def __init__(self, folder: LabFolder, pid: int) -> None:
        """`pid` is the supervisor, or the process that it dies with."""
        self._lock = folder.lock.open("rb")
        self._output = folder.output.open("rb")
        self._process = open_process(pid)

    def last_words(self) -> str:
        self._output.seek(0)
        return self._output.read().decode(errors="replace").strip().rpartition("\n")[2]

    def aim_at(self, supervisor: int) -> None:
        """The kernel reports a supervisor's end only once every process of its lab has gone."""
        process = open_process(supervisor)
        os.close(self._process)
        self._process = process

    def _has_ended(self) -> bool:
        ended = select.poll()
        ended.register(self._process, select.POLLIN)
        return bool(ended.poll(0)) and not is_held(self._lock)

    async def end(self) -> None:
        with suppress(ProcessLookupError):
            send_signal(self._process, signal.SIGKILL)
        deadline = time.monotonic() + _ENDING_LIMIT
        while not self._has_ended():
            if time.monotonic() > deadline:
                raise LabFailure("the lab has not ended; is a command suspended in one of its routers?")
            await asyncio.sleep(0.01)
        clear_stale()

    def close(self) -> None:
        self._lock.close()
        self._output.close()
        os.close(self._process)
