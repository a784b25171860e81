"""What commands print with. Nothing printed here is read as markup."""

import json
import sys
import threading
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from lab.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress
    from rich.table import Table

_UNBOUNDED = 10_000


class _Console(Console):
    def __init__(self, *, stderr: bool) -> None:
        stream = sys.stderr if stderr else sys.stdout
        # A pipe has no width, and a row folded to fit one would be lost to grep.
        width = None if stream.isatty() else _UNBOUNDED
        super().__init__(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)

    def on_broken_pipe(self) -> None:
        self.quiet = True
        if not self.stderr:
            raise BrokenPipeError


out = _Console(stderr=False)
err = _Console(stderr=True)


def notice(text: str) -> None:
    _tell("note", "yellow", text)


def complain(text: str) -> None:
    _tell("error", "bold red", text)


def _tell(kind: str, style: str, text: str) -> None:
    err.print(Text.assemble((f"{kind}: ", style), "\n".join(map(printable, text.split("\n")))), soft_wrap=True)


def say(text: str, style: str = "") -> None:
    """One line of standard output, never folded."""
    out.print(Text(printable(text), style), soft_wrap=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None))


def table(*headers: str) -> "Table":
    """A header that starts with `>` is aligned to the right. Pass users' text through `printable`."""
    from rich.table import Table

    made = Table(box=None, pad_edge=False, header_style="bold", show_header=any(headers))
    for header in headers:
        justify: Any = "right" if header.startswith(">") else "left"
        made.add_column(printable(header.removeprefix(">")), justify=justify, overflow="fold")
    return made


def print_table(rows: "Table") -> None:
    """With no blanks at the ends of lines."""
    for segments in out.render_lines(rows, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        out.print(line, soft_wrap=True)


def progress() -> "Progress":
    """Bars on standard error that vanish when done. Nothing is drawn unless it is a terminal."""
    from rich import progress as bars

    from routerd.daemon.output import is_debugging

    main_thread = threading.get_ident()
    made = bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        console=err,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout.isatty(),
        disable=not err.is_terminal,
    )
    redraw = made.live.refresh
    # They would be drawn over the prompt of a debugger that has stopped in a scheme.
    made.live.refresh = lambda: None if is_debugging(main_thread) else redraw()  # type: ignore[method-assign]
    return made
