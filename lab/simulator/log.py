"""The routers' logs, in the daemon's own form."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from lab.logs.files import Record, log_names, plain
from routerd.model.actions import Log


class LogWriter:
    def __init__(self, names: Sequence[str], folder: Path | None) -> None:
        self.listeners: list[Callable[[Record], None]] = []
        self._names = names
        self._files = [folder / name for name in log_names(names)] if folder else []
        self._unwritten: dict[int, list[str]] = {}

    def open(self) -> None:
        for file in self._files:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(b"")

    def add(self, now: float, router: int, log: Log) -> None:
        own = {"time": now, "router": self._names[router], "level": log.level, "event": log.event}
        record = {**own, **log.fields, **own}
        for listener in self.listeners:
            listener(record)
        if self._files and log.level != "debug":
            self._unwritten.setdefault(router, []).append(json.dumps(record, default=plain, ensure_ascii=False))

    def flush(self) -> None:
        """Files are not kept open: there may be more routers than a process has descriptors."""
        for router, lines in self._unwritten.items():
            with self._files[router].open("a", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
                file.write("\n".join(lines) + "\n")
        self._unwritten.clear()
