"""The routers' daemons: a process each, forked from one parent that has already done the imports."""

import asyncio
import gc
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgspec

from lab.backend import ProcessorTime
from lab.emulator.fabric.layout import HOST_INTERFACE
from lab.emulator.frr.programs import frr_folder
from lab.emulator.scheme_coverage import trace_if_asked
from lab.emulator.system.namespaces import Namespace, join
from lab.emulator.system.pidfd import open_process, send_signal
from lab.emulator.system.scheduling import ProcessorClock, niceness_for, take_long_turns
from lab.emulator.system.worker import Worker, live_as
from lab.errors import LabFailure
from lab.model.deployment import Deployment
from routerd.daemon.config import DaemonConfig, FrrConfig, parse_dumped
from routerd.daemon.control import ControlError, query, reload, set_rate_scale
from routerd.daemon.service import preload, serve
from routerd.daemon.start_barrier import StartBarrier
from routerd.model.config import RouterConfig
from routerd.routing.topology import DEFAULT_ROUTES
from routerd.runtime import user_files
from routerd.runtime.registry import SchemeError, find_scheme, resolve_scheme

_PATIENCE = 30.0
"""Seconds for a daemon to open its control socket, or to end."""
_LARGE = 100
"""Routers. From about here on, each daemon would import SciPy, and together they outgrow the processor's caches."""


class ForkServer:
    """Make it early: all that the supervisor holds by then, every daemon holds too."""

    def __init__(self, deployment: Deployment) -> None:
        self._routers = len(deployment.network.routers)
        self._worker = Worker("fork_server", partial(_fork_daemons, deployment.scheme, self._routers))

    def spawn(self, namespace: Namespace, config: Path, ports: int, clock_error: float) -> int:
        pid: int = self._worker.ask((niceness_for(self._routers, ports), namespace.path, config, clock_error))
        return pid

    def load(self, scheme: str) -> None:
        """Daemons that start from now on have this scheme's file as it is now."""
        if refusal := self._worker.ask(scheme):
            raise LabFailure(refusal)

    def release(self) -> None:
        """Until now, new daemons have only prepared their kernels."""
        self._worker.ask(None)


def _fork_daemons(scheme: str, routers: int, connection: Connection) -> None:
    os.setsid()  # some kernels share the processor out by session first
    preload(scheme)
    if routers > _LARGE:
        take_long_turns()
        if scheme != "spf":
            import_module("scipy.sparse.csgraph")
    gc.freeze()  # or the first collection in each daemon would copy every shared page
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    barrier = StartBarrier()
    while True:
        answer: int | str | None = None
        if (request := connection.recv()) is None:
            barrier.open()
        elif isinstance(request, str):
            answer = _refusal_of(request)
        elif (answer := os.fork()) == 0:
            connection.close()
            live_as("routerd", partial(_route, barrier, *request))
        else:
            barrier.note_fork()
        connection.send(answer)


def _refusal_of(scheme: str) -> str | None:
    try:
        with user_files.on_trial():
            find_scheme(resolve_scheme(scheme))
    except SchemeError as error:
        return str(error)
    return None


def _route(barrier: StartBarrier, niceness: int, namespace: str, config: Path, clock_error: float) -> int:
    def prepared() -> None:
        barrier.wait()
        os.nice(niceness)

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with config.with_suffix(".err").open("wb") as errors:
        os.dup2(errors.fileno(), 2)
    join(namespace)
    trace_if_asked()
    return serve(
        parse_dumped(config.read_bytes()),
        file=config,
        wall_clock=lambda: max(time.time_ns() + round(clock_error * 1e9), 0),
        prepared=prepared,
    )


class _Process:
    """Held by descriptor, so that a signal can never reach another process that has taken its id."""

    def __init__(self, pid: int) -> None:
        self._handle = open_process(pid)
        seen = re.search(r"^Pid:\s+(\S+)", Path(f"/proc/self/fdinfo/{self._handle}").read_text(), re.MULTILINE)
        self.host_pid = int(seen[1]) if seen else None
        self.clock = ProcessorClock(self.host_pid) if self.host_pid else None
        self.told_to_end = self.paused = False
        self.ended = asyncio.Event()
        asyncio.get_running_loop().add_reader(self._handle, self._on_end)

    def end(self, how: signal.Signals) -> None:
        self.told_to_end |= not self.ended.is_set()
        self.send(how)

    def send(self, how: signal.Signals) -> None:
        if not self.ended.is_set():
            with suppress(ProcessLookupError):
                send_signal(self._handle, how)

    def _on_end(self) -> None:
        asyncio.get_running_loop().remove_reader(self._handle)
        os.close(self._handle)
        self.ended.set()


