"""Numbers as spreadsheets write them: with either decimal mark, and with marks between thousands."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from lab.errors import BadInput, quoted

_DIGITS = re.compile(r"[+-]?[\d.,][\d.,'’ \xa0\u202f]*(?<![ \xa0\u202f])")
_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}'’ \xa0\u202f]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
"""A whole number, by its decimal mark."""


class Numerals:
    """`cells` gives all of a file's numbers, and is called only if one of them can be read in two ways."""

    def __init__(self, delimiter: str, cells: Callable[[], Iterable[str]], notices: list[str]) -> None:
        self._delimiter = delimiter
        self._cells = cells
        self._notices = notices

    def plain(self, cell: str) -> str:
        """The cell with a decimal point and nothing between thousands. Its unit, if it has one, stays."""
        if _PLAIN.fullmatch(cell) or not (match := _DIGITS.match(cell)):
            return cell
        digits = match[0]
        marks = _marks(digits)
        if not marks:
            raise BadInput(f"{quoted(cell)} is not a number")
        mark = self._decide(digits) if _EITHER.fullmatch(digits) else marks[0]
        return re.sub(rf"[^\d+\-{mark}]", "", digits).replace(",", ".") + cell[match.end() :]

    def _decide(self, digits: str) -> str:
        """`1,234` and `1.234` are what the other numbers make them, or else what is usual with this delimiter."""
        if len(self._evidence) == 1:
            return next(iter(self._evidence))
        usual = "," if self._delimiter == ";" else "."
        if usual in digits and (not self._evidence or self._delimiter == ","):
            if usual == "," and not any("decimal comma" in notice for notice in self._notices):
                self._notices.append(f"read {quoted(digits)} with a decimal comma, as is usual with semicolons")
            return usual
        whole, fraction = re.split("[.,]", digits)
        raise BadInput(f"{quoted(digits)} may be {whole}{fraction} or a fraction; write {whole}{fraction} or {digits}0")

    @cached_property
    def _evidence(self) -> set[str]:
        """The decimal marks of the numbers that can be read in one way only."""
        found: set[str] = set()
        for cell in self._cells():
            if (match := _DIGITS.match(cell)) and len(marks := _marks(match[0])) == 1:
                found.add(marks[0])
        return found


def _marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]
