"""`routerlab run`: one experiment, from start to finish."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lab.cli.options import JsonFlag, OutOption, with_options
from lab.cli.output.folders import RUN_FILES, fresh_folder
from lab.cli.output.terminal import notice, print_json, progress
from lab.cli.signals import run_async

if TYPE_CHECKING:
    from lab.experiment.options import Experiment, Options
    from lab.model.result import Result


@with_options
def run(
    options: "Options",
    pcap: Annotated[bool, typer.Option("--pcap", help="Keep the protocol's packets in packets.pcapng.")] = False,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run one experiment, from start to finish.

    Writes result.json, report.html and the routers' logs, and prints a summary; with --json, the whole result.
    """
    import msgspec

    from lab.cli.output.summary import print_summary
    from lab.experiment.options import prepare
    from lab.logs import packets
    from lab.report import write_report

    experiment = prepare(options)
    for text in experiment.notices:
        notice(text)
    folder = fresh_folder(
        out, f"{experiment.network.name}-{options.scheme}", [*RUN_FILES, packets.FILE_NAME] if pcap else RUN_FILES
    )
    try:
        result = run_async(_run_in_view(experiment, folder, pcap))
    except BaseException:
        if any(folder.glob("logs/*")):
            notice(f"the run did not finish; its logs so far are in {folder}")
        raise
    for text in result.notices:
        if text not in experiment.notices:
            notice(text)
    write_report(folder)
    if as_json:
        print_json(msgspec.json.decode(result.to_json()))
    else:
        print_summary(result, folder)
    raise typer.Exit(1 if result.problems else 0)


async def _run_in_view(experiment: "Experiment", folder: Path, pcap: bool) -> "Result":
    from lab.cli.output.progress import ProgressPrinter
    from lab.experiment import runner

    with progress() as bars:
        return await runner.run(experiment, folder, ProgressPrinter(experiment, bars).tell, pcap=pcap)
