"""A daemon's life, from its start to its withdrawal. Labs fork it from a warm parent; `routerd` calls it directly."""

import asyncio
import os
import signal
import sys
import time
import traceback
from contextlib import AsyncExitStack, closing
from functools import partial
from pathlib import Path

from routerd.daemon import control
from routerd.daemon.config import DaemonConfig
from routerd.daemon.discovery import discover
from routerd.daemon.driver import Driver, Inbox
from routerd.daemon.log import LogWriter
from routerd.daemon.requests import answer
from routerd.daemon.warm_up import warm_up
from routerd.linux.kernel import open_kernel
from routerd.model.actions import Log
from routerd.router.core import Router
from routerd.runtime.registry import find_scheme
from routerd.schemes.spf import Spf

_SWITCH_INTERVAL = 0.0005
"""While a solver's thread runs Python, the loop waits this long for the interpreter after each system call."""


def preload(scheme: str) -> None:
    """Warm this process for daemons to be forked from it. Leaves no thread or loop behind."""
    warm_up(sleeps=find_scheme(scheme) is not Spf)


def serve(config: DaemonConfig) -> int:
    """Be the router of this network namespace until SIGTERM or SIGINT, and return the exit status.

    A solver's thread may still be running then, so end the process with `os._exit`.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        journal = LogWriter(config.name, config.log, config.log_level)
    except OSError as error:
        print(f"routerd: the log {config.log} cannot be written: {error.strerror}", file=sys.stderr)
        return 2
    with closing(journal):
        try:
            asyncio.run(_live(config, journal))
        except Exception as error:
            fields = {"error": (error.strerror or str(error)) if isinstance(error, OSError) else repr(error)}
            if not isinstance(error, OSError):
                fields["traceback"] = traceback.format_exc()
            journal.write(Log("error", "daemon.failed", fields))
            if config.log:
                print(f"routerd: {fields['error']}", file=sys.stderr)
            return 1
    return 0


async def _live(config: DaemonConfig, journal: LogWriter) -> None:
    loop, inbox, log = asyncio.get_running_loop(), Inbox(), journal.write
    stops = (signal.SIGTERM, signal.SIGINT)
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)  # until there is a router to withdraw
    config = discover(config, log)
    async with AsyncExitStack() as stack:
        kernel = await stack.enter_async_context(open_kernel(config, config.address, config.hosts, inbox.put, log))
        kernel.meters.rate_scale = config.rate_scale
        router = Router(config, loop.time(), time.time_ns() // 1000, phase=0.0)
        driver = Driver(router, config.timers, kernel, inbox, log)
        if config.control:
            await stack.enter_async_context(control.listen(Path(config.control), partial(answer, router, kernel)))
        for stop in stops:
            loop.add_signal_handler(stop, driver.stop)
        loop.add_signal_handler(signal.SIGHUP, journal.reopen)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
        log(Log("info", "daemon.started", {"pid": os.getpid(), "scheme": config.scheme, "prefixes": config.prefixes}))
        try:
            await driver.run()
        except Exception:
            await kernel.wake_all()  # S6; the routes stay, and forward until the next start
            raise
        await kernel.withdraw()
        log(Log("info", "daemon.stopped", {}))
