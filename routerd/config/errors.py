"""How bad input is refused: with its file, its line, its cause and, where one is near, the name that was meant."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from types import TracebackType


class BadInput(ValueError):
    """A file, name or option is wrong. Exit status 2."""


class ConfigError(BadInput):
    """Bad input whose message already names its file."""


@dataclass(frozen=True)
class Source:
    name: str
    """As the user gave it."""
    text: str

    def error(self, line: int | None, cause: str) -> ConfigError:
        return ConfigError(f"{self.name}:{line}: {cause}" if line else f"{self.name}: {cause}")

    def at(self, line: int | None) -> "_Place":
        """A context that adds this file and line to any `BadInput` without a place."""
        return _Place(self, line)


@dataclass(slots=True)
class _Place:
    file: Source
    line: int | None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, BadInput) and not isinstance(error, ConfigError):
            raise self.file.error(self.line, str(error)) from None


def quoted(text: str) -> str:
    """A piece of the user's file, short and harmless enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
