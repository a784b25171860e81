"""Which router a traffic file means by a name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

from lab.errors import BadInput, quoted, suggestion
from lab.formats.text.source import some
from lab.text import count


def _without_case(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _without_punctuation(name: str) -> str:
    # A mark between digits stays one, or 10.0.1.11 would be 10.0.11.1.
    return re.sub(r"(?<=\d)([\W_])[\W_]*(?=\d)|[\W_]+", lambda marks: "." if marks[1] else "", _without_case(name))


def loosest(name: str) -> str:
    """Without case, punctuation, spaces or accents."""
    letters = unicodedata.normalize("NFD", _without_punctuation(name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, _without_case, _without_punctuation, loosest)
"""Ever looser. The first by which any router fits decides."""


class Names:
    def __init__(self, names: Sequence[str]) -> None:
        self._loose: dict[str, str] = {}
        """The names that were not spelled as the network does, and the routers that they were taken for."""
        self._names = names
        self._known = {name: router for router, name in enumerate(names)}
        self._indexes: list[defaultdict[str, list[int]]] = []

    def __getitem__(self, name: str) -> int:
        if name not in self._known:
            if not name:
                raise BadInput("a router's name is missing")
            fitting = self.fitting(name)
            if not fitting:
                raise BadInput(f"unknown router {quoted(name)}{self._hint(name)}")
            if len(fitting) > 1:
                routers = some(quoted(self._names[router]) for router in fitting)
                raise BadInput(f"{quoted(name)} fits several routers ({routers}); spell it as the network does")
            self._known[name] = fitting[0]
            self._loose[name] = self._names[fitting[0]]
        return self._known[name]

    @property
    def notices(self) -> list[str]:
        pairs = [f"{quoted(given)} for {quoted(name)}" for given, name in self._loose.items()]
        return [f"matched {count(len(pairs), 'name')} loosely: took {some(pairs)}"] if pairs else []

    def fitting(self, name: str) -> list[int]:
        if not self._indexes:
            self._indexes = [defaultdict(list) for _ in _SPELLINGS]
            for spell, index in zip(_SPELLINGS, self._indexes, strict=True):
                for router, known in enumerate(self._names):
                    index[spell(known)].append(router)
        for spell, index in zip(_SPELLINGS, self._indexes, strict=True):
            if (key := spell(name)) and key in index:
                return index[key]
        return []

    def _hint(self, name: str) -> str:
        for known in self._names:
            if known.isdigit() and known.lstrip("0") == name.lstrip("0"):
                return f"; did you mean {known!r}? Spreadsheets drop leading zeros"
        return suggestion(name[:200], self._names) or f"; the network has {some(map(quoted, self._names))}"
