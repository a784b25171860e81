"""Where a command writes. Runs never mix, and no file is deleted or written over."""

import fcntl
import itertools
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from lab.cli.output.terminal import notice
from lab.errors import BadInput

RUN_FILES = ("result.json", "report.html", "logs", "routers.zip")

_CLAIM = ".routerlab"
"""Lists what the last command wrote in a folder, and is locked while that command runs."""
_held: dict[Path, IO[str]] = {}


def fresh_folder(out: Path | None, stem: str, names: Sequence[str] = RUN_FILES, resume: bool = False) -> Path:
    """A folder in which `names` are free: `out`, or a new one under `runs/` that is named for `stem` and the time.

    An earlier run in `out` is moved into a folder of its own there, unless this one resumes it. Anything else in the
    way is an error.
    """
    try:
        folder = out or _new_folder(Path("runs"), f"{slug(stem)}-{time.strftime('%Y%m%d-%H%M%S')}")
        folder.mkdir(parents=True, exist_ok=True)
        _claim(folder, names, resume)
    except FileExistsError:
        raise BadInput(f"cannot write to {out or 'runs'}: it is a file, not a folder") from None
    except OSError as error:
        raise BadInput(f"cannot write to {out or 'runs'}: {error.strerror}; name another folder with --out") from None
    return folder


def write_file(path: Path, text: str, force: bool) -> None:
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise BadInput(f"{path} exists; name another file, or add --force to replace it") from None
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None


def _claim(folder: Path, names: Sequence[str], resume: bool) -> None:
    path = folder / _CLAIM
    earlier = path.read_text(errors="replace").splitlines() if path.exists() else []
    present = {entry.name for entry in folder.iterdir()}
    if taken := [name for name in names if name in present and name not in earlier]:
        raise BadInput(f"{folder / taken[0]} is in the way; move it, or name another folder with --out")
    if again := _held.pop(path.resolve(), None):
        again.close()
    claim = path.open("a")
    try:
        fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        claim.close()
        raise BadInput(f"another routerlab is writing to {folder}; name another folder with --out") from None
    _held[path.resolve()] = claim
    if not resume and (old := present.intersection(earlier)):
        aside = _new_folder(folder, "earlier")
        for name in old:
            (folder / name).rename(aside / name)
        notice(f"the earlier run in {folder} was moved to {aside}")
    claim.truncate(0)
    print(*names, sep="\n", file=claim, flush=True)


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def slug(text: str) -> str:
    return re.sub(r"\W+", "-", text)[:50].strip("-") or "run"
