"""`routerlab report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from lab.cli.output.terminal import say


def report(folder: Annotated[Path, Argument(metavar="DIR", help="What run, compare or sweep wrote.")]) -> None:
    """Write report.html anew from the results and logs in a folder."""
    from lab.report import rewrite_report

    say(str(rewrite_report(folder)))
