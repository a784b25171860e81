"""Linux namespaces, and the commands that configure them.

A namespace here has no name and no mount: it lives as long as a process holds it, so nothing can outlive the lab.
"""

import ctypes
import errno
import os
import resource
import shutil
import subprocess
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from lab.errors import LabFailure
from routerd.linux.netlink import Netlink

_CLONE_NEWNET = 0x40000000
_CLONE_NEWNS = 0x20000
_MS_BIND, _MS_REC, _MS_SLAVE = 0x1000, 0x4000, 0x80000
_CAP_NET_ADMIN = 12
_CAP_SYS_ADMIN = 21
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_PARALLEL_COMMANDS = 16
"""They mostly wait for the kernel, so more than there are cores."""

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def find_tool(name: str) -> str | None:
    """Also where an ordinary user's PATH does not look."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin:/usr/bin:/bin")


def tool(name: str) -> str:
    if path := find_tool(name):
        return path
    raise LabFailure(f"the command {name!r} is missing; `routerlab doctor` says what to install")


def is_privileged() -> bool:
    """Root in a container often is not."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    capabilities = int(status["CapEff"], 16)
    return all(capabilities >> bit & 1 for bit in (_CAP_NET_ADMIN, _CAP_SYS_ADMIN))


def isolated() -> list[str]:
    """Goes before a command to make it the first process of a world of its own, which ends when it does."""
    user = [] if is_privileged() else ["--map-root-user"]
    return [tool("unshare"), *user, "--net", "--mount", "--pid", "--fork", "--kill-child"]


def host_pid() -> int:
    """This process's id outside the lab: /proc is still the host's."""
    return int(Path("/proc/self").readlink().name)


def allow_many_files(needed: int = 0) -> None:
    """Raise the soft limit on open files, for this process and its children."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < needed:
        raise LabFailure(f"this lab needs {needed} open files, and the hard limit is {hard}; raise it with `ulimit -n`")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def join(path: str) -> None:
    """Move this thread into a network namespace for good."""
    with Path(path).open("rb") as namespace:
        _checked(_libc.setns(namespace.fileno(), _CLONE_NEWNET))


def own_mounts() -> None:
    """From now on, what this thread mounts is seen only by it and by the processes that it starts."""
    _checked(_libc.unshare(_CLONE_NEWNS))
    _checked(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_SLAVE), None))


def mount(source: Path | None, target: Path) -> None:
    """With no source, an empty file system in memory."""
    origin, kind, flags = (bytes(source), None, _MS_BIND) if source else (b"tmpfs", b"tmpfs", 0)
    _checked(_libc.mount(origin, bytes(target), kind, ctypes.c_ulong(flags), None))


@contextmanager
def _returning() -> Iterator[None]:
    with Path(_OWN_NAMESPACE).open("rb") as home:
        try:
            yield
        finally:
            _checked(_libc.setns(home.fileno(), _CLONE_NEWNET))


class Namespace:
    """A new network namespace."""

    def __init__(self) -> None:
        with _returning():
            if (failed := _libc.unshare(_CLONE_NEWNET)) and ctypes.get_errno() == errno.ENOSPC:
                raise LabFailure("the lab needs more network namespaces than the sysctl user.max_net_namespaces allows")
            _checked(failed)
            self._descriptor = os.open(_OWN_NAMESPACE, os.O_RDONLY)
        self.path = f"/proc/{host_pid()}/fd/{self._descriptor}"

    @property
    def command(self) -> list[str]:
        """Goes before a command to run it here."""
        return [tool("nsenter"), f"--net={self.path}"]

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets opened and processes started meanwhile stay in this namespace. Do not await inside."""
        with _returning():
            _checked(_libc.setns(self._descriptor, _CLONE_NEWNET))
            yield

    def netlink(self) -> Netlink:
        with self.entered():
            return Netlink()

    def set_sysctls(self, values: Mapping[str, int]) -> None:
        """Keys are paths under /proc/sys/net. Those that this kernel lacks are skipped."""
        with self.entered():
            for key, value in values.items():
                if (path := Path("/proc/sys/net", key)).exists():
                    path.write_text(str(value))

    def run(self, program: str, lines: Sequence[str]) -> None:
        run_scripts(program, [(self, lines)])

    def close(self) -> None:
        os.close(self._descriptor)


def run_scripts(program: str, scripts: Iterable[tuple[Namespace, Sequence[str]]]) -> None:
    """Feed `ip`, `tc` or `nft` one script in each namespace, several at a time. Options may follow the name."""
    name, *options = program.split()
    command = [tool(name), *options, "-f" if program == "nft" else "-batch", "-"]
    running: deque[subprocess.Popen[str]] = deque()
    for namespace, lines in scripts:
        if not lines:
            continue
        if len(running) == _PARALLEL_COMMANDS:
            _finish(program, running.popleft())
        with TemporaryFile("w+") as script, namespace.entered():
            script.writelines(f"{line}\n" for line in lines)
            script.seek(0)
            running.append(subprocess.Popen(command, stdin=script, stderr=subprocess.PIPE, text=True))
    for process in running:
        _finish(program, process)


def _finish(program: str, process: "subprocess.Popen[str]") -> None:
    _, complaint = process.communicate()
    if process.returncode:
        raise LabFailure(f"{program} failed: {' '.join(complaint.split())[-300:]}; try `routerlab doctor`")
