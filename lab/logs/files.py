"""The routers' logs: a file of JSON lines for each router, and all of them merged by time."""

import gc
import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec

from lab.errors import BadInput
from routerd.model.limits import MAX_NUMBER

Record: TypeAlias = dict[str, Any]
"""Holds at least `time`, `router`, `level` and `event`."""

LAB = "(lab)"
"""Stands in a router's place on the lines that tell what the lab itself did or found."""
LAB_FILE = "lab.log"
"""It holds lines of JSON too. Programs take each `*.jsonl` for a router's."""

by_time = itemgetter("time")

_LONGEST_STEM = 200
"""Bytes. File systems allow 255 for the whole name."""
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f\ud800-\udfff/\\:*?"<>|~]|^[.\- ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def log_names(routers: Sequence[str]) -> list[str]:
    """A file name for each router: `<router>.jsonl` where that is safe, and distinct also where case is ignored."""
    alike = Counter(map(_folded, routers))
    return [f"{name if _is_safe(name) and alike[_folded(name)] == 1 else _disguised(name)}.jsonl" for name in routers]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _is_safe(name: str) -> bool:
    return not (_UNSAFE.search(name) or _DEVICE.match(name)) and 0 < len(name.encode()) <= _LONGEST_STEM


def _disguised(name: str) -> str:
    """No safe name has a tilde, so none can collide with this."""
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=6).hexdigest()
    readable = re.sub(r"\W", "_", name)[:40]
    return f"{readable}~{digest}"


def log_files(folder: Path) -> list[Path]:
    """The lab's comes first, so that in a tie a fault stands before its effects."""
    return [*folder.glob(LAB_FILE), *sorted(folder.glob("*.jsonl"))]


def plain(value: object) -> object:
    """For `json.dumps`: a scheme may log anything, and NumPy's numbers above all."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return sorted(value, key=str) if isinstance(value, set | frozenset) else str(value)


class Head(msgspec.Struct, gc=False):
    """What every line has. It is several times quicker to read than the whole line."""

    time: Annotated[float, msgspec.Meta(gt=-MAX_NUMBER, lt=MAX_NUMBER)]
    router: str
    level: str
    event: str


_decode_head, _decode = msgspec.json.Decoder(Head).decode, msgspec.json.Decoder().decode


class Lines:
    """Those of some files, with only their heads read so far."""

    def __init__(self) -> None:
        self.heads: list[Head] = []
        self.texts: list[bytes] = []

    def records(self, wanted: Callable[[Head], bool] | None = None, last: int | None = None) -> list[Record]:
        """In order of time. Each router's keep their order in a tie."""
        with _without_collection():
            return list(self.stream(wanted, last))

    def stream(self, wanted: Callable[[Head], bool] | None = None, last: int | None = None) -> Iterator[Record]:
        """The same, one at a time: a record takes several times the memory of its line."""
        heads = self.heads
        chosen = [index for index, head in enumerate(heads) if wanted is None or wanted(head)]
        chosen.sort(key=lambda index: heads[index].time)
        first = 0 if last is None else max(0, len(chosen) - last)
        return (record for index in chosen[first:] if (record := _read(self.texts[index])))


class LogReader:
    """Follows a folder of logs, which may still be growing."""

    def __init__(self, folder: Path, only: str | None = None) -> None:
        """`only` names the one file to follow."""
        self._folder, self._only = folder, only
        self._offsets: dict[Path, int] = {}
        self.damaged = 0
        """Lines that were passed over, such as the one that a killed daemon left unfinished."""

    def read(self, wanted: Callable[[Head], bool] | None = None) -> list[Record]:
        """The records written since the last call, in order of time."""
        return self.scan().records(wanted)

    def scan(self) -> Lines:
        """The lines written since the last call."""
        lines = Lines()
        for file in [self._folder / self._only] if self._only else log_files(self._folder):
            texts = self._new_lines(file)
            try:
                heads = list(map(_decode_head, texts))
            except (ValueError, RecursionError, msgspec.DecodeError):
                heads, texts = self._salvage(texts)
            lines.heads += heads
            lines.texts += texts
        return lines

    def _new_lines(self, file: Path) -> list[bytes]:
        offset = self._offsets.get(file, 0)
        try:
            with file.open("rb") as stream:
                stream.seek(offset)
                content = stream.read()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise BadInput(f"{file}: {error.strerror}") from None
        lines = content.split(b"\n")
        unfinished = lines.pop() if _parse(lines[-1]) is None else b""  # Its writer may yet finish it.
        self._offsets[file] = offset + len(content) - len(unfinished)
        return lines

    def _salvage(self, lines: list[bytes]) -> tuple[list[Head], list[bytes]]:
        heads, texts = [], []
        for line in filter(bytes.strip, lines):
            try:
                heads.append(_decode_head(line))
            except (ValueError, RecursionError, msgspec.DecodeError):
                if (record := _parse(line)) is None:
                    self.damaged += 1
                    continue
                heads.append(Head(*(record[field] for field in Head.__struct_fields__)))
            texts.append(line)
        return heads, texts


@contextmanager
def _without_collection() -> Iterator[None]:
    """Records hold no cycles, and looking for some would take longer than reading them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read(line: bytes) -> Record | None:
    try:
        record: Record = _decode(line)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return _parse(line)
    return record


def _parse(line: bytes) -> Record | None:
    """Slow, but it takes NaN, a byte order mark and bytes that are not UTF-8."""
    try:
        record = json.loads(line.decode("utf-8-sig", errors="replace"))
    except (ValueError, RecursionError):
        return None
    time = record.get("time") if isinstance(record, dict) else None
    if not (isinstance(time, int | float) and abs(time) < MAX_NUMBER):
        return None
    return record if all(isinstance(record.get(key), str) for key in ("router", "level", "event")) else None


def find_logs(folder: Path) -> Path:
    """The folder that holds the logs: the one given, or the `logs` of a run."""
    for candidate in (folder / "logs", folder):
        if any(candidate.glob("*.jsonl")):
            return candidate
    raise BadInput(f"there are no logs in {folder}")


def read_logs(folder: Path) -> list[Record]:
    """Every router's records, merged by time."""
    return LogReader(find_logs(folder)).read()


def clear_logs(folder: Path) -> None:
    """Remove an earlier run's logs, which would be merged with this one's. Other files stay."""
    for file in log_files(folder):
        with file.open("rb") as stream:
            first = stream.readline()
        if not first or _parse(first) is not None:
            file.unlink()
