"""Runs a grid's cells on workers. Inputs and results travel with the tasks, so workers need no shared files."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from lab.campaigns.cluster import Parcel, cause_of, spread
from lab.campaigns.grid import Cell
from lab.campaigns.scoreboard import figures
from lab.errors import BadInput
from lab.experiment import runner
from lab.experiment.options import Options, prepare
from lab.model.result import Result
from lab.model.result_reader import read_result

CELLS = "cells"
_ERROR = "error.txt"


@dataclass(frozen=True)
class Outcome:
    cell: Cell
    figures: dict[str, object] | None
    error: str = ""

    @classmethod
    def of(cls, cell: Cell, result: Result) -> "Outcome":
        return cls(
            cell,
            figures(result),
            "; ".join(map(str, [*result.violations[:1], *result.crashes[:1], *result.missed[:1]])),
        )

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
    """Each result is on disk before `done` hears of it."""
    tasks = ((cell, Parcel(cell.options, cell.options.scheme)) for cell in cells)
    for cell, future in spread(client, _run_cell, tasks):
        done(_record(cell, future, folder))


def _run_cell(parcel: Parcel[Options]) -> bytes:
    with parcel.scheme() as scheme:
        result = asyncio.run(runner.run(prepare(replace(parcel.content, scheme=scheme))))
    return msgspec.structs.replace(result, scheme=parcel.content.scheme).to_json()


def _record(cell: Cell, future: Any, folder: Path) -> Outcome:
    own = folder / CELLS / cell.name
    own.mkdir(parents=True, exist_ok=True)
    try:
        result = msgspec.json.decode(future.result(), type=Result)
    except Exception as error:
        cause = cause_of(error)
        (own / _ERROR).write_text(f"{cell.label}\n{cause}\n", encoding="utf-8")
        return Outcome(cell, None, cause)
    result.write(own)
    (own / _ERROR).unlink(missing_ok=True)
    return Outcome.of(cell, result)
