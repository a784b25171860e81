"""The two ways in which the lab refuses or gives up. Each carries one message, fit to show as it is."""

from collections.abc import Iterable
from difflib import get_close_matches


class BadInput(ValueError):
    """A file, name or option is wrong. Exit status 2."""


class LabFailure(RuntimeError):
    """The input was good, but the lab could not run it. Exit status 1."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
