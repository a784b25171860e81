"""CSV as people and spreadsheets save it: any delimiter, a title, a row of units, totals, comments and empty rows."""

import csv
import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import islice

from lab.errors import BadInput, quoted, suggestion
from lab.formats.tables.headings import UNIT, Heading, find, find_all, fold
from lab.formats.tables.numerals import Numerals
from lab.formats.tables.quantities import Quantity
from lab.formats.text.source import MANY, TextFile, some
from lab.text import count
from routerd.config.units import rate_unit

NOT_GIVEN = ("", "-", "–", "—", "n/a", "na", "#n/a", "null", "none")
COMMENT_MARKS = ("#", "%", "//")

_BLANKS = frozenset((*NOT_GIVEN, "all", "*"))
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100
"""Lines."""
_FENCE = "```"
"""Around a table that was pasted from Markdown."""
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_WIDEST_LINE = 1 << 23

_UNIT_IN_TEXT = re.compile(
    r"(?<![a-z])(?<!\d)(?<!\d )[kmgt]?(?:bps|b/s|bits?/s|bytes?/s)\b|(?<=\bin )[kmgt]b(?:its?)?\b", re.IGNORECASE
)
_TOTAL = re.compile(r"(.+ )?((sub)?totals?|sum|summe|gesamt|average|mean)( .+)?:?", re.IGNORECASE)
_NO_NAME = re.compile(r"[\W_]*(units?|name|text|string|router|node|id|all|n/a)?[\W_]*", re.IGNORECASE)
"""What a row of units, or of totals, has where the others name a router."""


