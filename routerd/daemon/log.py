"""The log: one JSON object a line."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import get_args

import msgspec

from routerd.model.actions import Level, Log

_LEVELS = get_args(Level)


def _plain(value: object) -> object:
    """A scheme may log anything, and NumPy's numbers above all."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


encode_json = msgspec.json.Encoder(enc_hook=_plain).encode


class LogWriter:
    def __init__(self, router: str, path: str | None, level: Level) -> None:
        self._router = router
        self._path = path
        self._levels = frozenset(_LEVELS[_LEVELS.index(level) :])
        self._file = self._open()

    def write(self, entry: Log) -> None:
        if entry.level not in self._levels:
            return
        head = {"time": round(time.time(), 6), "router": self._router, "level": entry.level, "event": entry.event}
        try:
            line = encode_json({**head, **entry.fields, **head})
        except (TypeError, ValueError, OverflowError, RecursionError):
            line = encode_json({**head, "fields": ascii(entry.fields)})
        with suppress(OSError):  # a full disk must not stop the routing
            os.write(self._file, line + b"\n")

    def reopen(self) -> None:
        """After the file has been rotated. If a new one cannot be made, the old one stays in use."""
        with suppress(OSError):
            self._file, old = self._open(), self._file
            os.close(old)

    def close(self) -> None:
        os.close(self._file)

    def _open(self) -> int:
        if self._path is None:
            return os.dup(sys.stderr.fileno())
        Path(self._path).parent.mkdir(parents=True, exist_ok=True)
        return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
