"""Reads the configuration again while the daemon runs. All is checked before anything is changed."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from routerd.daemon.config import ConfigError, DaemonConfig, load_config
from routerd.daemon.control import Refused
from routerd.daemon.discovery import LocalPrefixes
from routerd.daemon.driver import Driver
from routerd.daemon.log import LogWriter
from routerd.daemon.systemd import Notifier
from routerd.linux.kernel import Kernel
from routerd.linux.links import Interfaces
from routerd.model.actions import Log
from routerd.model.events import Reconfigured
from routerd.model.limits import MAX_PORTS
from routerd.runtime import user_files

_FIXED = ("id", "address", "labels", "timing", "timers", "table", "metrics", "control", "igp", "frr")
"""Keys that only a restart can change."""


class Reloader:
    def __init__(
        self,
        config: DaemonConfig,
        file: Path | None,
        kernel: Kernel,
        driver: Driver,
        journal: LogWriter,
        systemd: Notifier,
        complete: Callable[[DaemonConfig, Interfaces], DaemonConfig],
    ) -> None:
        """`complete` fills in what a file may leave to the machine."""
        self._complete = complete
        self._config, self._file = config, file and file.absolute()
        self._kernel, self._driver, self._journal, self._systemd = kernel, driver, journal, systemd
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    async def reload(self, asked_for: str | None = None, with_scheme: bool = False) -> list[str]:
        """Returns the keys that have changed, once the router has taken them in. Raises `Refused` for a bad file."""
        async with self._turn:
            if self._driver.is_stopping:
                raise Refused("the daemon is stopping")
            self._systemd.send(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                with user_files.on_trial(afresh=with_scheme):
                    config = await asyncio.to_thread(self._read, asked_for)  # a scheme is slow to import
                config = self._checked(config)
                changed = await self._apply(config)
            except (ConfigError, OSError) as error:
                self._journal.write(Log("error", "config.refused", {"reason": str(error)}))
                raise Refused(str(error)) from None
            finally:
                if not self._driver.is_stopping:
                    self._systemd.send(READY=1)
            self._journal.write(Log("info", "config.reloaded", {"changed": changed}))
            return changed

    def reload_soon(self) -> None:
        """For a signal, whose sender hears the outcome only from the log."""

        async def attempt() -> None:
            with suppress(Refused):
                await self.reload()

        task = asyncio.create_task(attempt())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _read(self, asked_for: str | None) -> DaemonConfig:
        if self._file is None:
            raise OSError("this daemon was not started from a file")
        config = load_config(self._file)
        if asked_for and not self._file.samefile(asked_for):
            raise OSError(f"the daemon was started with {self._file}, and reads no other file")
        return config

    def _checked(self, given: DaemonConfig) -> DaemonConfig:
        config = self._complete(given, self._kernel.interfaces)
        if fixed := [f"`{key}`" for key in _FIXED if getattr(config, key) != getattr(self._config, key)]:
            raise OSError(f"{self._file}: a change of {', '.join(fixed)} needs a restart")
        return config

    async def _apply(self, config: DaemonConfig) -> list[str]:
        before, kernel = self._config, self._kernel
        if len({*kernel.port_names, *(interface.name for interface in config.interfaces)}) > MAX_PORTS:
            raise OSError(f"the old and new interfaces are more than {MAX_PORTS}; remove some in a reload of its own")
        local = LocalPrefixes(config, kernel.interfaces, self._journal.write)
        self._journal.configure(config.name, config.log, config.log_level)  # the last step that can fail
        self._config = config
        if config.rate_scale != before.rate_scale:
            kernel.meters.rate_scale = config.rate_scale
        kernel.set_hosts(config.hosts)
        kernel.follow_prefixes(local.read)
        await self._driver.deliver(Reconfigured(replace(config, prefixes=kernel.prefixes)))
        return [key for key in config.__struct_fields__ if getattr(config, key) != getattr(before, key)]
