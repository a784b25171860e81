"""What commands print with. Nothing printed here is read as markup."""

import json
import sys
import threading
from itertools import chain
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.segment import Segment, SegmentLines
from rich.text import Text

from lab.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress
    from rich.table import Column, Table

_UNBOUNDED = 10_000
_GAP = "  "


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
    """With no blanks at the ends of lines. Rich takes a millisecond for each row, so it only folds what is too wide."""
    columns = [_cells(column, rows.show_header) for column in rows.columns]
    widths = [max((cell.cell_len for cell in cells), default=0) for cells in columns]
    if sum(widths) + len(_GAP) * (len(widths) - 1) > out.width:
        lines = out.render_lines(rows, pad=False)
    else:
        sides = [column.justify for column in rows.columns]
        lines = [list(chain(*map(_padded, cells, widths, sides))) for cells in zip(*columns, strict=True)]
    out.print(SegmentLines(map(_stripped, lines), new_lines=True), crop=False)


def _cells(column: "Column", with_header: bool) -> list[Text]:
    cells = [cell if isinstance(cell, Text) else Text(str(cell), column.style) for cell in column.cells]
    return [Text(str(column.header), "bold"), *cells] if with_header else cells


def _padded(cell: Text, width: int, side: str) -> list[Segment]:
    style = out.get_style(cell.style) if cell.style else None
    text = Segment.apply_style(cell.render(out), style) if cell.spans else [Segment(cell.plain, style)]
    blanks = Segment(" " * (width - cell.cell_len))
    return [blanks, *text, Segment(_GAP)] if side == "right" else [*text, blanks, Segment(_GAP)]


def _stripped(line: list[Segment]) -> list[Segment]:
    while line and not line[-1].text.strip():
        line.pop()
    return [*line[:-1], *(Segment(last.text.rstrip(), last.style) for last in line[-1:])]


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
