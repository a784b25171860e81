"""JSON whose objects remember their lines."""

import json
import json.scanner
import re
from typing import Any

from lab.formats.text.limits import MAX_TREE
from lab.formats.text.source import TextFile
from routerd.config.limits import MAX_DEPTH

_ESCAPE = re.compile(r"\\(?:\\|u[dD][89abAB]..\\u[dD][c-fC-F]..|(?P<half>u[dD][89a-fA-F]..))")


class _Object(dict[str, Any]):
    line: int


def line_of(value: object) -> int | None:
    return value.line if isinstance(value, _Object) else None


def parse_json(file: TextFile, lines_before: int = 0) -> Any:
    file.limit(MAX_TREE, "JSON")
    try:
        tree = _Decoder(file, lines_before).decode(file.text)
    except json.JSONDecodeError as error:
        ended = error.pos >= len(file.text.rstrip()) or not file.text.rstrip().endswith("}")
        cause = f"not valid JSON: {error.msg.removesuffix(' at')}" + ("; is the file cut off?" if ended else "")
        raise file.error(lines_before + min(error.lineno, file.last_line), cause) from None
    if half := next((escape for escape in _ESCAPE.finditer(file.text) if escape["half"]), None):
        line = lines_before + file.text.count("\n", 0, half.start()) + 1
        raise file.error(line, f"{half[0]} is half of a surrogate pair, and so no character")
    return tree


class _Decoder(json.JSONDecoder):
    """The standard library's parser in its Python form, which lets us see where each object and array starts."""

    def __init__(self, file: TextFile, lines_before: int) -> None:
        super().__init__(parse_int=lambda digits: int(digits) if len(digits) < 100 else float(digits))
        self._file = file
        self._depth = 0
        self._offset, self._line = 0, lines_before + 1
        self.parse_object = self._watched(vars(self)["parse_object"])
        self.parse_array = self._watched(vars(self)["parse_array"])
        self.scan_once = vars(json.scanner)["py_make_scanner"](self)

    def _watched(self, parse: Any) -> Any:
        def watched(position: tuple[str, int], *rest: object) -> tuple[object, int]:
            text, offset = position
            line = self._line = self._line + text.count("\n", self._offset, offset)
            self._offset = offset
            self._depth += 1
            if self._depth > MAX_DEPTH:
                raise self._file.error(line, f"nested deeper than the limit of {MAX_DEPTH}")
            value, end = parse(position, *rest)
            self._depth -= 1
            if isinstance(value, dict):
                value = _Object(value)
                value.line = line
            return value, end

        return watched
