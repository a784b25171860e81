"""A daemon's life, from its start to its withdrawal. Labs fork it from a warm parent; `routerd` calls it directly."""

import asyncio
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import AsyncExitStack, closing
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from routerd.daemon import beside_frr, control
from routerd.daemon.config import DaemonConfig
from routerd.daemon.discovery import LocalPrefixes
from routerd.daemon.driver import Driver, Inbox
from routerd.daemon.log import LogWriter
from routerd.daemon.output import Output
from routerd.daemon.reload import Reloader
from routerd.daemon.requests import answer
from routerd.daemon.systemd import Notifier
from routerd.daemon.warm_up import warm_up
from routerd.linux.kernel import Kernel, open_kernel
from routerd.linux.links import Interfaces
from routerd.model.actions import Log
from routerd.router.companion import Companion
from routerd.router.core import Router
from routerd.runtime.registry import find_scheme
from routerd.schemes.spf import Spf

_STOPS = (signal.SIGTERM, signal.SIGINT)
_ROTATIONS = (signal.SIGHUP, signal.SIGUSR1)
_RELOAD = signal.SIGUSR2
_HANDLED = (*_STOPS, *_ROTATIONS, _RELOAD)
_SWITCH_INTERVAL = 0.0005
"""While a solver's thread runs Python, the loop waits this long for the interpreter after each system call."""


def preload(scheme: str) -> None:
    """Warm this process for daemons to be forked from it. Leaves no thread or loop behind."""
    warm_up(sleeps=find_scheme(scheme) is not Spf)
    asyncio.run(Interfaces.read())  # pyroute2 compiles each kind of message as it first meets it


def serve(
    config: DaemonConfig,
    systemd: Notifier | None = None,
    file: Path | None = None,
    wall_clock: Callable[[], int] = time.time_ns,
    prepared: Callable[[], None] = lambda: None,
) -> int:
    """Be the router of this network namespace until SIGTERM or SIGINT, and return the exit status.

    A reload reads `file`. `prepared` is called between the set-up of the kernel and the start of the router.
    A solver's thread may still be running then, so end the process with `os._exit`.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL)
    sys.breakpointhook = _refuse_breakpoint
    try:
        journal = LogWriter(config.name, config.log, config.log_level)
    except OSError as error:
        print(f"routerd: the log {config.log} cannot be written: {error.strerror}", file=sys.stderr)
        return 2
    with closing(journal):
        try:
            with Output(journal.write, all_threads=True).captured():
                asyncio.run(_live(config, file, journal, systemd or Notifier({}), wall_clock, prepared))
        except Exception as error:
            fields = {"error": (error.strerror or str(error)) if isinstance(error, OSError) else repr(error)}
            if not isinstance(error, OSError):
                fields["traceback"] = traceback.format_exc()
            journal.write(Log("error", "daemon.failed", fields))
            if config.log:
                print(f"routerd: {fields['error']}", file=sys.stderr)
            return 1
    return 0


def _refuse_breakpoint(*_: object, **__: object) -> None:
    """A daemon that waited for a keyboard would lose its neighbors. The warning comes once for each place."""
    warnings.warn("a daemon goes on past breakpoint(); the simulator stops there", stacklevel=2)


async def _live(
    config: DaemonConfig,
    file: Path | None,
    journal: LogWriter,
    systemd: Notifier,
    wall_clock: Callable[[], int],
    prepared: Callable[[], None],
) -> None:
    loop, inbox, log = asyncio.get_running_loop(), Inbox(), journal.write
    ospf_id = await beside_frr.await_ospf(config, log, systemd) if config.igp == "frr" else None
    signal.pthread_sigmask(signal.SIG_BLOCK, _HANDLED)  # until there is a router to withdraw

    def complete(given: DaemonConfig, machine: Interfaces) -> DaemonConfig:
        return given if ospf_id is None else beside_frr.completed(given, ospf_id, machine)

    def announce(kernel: Kernel) -> None:
        kernel.follow_prefixes(LocalPrefixes(config, kernel.interfaces, log).read)

    if ospf_id is not None:
        config = complete(config, await Interfaces.read())
    if config.metrics:
        from routerd.daemon import metrics

        energy = metrics.EnergyAccount(config.interfaces, loop.time)
        inbox.observer = energy.observe
    async with AsyncExitStack() as stack:
        kernel = await stack.enter_async_context(
            open_kernel(config, config.address, config.hosts, inbox.put, log, config.table, announce)
        )
        kernel.meters.rate_scale = config.rate_scale
        prepared()
        kind = Router if ospf_id is None else Companion
        router = kind(replace(config, prefixes=kernel.prefixes), loop.time(), wall_clock() // 1000, phase=0.0)
        driver = Driver(router, config.timers, kernel, inbox, log, systemd)
        reloader = Reloader(config, file, kernel, driver, journal, systemd, complete)
        if ospf_id is not None:
            await stack.enter_async_context(beside_frr.steering(config, router, driver, kernel, inbox.put, log))
        if config.metrics:
            collector = metrics.RouterMetrics(router, kernel, energy, journal)
            await stack.enter_async_context(metrics.serve_metrics(config.metrics, collector))
        if config.control:
            answers = partial(answer, config, router, kernel, journal, reloader)
            await stack.enter_async_context(control.listen(Path(config.control), answers))
        for number in _STOPS + _ROTATIONS:
            loop.add_signal_handler(number, driver.stop if number in _STOPS else journal.reopen)
        loop.add_signal_handler(_RELOAD, reloader.reload_soon)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _HANDLED)
        log(Log("info", "daemon.started", {"pid": os.getpid(), "scheme": config.scheme, "prefixes": kernel.prefixes}))
        systemd.send(READY=1)
        try:
            await driver.run()
        except Exception:
            await kernel.wake_all()  # S6; the routes stay, and forward until the next start
            raise
        await kernel.withdraw()
        log(Log("info", "daemon.stopped", {}))
