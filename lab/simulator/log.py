"""The routers' logs, in the daemon's own form."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from lab.files import append_whole
from lab.logs.files import Record, log_names, plain
from routerd.model.actions import LEVELS, Level, Log


class LogWriter:
    def __init__(self, names: Sequence[str], folder: Path | None) -> None:
        self.listeners: list[Callable[[Record], None]] = []
        self._folder = folder
        self._unwritten: dict[int, list[str]] = {}
        self.name_routers(names)

    def name_routers(self, names: Sequence[str]) -> None:
        self._names = names
        self._files = [self._folder / name for name in log_names(names)] if self._folder else []

    def open(self) -> None:
        for file in self._files:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(b"")

    def add(self, now: float, router: int, log: Log, least: Level) -> None:
        """Listeners hear of it whatever its level."""
        own = {"time": now, "router": self._names[router], "level": log.level, "event": log.event}
        record = {**own, **log.fields, **own}
        for listener in self.listeners:
            listener(record)
        if self._files and LEVELS.index(log.level) >= LEVELS.index(least):
            self._unwritten.setdefault(router, []).append(
                json.dumps(record, default=plain, ensure_ascii=False, separators=(",", ":"))
            )

    def flush(self) -> None:
        """Files are not kept open: there may be more routers than a process has descriptors."""
        while self._unwritten:
            router, lines = self._unwritten.popitem()
            append_whole(self._files[router], ("\n".join(lines) + "\n").encode(errors="backslashreplace"))
