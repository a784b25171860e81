"""A user's own Python file, named as `FILE.py` or `FILE.py:Name`. It is run, and its mistakes are given its line."""

import hashlib
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

_SPEC = re.compile(r"(.+\.py)(?::([^/]*))?", re.DOTALL)


class UserFileError(ValueError):
    """Its text begins with the file, and the line if there is one."""


@dataclass(frozen=True)
class UserFile:
    path: Path
    source: bytes
    module: ModuleType

    @property
    def digest(self) -> str:
        return hashlib.blake2b(self.source, digest_size=8).hexdigest()

    def place_of(self, name: str) -> str:
        """The file, and the last line that defines or assigns the name, if one does."""
        definition = re.compile(rf"\s*(def\s+)?{name}\s*[(:=]".encode())
        lines = [number for number, line in enumerate(self.source.splitlines(), 1) if definition.match(line)]
        return f"{self.path}:{lines[-1]}" if lines else str(self.path)

    def only_subclass(self, base: type) -> type:
        """The one that the file itself defines, apart from private ones."""
        defined = {
            value: name
            for name, value in vars(self.module).items()
            if isinstance(value, type) and issubclass(value, base) and value.__module__ == self.module.__name__
        }
        names = {name: value for value, name in defined.items() if not name.startswith("_")}
        if not names:
            raise UserFileError(f"{self.path}: it defines no subclass of {base.__name__}")
        if len(names) > 1:
            choice = f"name one, as in {self.path.name}:{list(names)[-1]}"
            raise UserFileError(f"{self.path}: it defines {', '.join(names)}; {choice}")
        return names.popitem()[1]

    def member(self, name: str) -> object:
        if not hasattr(self.module, name):
            own = self.module.__name__
            known = [key for key, value in vars(self.module).items() if getattr(value, "__module__", None) == own]
            raise UserFileError(f"{self.path}: it has no {name!r}; it defines {', '.join(known) or 'no class'}")
        return getattr(self.module, name)


_loaded: dict[str, UserFile] = {}


def split_spec(spec: str) -> tuple[Path, str] | None:
    """The file and what follows its colon; None if `spec` names no Python file."""
    if not (found := _SPEC.fullmatch(spec)):
        return None
    path = Path(found[1])
    with suppress(RuntimeError, ValueError):  # as in a shell, `~name` stays as it is if there is no such user
        path = path.expanduser()
    return path.absolute(), found[2] or ""


def load(path: Path, *, refresh: bool = False) -> UserFile:
    """A file runs once, so that an edit cannot change a lab under way. `refresh` runs it again if it has changed."""
    known = _loaded.get(str(path))
    if known and not refresh:
        return known
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise UserFileError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if known and known.source == source:
        return known
    # A name of its own, or a file called `random.py` would take the place of the library's.
    module = ModuleType(f"_user_file_{hashlib.blake2b(bytes(path), digest_size=8).hexdigest()}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        with reporting(path):
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        if str(path.parent) in sys.path[-1:]:
            sys.path.pop()
    _loaded[str(path)] = UserFile(path, source, module)
    return _loaded[str(path)]


@contextmanager
def on_trial(afresh: bool = False) -> Iterator[None]:
    """If the block raises, the files that it has run again are as before. With `afresh`, it runs all that it loads."""
    before = dict(_loaded)
    if afresh:
        _loaded.clear()
    try:
        yield
    except BaseException:
        _loaded.update(before)
        sys.modules.update({file.module.__name__: file.module for file in before.values()})
        raise


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Around a call into the file."""
    try:
        yield
    except SyntaxError as error:
        where = f"{error.filename or path}:{error.lineno or 1}"
        raise UserFileError(f"{where}: {type(error).__name__}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        raise UserFileError(f"{_place(error, [str(path)]) or path}: {type(error).__name__}: {error}") from error


def explain(error: BaseException) -> str:
    """The error, with its place if a user's file had a part in it."""
    place = _place(error, list(_loaded))
    return f"{place}: {error!r}" if place else repr(error)


def _place(error: BaseException, files: list[str]) -> str | None:
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return next((f"{file}:{line}" for file, line in reversed(frames) if file in files), None)
