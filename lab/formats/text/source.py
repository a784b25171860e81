"""The one place where a file's bytes become text: gzip, encodings and line ends."""

import gzip
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from io import BufferedIOBase, BytesIO
from pathlib import Path

from lab.errors import BadInput, quoted, suggestion
from lab.formats.text.limits import MAX_FILE
from routerd.config.errors import Source

ENCODING_VARIABLE = "ROUTERLAB_ENCODING"
MANY = 12
"""How many names a message shows where each of them may matter."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""Left to choose among all code pages, charset-normalizer misreads short Western files."""
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"BZh9": "compressed with bzip2; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
}
_CHUNK = 1 << 20


@dataclass(frozen=True)
class GivenUnits:
    """The user's word on the bare numbers of files that name no unit, by quantity."""

    units: Mapping[str, Decimal] = field(default_factory=dict)
    _used: set[str] = field(default_factory=set)

    def of(self, quantity: str) -> Decimal | None:
        self._used.add(quantity)
        return self.units.get(quantity)

    @property
    def notices(self) -> list[str]:
        """Once every file has been read."""
        unused = (name for name in self.units if name not in self._used)
        return [f"--{name}-unit changed nothing: the files name their own unit, or hold no {name}" for name in unused]


@dataclass(frozen=True)
class TextFile(Source):
    """Every line of its text ends in a plain newline."""

    notices: list[str] = field(default_factory=list)
    units: GivenUnits = field(default_factory=GivenUnits)

    @property
    def stem(self) -> str:
        return Path(self.name.removesuffix(".gz")).stem

    @property
    def last_line(self) -> int:
        return self.line_at(len(self.text.rstrip()))

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def raw_lines(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            end = self.text.find("\n", start) + 1 or len(self.text)
            yield self.text[start:end]
            start = end

    def lines(self) -> Iterator[tuple[int, str]]:
        """Numbered and trimmed, without the empty ones and `#` comments."""
        for number, raw in enumerate(self.raw_lines(), 1):
            if (line := raw.strip()) and not line.startswith("#"):
                yield number, line

    def limit(self, size: int, kind: str) -> None:
        if len(self.text) > size:
            raise self.error(None, f"larger than the limit of {size >> 20} MiB for {kind}")


def some(names: Iterable[str], shown: int = 3) -> str:
    """The first few of a list that may be long."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:shown]) + (f" and {len(distinct) - shown:,} more" if len(distinct) > shown else "")


def exists(spec: str | Path) -> bool:
    try:
        return str(spec) != "" and Path(spec).exists()
    except (OSError, ValueError):
        return False


def files_in(folder: Path) -> list[Path]:
    """In natural order, and without hidden files."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise BadInput(f"{folder}: {error.strerror}") from None
    return sorted(paths, key=lambda path: in_natural_order(path.name))


def in_natural_order(name: str) -> str:
    """A key by which `2` comes before `10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), name)


def nearest_file(path: Path) -> str:
    """The end of a message about a file that is not there."""
    try:
        return suggestion(path.name, (sibling.name for sibling in path.parent.iterdir()))
    except (OSError, ValueError):
        return ""


def read_text(path: str | Path, units: GivenUnits | None = None) -> TextFile:
    notices: list[str] = []
    with TextFile(str(path), "").at(None):
        text = _plain_newlines(_decode(_read_bytes(Path(path)), notices))
    notices = [f"{path}: {notice}" for notice in notices]
    file = TextFile(str(path), text.rstrip("\x1a").lstrip("\ufeff"), notices, units or GivenUnits())
    if "\0" in text:
        raise file.error(file.line_at(text.index("\0")), "this is not a text file: it holds a NUL byte")
    return file


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            _check_size(path.stat().st_size)
            data = _drain(stream)
        if data.startswith(b"\x1f\x8b"):
            data = _drain(gzip.GzipFile(fileobj=BytesIO(data)))
    except FileNotFoundError:
        raise BadInput(f"no such file{nearest_file(path)}") from None
    except EOFError:
        raise BadInput("the gzip data is cut off") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise BadInput(f"the gzip data is damaged ({error})") from None
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}") from None
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        raise BadInput("this is a tar archive; unpack it and name a file or folder from it")
    for magic, advice in _CONTAINERS.items():
        if data.startswith(magic):
            raise BadInput(f"this is {advice}")
    return data


def _drain(stream: BufferedIOBase) -> bytes:
    gathered = BytesIO()
    while chunk := stream.read(_CHUNK):
        gathered.write(chunk)
        _check_size(gathered.tell())
    return gathered.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_FILE:
        raise BadInput(f"larger than the limit of {MAX_FILE >> 20} MiB")


def _plain_newlines(text: str) -> str:
    # Python's csv module doubles the carriage return on Windows, unless it is told not to.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, notices: list[str]) -> str:
    if b"\0" not in data:  # which would be UTF-16 or UTF-32
        with suppress(UnicodeDecodeError):
            return data.decode()
        if named := os.environ.get(ENCODING_VARIABLE):
            try:
                return data.decode(named)
            except (LookupError, UnicodeError):
                raise BadInput(f"it is neither UTF-8 nor what {ENCODING_VARIABLE} says, {named!r}") from None
    from charset_normalizer import from_bytes  # Few files get this far, and every command would pay for the import.
    from charset_normalizer.utils import any_specified_encoding

    declared = any_specified_encoding(data) if data.lstrip().startswith(b"<?xml") else None
    allowed = [declared] if declared and not declared.startswith("utf") else _ENCODINGS
    match = from_bytes(data, cp_isolation=allowed).best()
    if match is None and b"\0" in data:
        raise BadInput("this is not a text file, or it is UTF-16 that is cut off")
    if match is not None and (match.encoding != "cp1252" or declared == "cp1252"):
        return str(match)
    as_utf8 = data.decode(errors="replace")
    line = as_utf8.count("\n", 0, as_utf8.find("\ufffd")) + 1
    is_partly_utf8 = not as_utf8.replace("\ufffd", "").isascii()
    if match is None or is_partly_utf8:
        raise BadInput(
            f"line {line} is not UTF-8, and the encoding is unclear; "
            f"save the file as UTF-8, or name its code page as in {ENCODING_VARIABLE}=cp1251"
        )
    # No file names its code page, and others can pass for this one. So show a word of it.
    word = next((word for word in re.split(r"[\x00-/:-@]", str(match).split("\n")[line - 1]) if not word.isascii()), "")
    notices.append(
        f"not UTF-8; read as Windows-1252, so line {line} has {quoted(word)}. If not, set {ENCODING_VARIABLE}"
    )
    return str(match)
