"""Carries the lines of a scheme that real daemons ran into the client's own measurement by coverage.py.

A lab's daemons end by SIGKILL, so coverage.py itself could never save in them. Each appends what is new as it runs it.
"""

import json
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from tempfile import NamedTemporaryFile
from types import FrameType
from typing import Any, Self

_VARIABLE = "ROUTERLAB_COVERAGE"


class SchemeCoverage:
    def __init__(self, measurement: Any, files: list[str]) -> None:
        self._measurement, self._files = measurement, files
        self._arcs = NamedTemporaryFile(prefix="routerlab-coverage-")  # noqa: SIM115
        self.environment = {_VARIABLE: json.dumps([self._arcs.name, [str(Path(file).resolve()) for file in files]])}

    @classmethod
    def of(cls, scheme: str) -> Self | None:
        """None unless this process is being measured. The scheme's files are those measured in its folder."""
        coverage = sys.modules.get("coverage")
        measurement = coverage.Coverage.current() if coverage and hasattr(coverage, "Coverage") else None
        if measurement is None:
            return None
        from routerd.runtime.registry import find_scheme  # Commands that only attach to a lab need no scheme.

        folder = Path(sys.modules[find_scheme(scheme).__module__].__file__ or "").resolve().parent
        files = [
            file for file in measurement.get_data().measured_files() if Path(file).resolve().is_relative_to(folder)
        ]
        return cls(measurement, files)

    def merge(self) -> None:
        """Once the daemons have ended."""
        arcs = defaultdict(set)
        with self._arcs as file:
            for line in file:
                number, start, end = map(int, line.split())
                arcs[self._files[number]].add((start, end))
        data = self._measurement.get_data()
        if data.has_arcs():
            data.add_arcs(arcs)
        else:
            data.add_lines({file: {end for _, end in found if end > 0} for file, found in arcs.items()})


def trace_if_asked() -> None:
    """In a daemon, before it starts."""
    if order := os.environ.get(_VARIABLE):
        tracer = _Tracer(*json.loads(order))
        threading.settrace(tracer.on_call)
        sys.settrace(tracer.on_call)


class _Tracer:
    """As in coverage.py, an arc goes from line to line, and a negative number is the entry or exit of a function."""

    def __init__(self, path: str, files: list[str]) -> None:
        self._out = os.open(path, os.O_WRONLY | os.O_APPEND)
        self._wanted = {file: number for number, file in enumerate(files)}
        self._numbers: dict[str, int | None] = {}
        self._seen: set[tuple[int, int, int]] = set()

    def on_call(self, frame: FrameType, *_: object) -> Callable[..., Any] | None:
        file = frame.f_code.co_filename
        if file not in self._numbers:
            self._numbers[file] = self._wanted.get(os.path.realpath(file))
        if (number := self._numbers[file]) is None:
            return None
        edge = last = -frame.f_code.co_firstlineno

        def on_line(frame: FrameType, event: str, _: object) -> Callable[..., Any]:
            nonlocal last
            if event in ("line", "return"):
                arc = number, last, frame.f_lineno if event == "line" else edge
                last = arc[-1]
                if arc not in self._seen:
                    self._seen.add(arc)
                    os.write(self._out, b"%d %d %d\n" % arc)
            return on_line

        return on_line
