"""The routers' logs: a file of JSON lines for each router, and all of them merged by time."""

import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lab.errors import BadInput
from routerd.model.limits import MAX_NUMBER

Record: TypeAlias = dict[str, Any]
"""Holds at least `time`, `router`, `level` and `event`."""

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


def plain(value: object) -> object:
    """For `json.dumps`: a scheme may log anything, and NumPy's numbers above all."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return sorted(value, key=str) if isinstance(value, set | frozenset) else str(value)


class LogReader:
    """Follows a folder of logs, which may still be growing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._offsets: dict[Path, int] = {}
        self.damaged = 0
        """Lines that were passed over, such as the one that a killed daemon left unfinished."""

    def read(self) -> list[Record]:
        """The records written since the last call, in order of time. Each router's keep their order in a tie."""
        records = [record for file in sorted(self._folder.glob("*.jsonl")) for record in self._read_file(file)]
        return sorted(records, key=lambda record: record["time"])

    def _read_file(self, file: Path) -> list[Record]:
        offset = self._offsets.get(file, 0)
        try:
            with file.open("rb") as stream:
                stream.seek(offset)
                content = stream.read()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise BadInput(f"{file}: {error.strerror}") from None
        *lines, last = content.split(b"\n")
        if _parse(last) is None:
            content = content.removesuffix(last)  # Its writer may yet finish it.
        else:
            lines.append(last)
        self._offsets[file] = offset + len(content)
        parsed = [_parse(line) for line in lines if line.strip()]
        self.damaged += parsed.count(None)
        return [record for record in parsed if record is not None]


def _parse(line: bytes) -> Record | None:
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
    for file in folder.glob("*.jsonl"):
        with file.open("rb") as stream:
            first = stream.readline()
        if not first or _parse(first) is not None:
            file.unlink()