class Daemon:
    def __init__(self, config: DaemonConfig, file: Path, namespace: Namespace, fork_server: ForkServer) -> None:
        self._config, self._file, self._namespace, self._fork_server = config, file, namespace, fork_server
        self._process: _Process | None = None
        self._untold: list[Callable[[], Awaitable[object]]] = []
        """The changes that a paused daemon has yet to hear of."""
        self.clock_error = 0.0
        self._write_config()

    @property
    def paused(self) -> bool:
        return self._process is not None and self._process.paused and self.running

    @property
    def running(self) -> bool:
        return self._process is not None and not self._process.ended.is_set()

    @property
    def pid(self) -> int | None:
        """As the host sees it."""
        return self._process.host_pid if self._process and self.running else None

    def processor_time(self) -> ProcessorTime | None:
        return self._process.clock.read() if self._process and self._process.clock and self.running else None

    @property
    def told_to_end(self) -> bool:
        return self._process is not None and self._process.told_to_end

    @property
    def crash(self) -> str | None:
        """What to say of a daemon that has ended though the lab did not end it."""
        if self.running or self.told_to_end:
            return None
        last_words = ""
        with suppress(FileNotFoundError):
            last_words = self._file.with_suffix(".err").read_text(errors="replace").strip().rpartition("\n")[2]
        return f"the daemon of {self._config.name!r} has ended by itself" + (f": {last_words}" if last_words else "")

    async def start(self) -> None:
        if (old := self._process) and old.told_to_end:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE):
                    await old.ended.wait()
            old.end(signal.SIGKILL)
            await old.ended.wait()
        if not self.running:
            if not self._file.exists():  # a cleaner of temporary files has been here
                self._write_config()
            self._socket.unlink(missing_ok=True)
            self._process, self._untold = None, []
            with suppress(ProcessLookupError):  # it has crashed already
                pid = self._fork_server.spawn(
                    self._namespace, self._file, len(self._config.interfaces), self.clock_error
                )
                self._process = _Process(pid)

    async def kill(self) -> None:
        if process := self._process:
            process.end(signal.SIGKILL)
            await process.ended.wait()

    def stop(self) -> None:
        if self._process:
            self._process.end(signal.SIGTERM)

    async def pause(self) -> None:
        await self._listening()
        if self._process:
            self._process.paused = True
            self._process.send(signal.SIGSTOP)

    async def resume(self) -> None:
        if self._process:
            self._process.paused = False
            self._process.send(signal.SIGCONT)
        while self._untold:
            await self._tell(self._untold.pop(0))

    async def show(self, topic: str) -> dict[str, Any]:
        if self.paused:
            raise LabFailure(f"the daemon of {self._config.name!r} is paused")
        await self._listening()
        if not self.running:
            raise LabFailure(self.crash or f"the daemon of {self._config.name!r} is not running")
        try:
            return await query(self._socket, topic, _PATIENCE)
        except ControlError as error:
            raise LabFailure(f"the daemon of {self._config.name!r}: {error}") from None

    async def rescale(self, factor: float) -> None:
        await self._change(lambda: set_rate_scale(self._socket, self._config.rate_scale, _PATIENCE), rate_scale=factor)

    async def reload(self, config: RouterConfig, with_scheme: bool) -> None:
        tell = partial(reload, self._socket, self._file, _PATIENCE, with_scheme)
        await self._change(tell, **_settings(config, self._file.parent))

    async def restore(self) -> None:
        """What systemd does once a daemon has ended. Its outcome is judged from what FRR then shows."""
        command = [*self._namespace.command, sys.executable, "-m", "routerd.daemon", "-c", str(self._file), "--restore"]
        await asyncio.to_thread(subprocess.run, command, capture_output=True, check=False)

    async def remove(self) -> None:
        """For good. Only its log stays."""
        await self.kill()
        for suffix in (".json", ".err", ".socket"):
            self._file.with_suffix(suffix).unlink(missing_ok=True)

    async def _change(self, tell: Callable[[], Awaitable[object]], **changes: object) -> None:
        """A daemon that is not running finds the change in its file when it starts."""
        self._config = msgspec.structs.replace(self._config, **changes)
        self._write_config()
        if self.paused:
            self._untold.append(tell)
        else:
            await self._tell(tell)

    async def _tell(self, tell: Callable[[], Awaitable[object]]) -> None:
        await self._listening()
        try:
            await tell()
        except ControlError as error:
            if self.running and not self.told_to_end:
                raise LabFailure(f"the daemon of {self._config.name!r}: {error}") from None

    @property
    def _socket(self) -> Path:
        return self._file.with_suffix(".socket")

    async def _listening(self) -> None:
        """Wait for a daemon that has only just started."""
        deadline = asyncio.get_running_loop().time() + _PATIENCE
        while self.running and not self._socket.exists() and asyncio.get_running_loop().time() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    def _write_config(self) -> None:
        draft = self._file.with_suffix(".new")
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(self._config)))
        draft.rename(self._file)


def _settings(router: RouterConfig, folder: Path) -> dict[str, Any]:
    """An exit announces the default route only while its kernel has one. Beside FRR, no router announces anything."""
    if router.igp == "frr":
        own = str(frr_folder(folder, router.id))
        beside = {
            "id": 0,
            "prefixes": (),
            "redistribute": (),
            "labels": None,
            "frr": FrrConfig(vty_socket=own, state=own),
        }
        return msgspec.structs.asdict(router) | beside
    prefixes = tuple(prefix for prefix in router.prefixes if prefix not in DEFAULT_ROUTES)
    return msgspec.structs.asdict(router) | {"prefixes": prefixes}


def make_daemon(
    router: RouterConfig, namespace: Namespace, fork_server: ForkServer, folder: Path, log: Path, factor: float
) -> Daemon:
    """Writes its configuration into `folder`, and does not start it."""
    file = folder / f"r{router.id}.json"
    config = DaemonConfig(
        **_settings(router, folder),
        hosts=(HOST_INTERFACE,),
        log=str(log),
        control=str(file.with_suffix(".socket")),
        rate_scale=factor,
    )
    return Daemon(config, file, namespace, fork_server)
