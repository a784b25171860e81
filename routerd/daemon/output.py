"""What a scheme prints, or logs through `logging`, as records of its router's log."""

import io
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO

from routerd.model.actions import Level, Log

EVENT = "daemon.output"

_LONGEST_LINE = 8192
_LIBRARIES = ("asyncio", "pyroute2", "pr2modules")
"""Their chatter below warnings is not the scheme's."""


class Output:
    def __init__(self, log: Callable[[Log], None], all_threads: bool) -> None:
        """Without `all_threads`, only the thread that enters `captured` is taken for the router."""
        self._log, self._all_threads = log, all_threads
        self._thread = threading.get_ident()
        self._streams = [_Stream(self, "stdout"), _Stream(self, "stderr")]
        self._handler = _Handler(self)
        self.is_mid_line = False

    @contextmanager
    def captured(self) -> Iterator[None]:
        self._thread, root = threading.get_ident(), logging.getLogger()
        out, err = self._streams
        out.outer, err.outer, level = sys.stdout, sys.stderr, root.level
        for name in _LIBRARIES:
            if not (library := logging.getLogger(name)).level:
                library.setLevel(logging.WARNING)
        root.addHandler(self._handler)
        root.setLevel(logging.DEBUG)
        try:
            with redirect_stdout(out), redirect_stderr(err):
                yield
        finally:
            self.end_lines()
            root.setLevel(level)
            root.removeHandler(self._handler)

    def end_lines(self) -> None:
        """Log what has been printed without a newline."""
        self.is_mid_line = False
        for stream in self._streams:
            stream.end_line()

    def is_ours(self) -> bool:
        return self._all_threads or threading.get_ident() == self._thread

    def put(self, level: Level, source: str, text: str) -> None:
        self._log(Log(level, EVENT, {"source": source, "text": text[:_LONGEST_LINE]}))


def is_debugging(thread: int) -> bool:
    """Whether that thread is stopped in pdb, or in a debugger that is built like it."""
    innermost = sys._current_frames().get(thread)
    frames = traceback.walk_stack(innermost) if innermost else ()
    return any(frame.f_globals.get("__name__") in ("bdb", "pdb") for frame, _ in frames)


class _Stream(io.TextIOBase):
    def __init__(self, output: Output, name: str) -> None:
        self._output, self._name, self._line = output, name, ""
        self.outer: TextIO = getattr(sys, name)
        """The stream that this one stands in for. A debugger still talks through it."""

    def write(self, text: str) -> int:
        if not self._output.is_ours() or is_debugging(threading.get_ident()):
            return self.outer.write(text)
        *lines, self._line = (self._line + text).split("\n")
        for line in filter(str.strip, lines):
            self._output.put("info", self._name, line)
        if len(self._line) >= _LONGEST_LINE:
            self.end_line()
        self._output.is_mid_line |= bool(self._line)
        return len(text)

    def end_line(self) -> None:
        line, self._line = self._line, ""
        if line.strip():
            self._output.put("info", self._name, line)

    def flush(self) -> None:
        if not self.outer.closed:
            self.outer.flush()

    def fileno(self) -> int:
        return self.outer.fileno()

    def isatty(self) -> bool:
        return not self._output.is_ours() and self.outer.isatty()


class _Handler(logging.Handler):
    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def emit(self, record: logging.LogRecord) -> None:
        if not self._output.is_ours():
            return
        try:
            text = self.format(record)
        except (TypeError, ValueError, KeyError):  # As everywhere in `logging`, a bad format is no reason to crash.
            text = f"{record.msg} % {record.args}"
        self._output.put("info" if record.levelno >= logging.INFO else "debug", record.levelname.lower(), text)
