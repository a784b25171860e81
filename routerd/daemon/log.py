"""The log: one JSON object a line. Writing never waits, so a stuck reader or a full disk cannot stop the routing."""

import asyncio
import os
import socket
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from routerd.model.actions import LEVELS, Level, Log

_RETRY = 1.0
"""Seconds between attempts to report dropped lines."""


def _plain(value: object) -> object:
    """A scheme may log anything, and NumPy's numbers above all."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


encode_json = msgspec.json.Encoder(enc_hook=_plain).encode


class LogWriter:
    def __init__(self, router: str, path: str | None, level: Level) -> None:
        self.dropped = 0
        """Lines that could not be written, since the start."""
        self._router = router
        self._path = path
        self._levels = frozenset(LEVELS[LEVELS.index(level) :])
        self._sink = _Sink(path)
        self._unreported = 0
        self._retry: asyncio.TimerHandle | None = None

    def write(self, entry: Log) -> None:
        if entry.level not in self._levels:
            return
        if not (self._catch_up() and self._sink.put(self._line(entry))):
            self.dropped += 1
            self._unreported += 1
        self._retry_later()

    def configure(self, router: str, path: str | None, level: Level) -> None:
        """Raises OSError, and changes nothing, if the file cannot be written."""
        if path != self._path:
            try:
                self._sink, old = _Sink(path), self._sink
            except OSError as error:
                raise OSError(f"the log {path} cannot be written: {error.strerror}") from None
            old.close()
        self._router, self._path, self._levels = router, path, frozenset(LEVELS[LEVELS.index(level) :])

    def reopen(self) -> None:
        """After the file has been rotated. If a new one cannot be made, the old one stays in use."""
        if self._path is None:
            return
        try:
            self._sink, old = _Sink(self._path), self._sink
        except OSError as error:
            self.write(Log("error", "log.not_reopened", {"path": self._path, "reason": error.strerror}))
        else:
            old.close()

    def close(self) -> None:
        self._catch_up()
        self._sink.close()

    def _line(self, entry: Log) -> bytes:
        head = {"time": round(time.time(), 6), "router": self._router, "level": entry.level, "event": entry.event}
        try:
            return encode_json({**head, **entry.fields, **head}) + b"\n"
        except (TypeError, ValueError, OverflowError, RecursionError):
            return encode_json({**head, "fields": ascii(entry.fields)}) + b"\n"

    def _catch_up(self) -> bool:
        """Returns whether the log is whole again: no line is unfinished, and the gap has been reported."""
        if self._unreported:
            notice = Log("warning", "log.dropped", {"lines": self._unreported, "reason": self._sink.trouble})
            if self._sink.put(self._line(notice)):
                self._unreported = 0
        return not self._unreported and self._sink.finish_line()

    def _retry_later(self) -> None:
        """A quiet router may log nothing more for days."""

        def retry() -> None:
            self._retry = None
            self._catch_up()
            self._retry_later()

        if (self._unreported or self._sink.unfinished) and not self._retry:
            with suppress(RuntimeError):  # no loop runs
                self._retry = asyncio.get_running_loop().call_later(_RETRY, retry)


class _Sink:
    """A file, pipe, terminal or socket that takes each line whole or not at all."""

    def __init__(self, path: str | None) -> None:
        self.trouble: str | None = None
        """Why the last write failed."""
        self._file = _open_standard_error() if path is None else _open_file(Path(path))
        mode = os.fstat(self._file).st_mode
        self._is_regular = stat.S_ISREG(mode)
        self._socket = socket.socket(fileno=self._file) if stat.S_ISSOCK(mode) else None
        self.unfinished = b"\n" if self._is_regular and _ends_mid_line(self._file) else b""
        """The rest of a line that was begun."""

    def put(self, line: bytes) -> bool:
        if not self.finish_line():
            return False
        written = self._write(line)
        if not written or (written < len(line) and self._is_regular and self._take_back(written)):
            return False
        self.unfinished = line[written:]
        return True

    def finish_line(self) -> bool:
        if self.unfinished:
            self.unfinished = self.unfinished[self._write(self.unfinished) :]
        return not self.unfinished

    def close(self) -> None:
        if self._socket:
            self._socket.detach()
        os.close(self._file)

    def _write(self, data: bytes) -> int:
        try:
            return self._socket.send(data, socket.MSG_DONTWAIT) if self._socket else os.write(self._file, data)
        except OSError as error:
            self.trouble = "nothing was reading the log" if isinstance(error, BlockingIOError) else error.strerror
            return 0

    def _take_back(self, written: int) -> bool:
        """Finishing the line later would not do: whoever makes room on the disk may empty this very file."""
        self.trouble = "there was no room for the file to grow"
        try:
            os.ftruncate(self._file, os.lseek(self._file, -written, os.SEEK_CUR))
        except OSError:
            return False
        return True


def _open_file(path: Path) -> int:
    path.parent.mkdir(parents=True, exist_ok=True)
    access = os.O_RDWR if path.is_fifo() else os.O_WRONLY  # for writing alone, a pipe opens only if it has a reader
    return os.open(path, access | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK | os.O_NOCTTY, 0o644)


def _open_standard_error() -> int:
    """A pipe or a terminal is opened anew: O_NONBLOCK on a copy would also hold for the shell that shares it."""
    shared = sys.stderr.fileno()
    mode = os.fstat(shared).st_mode
    if stat.S_ISREG(mode) or stat.S_ISSOCK(mode):
        return os.dup(shared)
    try:
        return os.open(f"/proc/self/fd/{shared}", os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
    except OSError:  # it is another user's
        os.set_blocking(shared, False)
        return os.dup(shared)


def _ends_mid_line(file: int) -> bool:
    """As it may after a power cut."""
    with suppress(OSError), Path(f"/proc/self/fd/{file}").open("rb") as earlier:
        earlier.seek(-1, os.SEEK_END)
        return earlier.read(1) != b"\n"
    return False
