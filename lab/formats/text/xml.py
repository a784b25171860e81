"""XML as a bounded tree that remembers lines and ignores namespaces. It refuses entities, and so their expansion."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from lab.errors import BadInput, quoted
from lab.formats.text.limits import MAX_TREE
from lab.formats.text.source import TextFile
from routerd.config.limits import MAX_DEPTH


@dataclass(slots=True)
class Element:
    line: int
    tag: str
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, path: str) -> Iterator["Element"]:
        """The elements at a path such as `nodes/node`."""
        tag, _, rest = path.partition("/")
        for child in self.children:
            if child.tag == tag:
                yield from child.all(rest) if rest else (child,)

    def below(self, tag: str) -> Iterator["Element"]:
        """The elements with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.below(tag)

    def text_at(self, path: str) -> str:
        return next((element.text for element in self.all(path)), "")

    def child(self, path: str) -> "Element":
        for element in self.all(path):
            return element
        raise BadInput(f"<{self.tag}> has no <{path}>")

    def __getitem__(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise BadInput(f"<{self.tag}> has no attribute {attribute!r}")
        return self.attributes[attribute]


def parse_xml(file: TextFile) -> Element:
    file.limit(MAX_TREE, "XML")
    return _Builder(file).root()


class _Builder:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._text = file.text.lstrip()
        self._skipped = file.line_at(len(file.text) - len(self._text)) - 1
        self._open: list[tuple[Element, list[str]]] = [(Element(0, "", {}), [])]
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.specified_attributes = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1][1].append(text)
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._entity

    def root(self) -> Element:
        advice = ""
        try:
            self._parser.Parse(self._text, False)
            advice = "; is the file cut off?"
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            line = min(error.lineno + self._skipped, self._file.last_line)
            cause = f"it ends inside <{self._open[-1][0].tag}>" if advice and self._open[1:] else None
            raise self._file.error(line, f"not valid XML: {cause or expat.ErrorString(error.code)}{advice}") from None
        return self._open[0][0].children[0]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(self._parser.CurrentLineNumber + self._skipped, tag.rpartition(":")[2], attributes)
        if len(self._open) > MAX_DEPTH:
            raise self._file.error(element.line, f"nested deeper than the limit of {MAX_DEPTH}")
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def _end(self, tag: str) -> None:
        element, pieces = self._open.pop()
        element.text = "".join(pieces).strip()

    def _entity(self, name: str, *details: object) -> NoReturn:
        line = self._parser.CurrentLineNumber + self._skipped
        raise self._file.error(line, f"XML entities ({quoted(name)}) are refused, as they can expand without limit")
