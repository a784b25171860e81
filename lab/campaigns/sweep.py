"""Runs a grid's cells on Dask. Inputs and results travel with the tasks, so workers need no shared files."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from lab.campaigns.grid import Cell
from lab.campaigns.scoreboard import figures
from lab.errors import BadInput, LabFailure
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.model.result import Result, read_result
from routerd.runtime.registry import scheme_file

CELLS = "cells"
_ERROR = "error.txt"
_QUEUED = 256
"""Cells handed to the scheduler at a time, each with its own copy of the traffic."""


@dataclass(frozen=True)
class Outcome:
    cell: Cell
    figures: dict[str, object] | None
    error: str = ""

    @classmethod
    def of(cls, cell: Cell, result: Result) -> "Outcome":
        return cls(cell, figures(result), "; ".join([*map(str, result.violations[:1]), *result.crashes[:1]]))

    def row(self) -> dict[str, object]:
        status = "failed" if self.error else "ok"
        return {**self.cell.axes, "status": status, **(self.figures or {}), "error": self.error, "cell": self.cell.name}


def finished_before(cells: Sequence[Cell], folder: Path) -> list[Outcome]:
    outcomes = []
    for cell in cells:
        try:
            outcomes.append(Outcome.of(cell, read_result(folder / CELLS / cell.name)))
        except BadInput:
            continue
    return outcomes


def run_cells(cells: Sequence[Cell], folder: Path, client: Any, done: Callable[[Outcome], None]) -> None:
    """Each result is on disk before `done` hears of it. The cells of a worker that dies go to the others."""
    from distributed import as_completed

    waiting = iter(cells)
    running: dict[Any, Cell] = {}
    arrivals = as_completed(loop=client.loop)
    while True:
        for cell in itertools.islice(waiting, _QUEUED - len(running)):
            future = client.submit(_run_cell, _Sealed(cell.options), pure=False)
            running[future] = cell
            arrivals.add(future)
        if not running:
            return
        future = next(arrivals)
        if future.cancelled():
            raise LabFailure("the cluster has gone; run the same command again to resume")
        done(_record(running.pop(future), future, folder))


class _Sealed:
    """Dask looks inside dataclasses and lists for futures, and rebuilds them. This it passes on as it is."""

    def __init__(self, options: Options) -> None:
        self.options = options
        file = scheme_file(options.scheme)
        self.scheme_file = (file.path, file.source) if file else None


def _run_cell(sealed: _Sealed) -> bytes:
    options = sealed.options
    with ExitStack() as stack:
        if sealed.scheme_file and not _holds(*sealed.scheme_file):  # another machine, or the file has been edited
            (path, source), scratch = sealed.scheme_file, Path(stack.enter_context(TemporaryDirectory()))
            (scratch / path.name).write_bytes(source)
            options = replace(options, scheme=str(scratch / Path(options.scheme).name))
        result = asyncio.run(runner.run(prepare(options)))
    return msgspec.structs.replace(result, scheme=sealed.options.scheme).to_json()


def _holds(path: Path, source: bytes) -> bool:
    try:
        return path.read_bytes() == source
    except OSError:
        return False


def _record(cell: Cell, future: Any, folder: Path) -> Outcome:
    own = folder / CELLS / cell.name
    own.mkdir(parents=True, exist_ok=True)
    try:
        result = msgspec.json.decode(future.result(), type=Result)
    except Exception as error:
        cause = str(error) if isinstance(error, BadInput | LabFailure) else f"{type(error).__name__}: {error}"
        (own / _ERROR).write_text(f"{cell.label}\n{cause}\n", encoding="utf-8")
        return Outcome(cell, None, cause)
    result.write(own)
    (own / _ERROR).unlink(missing_ok=True)
    return Outcome.of(cell, result)
