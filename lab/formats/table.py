"""CSV as people and spreadsheets save it: any delimiter, a title, empty rows, and either decimal mark."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import islice

from lab.errors import BadInput, suggestion
from lab.formats.headings import Heading, fold
from lab.formats.text import TextFile, quoted, some
from lab.formats.units import rate_unit
from lab.text import count
from routerd.model.units import MBPS

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100
"""Lines."""
_WIDEST_LINE = 1 << 23

_UNIT_IN_TEXT = re.compile(
    r"(?<![a-z])(?<!\d)(?<!\d )[kmgt]?(?:bps|b/s|bits?/s|bytes?/s)\b|(?<=\bin )[kmgt]b(?:its?)?\b", re.IGNORECASE
)
_DIGITS = re.compile(r"[+-]?[\d.,][\d.,'’ \xa0\u202f]*(?<![ \xa0\u202f])")
_PLAIN = re.compile(r"\d+(\.\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}'’ \xa0\u202f]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
"""A whole number, by its decimal mark."""


@dataclass
class Table:
    file: TextFile
    delimiter: str
    line: int
    header: list[str]
    title: str
    """Whatever stands above the header."""
    numeric: Sequence[int] = ()
    """The columns whose numbers tell the decimal mark."""
    notices: list[str] = field(default_factory=list)

    def rows(self, *, full: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Trimmed cells, as many as the header has. With `full`, no row may leave any out."""
        lines = islice(self.file.raw_lines(), self.line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        width, end = len(self.header), self.line
        try:
            for raw in reader:
                number, end = end + 1, self.line + reader.line_num
                cells = [cell.strip() for cell in raw]
                if not any(cells) or _is_comment(cells) or cells[:width] == self.header:
                    continue
                yield number, cells if len(cells) == width else self._fitted(number, cells, full)
        except csv.Error as error:
            cause = "a quote is never closed; is the file cut off?" if "end of data" in str(error) else error
            raise self.file.error(end + 1, f"not valid CSV: {cause}") from None

    def _fitted(self, number: int, cells: list[str], full: bool) -> list[str]:
        width = len(self.header)
        mismatch = f"{count(len(cells), 'cell')} under a header of {width}"
        if any(cells[width:]):
            raise self.file.error(number, f"{mismatch}; put quotes around a name or number with {self.delimiter!r}")
        if len(cells) < width and (full or number == self._unfinished_line):
            raise self.file.error(number, f"{mismatch}; is the file cut off?")
        return (cells + [""] * width)[:width]

    @cached_property
    def _unfinished_line(self) -> int | None:
        return None if self.file.text.endswith("\n") else self.file.last_line

    def ignore_other_columns(self, used: Sequence[Heading | None], missing: Sequence[str]) -> None:
        """A column that we do not know is let be, unless it looks like a misspelling of one that is `missing`."""
        indexes = {heading.index for heading in used if heading}
        others = [name for index, name in enumerate(self.header) if name and index not in indexes]
        for name in others:
            for known in missing:
                word = fold(re.split(r"[\s_(\[]", name)[0])
                if abs(len(word) - len(known)) <= 1 and word[:1] == known[0] and suggestion(word, [known]):
                    raise self.file.error(self.line, f"unknown column {quoted(name)}; did you mean {known!r}?")
        if others:
            self.notices.append(f"ignored {count(len(others), 'column')}: {some(map(quoted, others))}")

    def unit_in_title(self, corner: str = "") -> Decimal:
        """Of the rates that name none. `corner` is the cell in which a square matrix may have its title."""
        named = {rate_unit(name) or MBPS: name for name in _UNIT_IN_TEXT.findall(f"{corner} {self.title}")}
        if len(named) > 1:
            raise BadInput(f"the title names several units ({', '.join(named.values())}); keep one")
        self.notices += (f"took the rates as {name}, as the title says" for name in named.values())
        return next(iter(named), MBPS)

    def number(self, cell: str) -> str:
        """The cell with a decimal point and nothing between thousands. Its unit, if it has one, stays."""
        if (_PLAIN.fullmatch(cell) and not _EITHER.fullmatch(cell)) or not (match := _DIGITS.match(cell)):
            return cell
        digits = match[0]
        marks = self._marks(digits)
        if not marks:
            raise BadInput(f"{quoted(cell)} is not a number")
        mark = self._decide(digits) if _EITHER.fullmatch(digits) else marks[0]
        return re.sub(rf"[^\d+\-{mark}]", "", digits).replace(",", ".") + cell[match.end() :]

    @staticmethod
    def _marks(digits: str) -> list[str]:
        return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]

    def _decide(self, digits: str) -> str:
        """`1,234` and `1.234` are what the other numbers make them, or else what is usual with this delimiter."""
        if len(self._evidence) == 1:
            return next(iter(self._evidence))
        usual = "," if self.delimiter == ";" else "."
        if usual in digits and (not self._evidence or self.delimiter == ","):
            if usual == "," and not any("decimal comma" in notice for notice in self.notices):
                self.notices.append(f"read {quoted(digits)} with a decimal comma, as is usual with semicolons")
            return usual
        whole, fraction = re.split("[.,]", digits)
        raise BadInput(f"{quoted(digits)} may be {whole}{fraction} or a fraction; write {whole}{fraction} or {digits}0")

    @cached_property
    def _evidence(self) -> set[str]:
        """The decimal marks of the numbers that can be read in one way only."""
        found: set[str] = set()
        for _, cells in self.rows():
            for index in self.numeric:
                if (match := _DIGITS.match(cells[index])) and len(marks := self._marks(match[0])) == 1:
                    found.add(marks[0])
        return found


def find_table(file: TextFile, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line that, split in any of the usual ways, is a header."""
    head = [line[:_WIDEST_LINE] for line in islice(file.raw_lines(), _HEADER_WITHIN)]
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for index, line in enumerate(head):
            for delimiter in filter(line.__contains__, delimiters):
                cells = _cells(line, delimiter)
                if len(cells) > 1 and is_header(cells):
                    return Table(file, delimiter, index + 1, cells, "".join(head[:index]))
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(cells: list[str]) -> bool:
    """A router's name may start with `#` too."""
    return cells[0].startswith("#") and (cells[0].startswith("# ") or not any(cells[1:]))
