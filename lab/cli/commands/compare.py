"""`routerlab compare`: several schemes on the same input."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lab.cli.options import JsonFlag, OutOption, with_options_except
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import complain, notice, print_json, print_table, progress, say, table
from lab.cli.signals import run_async
from lab.text import printable

if TYPE_CHECKING:
    from lab.experiment.options import Experiment, Options
    from lab.model.result import Result

_CSV = "compare.csv"


@with_options_except("scheme")
def compare(
    options: "Options",
    schemes: Annotated[
        str, typer.Option("--schemes", metavar="A,B,...", help="Each may be followed by :KEY=VALUE of its own.")
    ],
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run several schemes on the same input, one after another.

    Prints one table, and writes compare.csv, report.html and a folder for each run. --set goes to every scheme that
    has the parameter.
    """
    from lab.campaigns.compare import folder_name, prepare_comparison
    from lab.campaigns.scoreboard import figures, write_csv
    from lab.report import write_comparison

    experiments = prepare_comparison(options, schemes)
    first = next(iter(experiments.values()))
    for text in first.notices:
        notice(text)
    folder = fresh_folder(
        out, f"{first.network.name}-compare", [_CSV, "report.html", "runs.json", *map(folder_name, experiments)]
    )
    results = run_async(_run_all(experiments, folder))
    rows = [{"scheme": label, **figures(result)} for label, result in results.items()]
    if results:
        write_csv(folder / _CSV, rows)
        write_comparison(folder, {label: folder / folder_name(label) for label in results})
    if as_json:
        print_json({"runs": rows})
    elif results:
        _print(results)
        say(f"Written: {folder / _CSV}, {folder / 'report.html'}")
    sound = len(results) == len(experiments) and not any(result.problems for result in results.values())
    raise typer.Exit(0 if sound else 1)


async def _run_all(experiments: Mapping[str, "Experiment"], folder: Path) -> dict[str, "Result"]:
    from lab.campaigns.compare import folder_name
    from lab.cli.output.progress import ProgressPrinter
    from lab.errors import LabFailure
    from lab.experiment import runner
    from lab.report import write_report

    results = {}
    for number, (label, experiment) in enumerate(experiments.items(), 1):
        notice(f"running {label} ({number} of {len(experiments)})")
        own = folder / folder_name(label)
        try:
            with progress() as bars:
                results[label] = result = await runner.run(experiment, own, ProgressPrinter(experiment, bars).tell)
        except LabFailure as failure:
            complain(f"{label}: {failure}")
            continue
        for text in result.notices:
            if text not in experiment.notices:
                notice(f"{label}: {text}")
        for missed in result.missed:
            complain(f"{label}: {missed}")
        write_report(own)
    return results


def _print(results: Mapping[str, "Result"]) -> None:
    """A column for each scheme: there are more figures than schemes, and a terminal is narrow."""
    from lab.campaigns.scoreboard import columns_for
    from lab.model.headline import wake_up_time

    rows = table("", *(f">{label}" for label in results))
    for column in columns_for(list(results.values())):
        rows.add_row(printable(column.heading), *map(column.show, results.values()))
    print_table(rows)
    say(f"With {wake_up_time(next(iter(results.values())))}.")