@dataclass
class Table:
    file: TextFile
    delimiter: str
    line: int
    """The last before the rows: the header's, if there is one."""
    header: list[str]
    title: str
    """Whatever stands above the header."""
    notices: list[str] = field(default_factory=list)
    is_unit_assumed: bool = False
    """Whether some column's unit is merely the usual one."""
    _named: Sequence[int] = ()
    _numeric: Sequence[int] = ()
    _routers: Container[str] | None = None
    _units_line: int = 0
    _units: Sequence[str] = ()
    _unit_columns: set[int] = field(default_factory=set)

    def describe(self, named: Sequence[int], numeric: Sequence[int], routers: Container[str] | None = None) -> None:
        """Say which columns name routers and which hold numbers, by which the rows that are no data are told apart.

        `routers` are the network's, unless it is this table that makes them.
        """
        self._named, self._numeric, self._routers = named, numeric, routers
        number, cells = next((row for row in self._records() if not row[1][0].startswith("#")), (0, []))
        cells += [""] * (len(self.header) - len(cells))
        values = [cells[index] for index in numeric]
        is_wordy = any(values) and not any(map(str.isdigit, "".join(values)))
        if is_wordy and all(self._is_no_name(cells[index]) for index in named):
            self._units_line, self._units = number, cells
            self.notices.append(f"took line {number} as a row of units")

    def rows(self, *, full: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Trimmed cells, as many as the header has. With `full`, no row may leave any out."""
        width, named = len(self.header), self._named
        skipped: dict[str, list[int]] = {"commented out": [], "of totals": []}
        for number, cells in self._records():
            if cells[0].startswith(COMMENT_MARKS) and self._is_comment(number, cells):
                if len(cells) >= width and sum(map(bool, cells)) > 1 and not self._is_prose(cells):
                    skipped["commented out"].append(number)
            elif number != self._units_line and cells[:width] != self.header:
                fitted = cells if len(cells) == width else self._fitted(number, cells, full)
                if named and _may_lack_a_name(fitted, named) and self._is_total(fitted):
                    skipped["of totals"].append(number)
                else:
                    yield number, fitted
        for what, lines in skipped.items():
            if lines:
                self.notices.append(f"skipped {count(len(lines), 'row')} {what}: line {some(map(str, lines))}")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        lines: Iterator[str] = islice(self.file.raw_lines(), self.line, None)
        if self.delimiter == " ":
            lines = (line.replace("\t", " ") for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        end = self.line
        try:
            for raw in reader:
                number, end = end + 1, self.line + reader.line_num
                if any(cells := list(map(str.strip, raw))) and not cells[0].startswith(_FENCE):
                    yield number, cells
        except csv.Error as error:
            cause = "a quote is never closed; is the file cut off?" if "end of data" in str(error) else error
            raise self.file.error(end + 1, f"not valid CSV: {cause}") from None

    def _is_comment(self, number: int, cells: list[str]) -> bool:
        """A router's name may start with `#` too. It is then in quotes, or known from elsewhere."""
        if not any(cells[1:]) or cells[0].startswith("# "):
            return True
        if _SHEET_ERROR.fullmatch(cells[0]):
            return False
        if not self._named or number in self._quoted_lines:
            return cells[0] in COMMENT_MARKS
        if 0 not in self._named:
            return True
        if self._routers is not None:
            return cells[0] not in self._routers
        marked = any(name.startswith(cells[0][0]) for name in self._later_names)
        return cells[0] not in self._later_names and (not marked or cells[0].lstrip("#%/") in self._later_names)

    def _is_prose(self, cells: list[str]) -> bool:
        return bool(self._numeric) and not any(cells[index][:1].isdigit() for index in self._numeric)

    @cached_property
    def _quoted_lines(self) -> set[int]:
        return {number for number, line in enumerate(self.file.raw_lines(), 1) if re.match('"[#%/]', line)}

    @cached_property
    def _later_names(self) -> set[str]:
        return {cells[index] for _, cells in self._records() for index in self._named if 0 < index < len(cells)}

    def _is_no_name(self, cell: str) -> bool:
        return bool(_NO_NAME.fullmatch(cell)) and cell not in (self._routers or ())

    def _is_total(self, cells: list[str]) -> bool:
        names = [cells[index] for index in self._named]
        if len(names) > 1 and not any(map(self._is_no_name, names)) and len(set(names)) > 1:
            return False
        return any(_TOTAL.fullmatch(cell) and cell not in (self._routers or ()) for cell in cells)

    def _fitted(self, number: int, cells: list[str], full: bool) -> list[str]:
        width = len(self.header)
        mismatch = f"{count(len(cells), 'cell')} " + (
            f"under a header of {width}" if any(self.header) else f"and not {width}"
        )
        if any(cells[width:]):
            raise self.file.error(number, f"{mismatch}; put quotes around a name or number with {self.delimiter!r}")
        if len(cells) < width and (full or number == self._unfinished_line):
            raise self.file.error(number, f"{mismatch}; is the file cut off?")
        return (cells + [""] * width)[:width]

    @cached_property
    def _unfinished_line(self) -> int | None:
        return None if self.file.text.endswith("\n") else self.file.last_line

    def ignore_other_columns(self, used: Sequence[Heading | None], missing: Sequence[str]) -> list[str]:
        """A column that we do not know is let be, unless it looks like a misspelling of one that is `missing`."""
        indexes = {heading.index for heading in used if heading} | self._unit_columns
        others = [name for index, name in enumerate(self.header) if name and index not in indexes]
        for name in others:
            for known in missing:
                word = fold(re.split(r"[\s_(\[]", name)[0])
                if abs(len(word) - len(known)) <= 1 and word[:1] == known[0] and suggestion(word, [known]):
                    raise self.file.error(self.line, f"unknown column {quoted(name)}; did you mean {known!r}?")
        if others:
            self.notices.append(f"ignored {count(len(others), 'column')}: {some(map(quoted, others), MANY)}")
        return others

    def unit(self, quantity: Quantity, column: Heading | None) -> Callable[[list[str]], Decimal]:
        """What gives, for a row, the unit of a bare number in this column."""
        if column is None:
            return lambda _: quantity.usual
        with self.file.at(self.line):
            beside = find(quantity.unit_role, self.header) or self._plain_unit_column(quantity)
        if beside is None:
            unit = self.column_unit(quantity, column)
            return lambda _: unit
        self._unit_columns.add(beside.index)

        def of_row(cells: list[str]) -> Decimal:
            return quantity.unit(name) if (name := cells[beside.index]) else self.column_unit(quantity, column)

        return of_row

    def said_of(self, index: int) -> str:
        """Where a column's unit may stand, but for its heading: under that, in its first number, and beside that."""
        beside = [found.index for found in find_all(UNIT, self.header)]
        first = next((cells for _, cells in self.rows() if cells[index][:1].isdigit()), None)
        said = [first[at] for at in (index, *beside)] if first else []
        return " ".join([*self._units[index : index + 1], *said])

    def column_unit(self, quantity: Quantity, column: Heading) -> Decimal:
        below = self._units[column.index] if self._units else ""
        if below.lower() in NOT_GIVEN:
            with self.file.at(self.line):
                return column.unit or self.unit_in_title(quantity)
        with self.file.at(self._units_line):
            if column.unit not in (None, unit := quantity.unit(below)):
                raise BadInput(f"{quoted(below)} is not the unit that the heading above it names; keep one")
        return unit

    def _plain_unit_column(self, quantity: Quantity) -> Heading | None:
        """In a router's export, `unit` may be a subinterface."""
        column = find(UNIT, self.header) if quantity.parse_unit is rate_unit else None
        if column is None:
            return None
        return column if any(cells[column.index][:1].isalpha() for _, cells in self.rows()) else None

    def unit_in_title(self, quantity: Quantity) -> Decimal:
        if stated := quantity.stated_in(self.title, self.notices):
            return stated
        found = _UNIT_IN_TEXT.findall(self.title) if quantity.parse_unit is rate_unit else []
        named = {quantity.unit(name): name for name in found}
        if len(named) > 1:
            raise BadInput(f"the title names several units ({', '.join(named.values())}); keep one")
        self.notices += (f"took the rates as {name}, as the title says" for name in named.values())
        unit = next(iter(named), None) or self.file.units.of(quantity.name)
        self.is_unit_assumed |= unit is None and quantity.name == "rate"
        return unit or quantity.usual

    @cached_property
    def number(self) -> Callable[[str], str]:
        """Gives a cell with a decimal point and nothing between thousands."""

        def numbers() -> Iterator[str]:
            return (cells[index] for _, cells in self.rows() for index in self._numeric)

        return Numerals(self.delimiter, numbers, self.notices).plain


def _may_lack_a_name(cells: list[str], named: Sequence[int]) -> bool:
    """A quick test, which spares most rows the search for a word such as `Total`."""
    first, last = cells[named[0]], cells[named[-1]]
    return first == last or first.lower() in _BLANKS or last.lower() in _BLANKS


def find_table(file: TextFile, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line that, split in any of the usual ways, is a header."""
    head = [line[:_WIDEST_LINE] for line in islice(file.raw_lines(), _HEADER_WITHIN)]
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for index, line in enumerate(head):
            for delimiter in filter(line.__contains__, delimiters):
                cells = _cells(line, delimiter)
                if line.lstrip().startswith(COMMENT_MARKS):
                    delimiter, cells = _commented_header(line, delimiter, head[index + 1 :])
                if len(cells) > 1 and is_header(cells):
                    return Table(file, delimiter, index + 1, cells, "".join(head[:index]))
    return None


def _commented_header(line: str, delimiter: str, later: list[str]) -> tuple[str, list[str]]:
    """The delimiter and the headings. The mark may head a column of row numbers, and the line may be mere prose."""
    row = next((text for text in later if text.strip() and not text.lstrip().startswith(COMMENT_MARKS)), "")
    bare = re.sub(r"^\s*[#%/]+\s*((columns|format|fields):)?", "", line, flags=re.IGNORECASE).lstrip(delimiter)
    marked, unmarked = _cells(line, delimiter), _cells(bare, delimiter)
    if delimiter not in row:
        delimiter = next((other for other in _DELIMITERS if other in row), delimiter)
    width = len(_cells(row, delimiter))
    if width == len(unmarked):
        return delimiter, unmarked
    if delimiter != " ":
        return delimiter, marked if delimiter in line else []
    return delimiter, marked if width == len(marked) and row.split()[0].isdigit() else []


def headless_table(file: TextFile) -> Table | None:
    """The file as rows without a header, split as its first row suggests."""
    lines = (row for row in islice(file.lines(), _HEADER_WITHIN) if not _is_title(row[1][:_WIDEST_LINE]))
    number, line = next(lines, (1, ""))
    delimiter = next((mark for mark in ";\t|" if mark in line), "")
    if not delimiter:  # A comma may be a decimal mark, or stand in a name.
        delimiter = "," if "," in line and not re.search(r"[^,\s] +[\d.,]+$", line) else " "
    if len(cells := _cells(line[:_WIDEST_LINE], delimiter)) < 2:
        return None
    title = "".join(islice(file.raw_lines(), number - 1))
    # What is commented out stays among the rows, which note it.
    above = max((at for at, text in enumerate(title.splitlines(), 1) if _is_title(text, ())), default=0)
    return Table(file, delimiter, above, [""] * len(cells), title)


def _is_title(line: str, marks: tuple[str, ...] = COMMENT_MARKS) -> bool:
    """One cell, which a spreadsheet pads to the table's width, or the line that tells it the delimiter."""
    return line.startswith((*marks, _FENCE, "sep=")) or bool(re.fullmatch(r"[^,;]*[,;]+", line))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    for index in range(len(cells) - 1, 0, -1):
        if delimiter == " " and re.fullmatch(r"\(.+\)|\[.+\]", cells[index]):  # the unit of the heading before it
            cells[index - 1] += f" {cells.pop(index)}"
    return cells
