"""`routerlab sweep`: a grid of runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lab.cli.cluster import ClusterOption, WorkersOption, cluster_client
from lab.cli.options import JsonFlag, WarmUpOption
from lab.cli.output.terminal import complain, err, notice, print_json, progress, say
from lab.errors import BadInput
from lab.text import count, printable

if TYPE_CHECKING:
    from lab.campaigns.grid import Cell
    from lab.campaigns.sweep import Outcome

_CSV = "sweep.csv"


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The grid, in YAML: networks, schemes, seeds, ...")],
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
    warm_up: WarmUpOption = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write.  [default: runs/ and FILE's name]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a grid of networks, schemes, parameters and seeds.

    Writes sweep.csv, means.csv, report.html and each cell's result. Run it again to resume: finished cells are kept,
    and those that gave no result are tried anew. By default there is a worker for each usable core.
    """
    from lab.campaigns.grid import read_grid
    from lab.campaigns.scoreboard import write_csv
    from lab.campaigns.sweep import CELLS, finished_before
    from lab.report import write_comparison

    cells, notices = read_grid(file, warm_up)
    for text in notices:
        notice(text)
    folder = _folder(out or Path("runs", file.stem))
    outcomes = {outcome.cell.name: outcome for outcome in finished_before(cells, folder)}
    if outcomes:
        notice(f"resuming: {len(outcomes):,} of {count(len(cells), 'cell')} are done")
    try:
        _run(cells, outcomes, folder, cluster, workers or (None if cells[0].options.sim else 1))
    finally:
        ordered = [outcomes[cell.name] for cell in cells if cell.name in outcomes]
        axes = dict.fromkeys(key for cell in cells for key in cell.axes)
        rows = [axes | outcome.row() for outcome in ordered]
        write_csv(folder / _CSV, rows)
    if runs := {each.cell.label: folder / CELLS / each.cell.name for each in ordered if each.figures}:
        write_comparison(folder, runs, {each.cell.label: each.cell.axes for each in ordered if each.figures})
    failed = sum(bool(outcome.error) for outcome in ordered)
    if as_json:
        print_json({"cells": rows})
    else:
        say(f"{count(len(cells), 'cell')}: {len(cells) - failed:,} ok, {failed:,} failed. Written: {folder / _CSV}")
    raise typer.Exit(1 if failed else 0)


def _folder(folder: Path) -> Path:
    from lab.campaigns.sweep import CELLS

    if not (folder / CELLS).is_dir() and (
        taken := [name for name in (_CSV, "means.csv", "report.html") if (folder / name).exists()]
    ):
        raise BadInput(f"{folder / taken[0]} is in the way; move it, or name another folder with --out")
    try:
        (folder / CELLS).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write to {folder}: {error.strerror}") from None
    return folder


def _run(
    cells: list["Cell"], outcomes: dict[str, "Outcome"], folder: Path, cluster: str | None, workers: int | None
) -> None:
    from lab.campaigns.sweep import run_cells

    if not (left := [cell for cell in cells if cell.name not in outcomes]):
        return
    with cluster_client(cluster, workers) as client, progress() as bars:
        bar = bars.add_task("cells", total=len(cells), completed=len(outcomes))

        def done(outcome: "Outcome") -> None:
            outcomes[outcome.cell.name] = outcome
            bars.advance(bar)
            if outcome.error:
                complain(f"{outcome.cell.label}: {outcome.error}")
            elif not err.is_terminal:
                err.print(printable(f"{len(outcomes)}/{len(cells)} {outcome.cell.label}"))

        run_cells(left, folder, client, done)
