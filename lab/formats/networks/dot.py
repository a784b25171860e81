"""Graphviz's DOT language. pydot does not say on which line a value is, and sets no bound on nesting."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import NamedTuple

from lab.errors import BadInput, quoted
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft
from lab.formats.text.limits import MAX_ATTRIBUTES, MAX_LINKS, MAX_TREE
from lab.formats.text.source import TextFile
from routerd.config.limits import MAX_ALIASED, MAX_DEPTH

OPENING = re.compile(
    r'(?:\s|(?:#|//)[^\n]*+|/\*.*?\*/)*+(strict\s+)?(di)?graph(\s+[\w.]+|\s*"[^"]*")?\s*\{', re.IGNORECASE | re.DOTALL
)
_TOKEN = re.compile(
    r"""(?P<skip>\s+|(?:\#|//)[^\n]*|/\*.*?\*/)
    | "(?P<string>(?:[^"\\]++|\\.)*+)"
    | <(?P<html>(?:[^<>]++|<[^<>]*+>)*+)>
    | (?P<mark>--|->|[{}\[\];,=:+])
    | (?P<word>(?:(?<![\w.])-(?=[\d.]))?[\w.]+)
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_")
_Values = dict[str, str]


class _Token(NamedTuple):
    line: int
    kind: str
    """`id`, `end`, or the mark or keyword itself."""
    text: str


@dataclass
class _Edge:
    line: int
    ends: tuple[str, str]
    ports: tuple[str, str]
    values: _Values


def read_network(file: TextFile) -> Draft:
    file.limit(MAX_TREE, "DOT")
    graph = _Parser(file)
    draft = Draft(file, graph.name)
    attributes = Attributes(draft, graph.about)
    unseen = {key for key, (_, values) in graph.nodes.items() if _is_invisible(values)}
    for key, (line, values) in graph.nodes.items():
        if key in unseen:
            continue
        # A node's label is for the drawing, and often holds more than its name.
        attributes.add_router(line, key, {name: text for name, text in values.items() if name != "label"})
        draft.ignore("routers", ["label"] if values.get("label", key) not in (key, r"\N") else [])
    edges = []
    for edge in graph.edges:
        if _is_invisible(edge.values) or unseen.intersection(edge.ends):
            draft.leave_out(*edge.ends, "invisible, so it only steers the drawing")
            continue
        with file.at(edge.line):
            both_ways = edge.values.get("dir") in ("both", "none") and edge.values.pop("dir")
            link = attributes.edge(edge.line, *edge.ends, edge.values)
            link = replace(link, interfaces=edge.ports) if any(edge.ports) else link
            if both_ways:
                draft.add_link(link)
            else:
                edges.append(link)
    draft.add_listed(edges, directed=graph.is_directed)
    return draft


def _is_invisible(values: _Values) -> bool:
    return "invis" in values.get("style", "").lower()


class _Parser:
    """By recursive descent, after the grammar at graphviz.org/doc/info/lang.html."""

    def __init__(self, file: TextFile) -> None:
        self.about: _Values = {}
        self.nodes: dict[str, tuple[int, _Values]] = {}
        self.edges: list[_Edge] = []
        self._file = file
        self._copies_left = MAX_ALIASED + len(file.text)
        self._tokens = _tokens(file)
        self._next = next(self._tokens)
        self._by_ends: dict[object, _Edge] = {}
        self._is_strict = self._accept("strict")
        self.is_directed = self._accept("digraph")
        self._accept("graph")
        self.name = self._id() if self._next.kind == "id" else ""
        self._block({"graph": self.about, "node": {}, "edge": {}}, 0)
        if self._next.kind != "end":
            raise file.error(self._next.line, "a file holds one graph, and this comes after its end")

    def _accept(self, *kinds: str) -> bool:
        if found := self._next.kind in kinds:
            self._next = next(self._tokens)
        return found

    def _expect(self, kind: str) -> str:
        token = self._next
        if not self._accept(kind):
            found = "; is the file cut off?" if token.kind == "end" else f", not {quoted(token.text)}"
            raise self._file.error(token.line, f"expected {'a name' if kind == 'id' else repr(kind)}{found}")
        return token.text

    def _id(self) -> str:
        text = self._expect("id")
        while self._accept("+"):
            text += self._expect("id")
        return text

    def _block(self, defaults: dict[str, _Values], depth: int) -> list[str]:
        """The nodes that are named inside."""
        if depth > MAX_DEPTH:
            raise self._file.error(self._next.line, f"nested deeper than the limit of {MAX_DEPTH}")
        self._expect("{")
        named: list[str] = []
        while not self._accept("}"):
            if (kind := self._next.kind) in defaults:
                self._accept(kind)
                defaults[kind] |= self._values()
            elif not self._accept(";", ","):
                named += self._statement(defaults, depth)
        return list(dict.fromkeys(named))

    def _statement(self, defaults: dict[str, _Values], depth: int) -> list[str]:
        line, first = self._next.line, None
        if self._next.kind == "id":
            first = self._id()
            if self._accept("="):
                defaults["graph"][first] = self._id()
                return []
        chain = [self._operand(first, defaults, depth)]
        while self._accept("--", "->"):
            chain.append(self._operand(None, defaults, depth))
        values = self._values()
        for key, _ in chain[0] if len(chain) == 1 else ():
            self.nodes[key][1].update(self._copy(values))
        for tails, heads in pairwise(chain):
            for (tail, tail_port), (head, head_port) in product(tails, heads):
                self._add_edge(_Edge(line, (tail, head), (tail_port, head_port), self._copy(defaults["edge"] | values)))
        return [key for operand in chain for key, _ in operand]

    def _operand(self, key: str | None, defaults: dict[str, _Values], depth: int) -> list[tuple[str, str]]:
        """Nodes, each with its port."""
        if key is None and self._next.kind in ("subgraph", "{"):
            if self._accept("subgraph"):
                self._accept("id")
            inner = {"graph": {}, "node": self._copy(defaults["node"]), "edge": self._copy(defaults["edge"])}
            return [(name, "") for name in self._block(inner, depth + 1)]
        operand = []
        while True:
            line, key, ports = self._next.line, self._id() if key is None else key, []
            while self._accept(":"):
                ports.append(self._id())
            if key not in self.nodes:
                self.nodes[key] = line, self._copy(defaults["node"])
            operand.append((key, next((port for port in ports if port not in _COMPASS), "")))
            if not self._accept(",") or self._next.kind != "id":
                return operand
            key = None

    def _values(self) -> _Values:
        values = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._id()
                values[name] = self._id() if self._accept("=") else "true"
                self._accept(",", ";")
        return values

    def _copy(self, values: _Values) -> _Values:
        """Defaults and edges between lists multiply, so a short file could ask for any amount."""
        self._copies_left -= 1 + len(values)
        if len(values) > MAX_ATTRIBUTES:
            raise self._file.error(self._next.line, f"more than the limit of {MAX_ATTRIBUTES:,} attributes")
        if self._copies_left < 0:
            cause = f"defaults and lists of nodes expand to more than the limit of {MAX_ALIASED:,} values"
            raise self._file.error(self._next.line, cause)
        return dict(values)

    def _add_edge(self, edge: _Edge) -> None:
        """A strict graph has no parallel edges: a later statement adds to the earlier."""
        known = self._by_ends.setdefault(edge.ends if self.is_directed else frozenset(edge.ends), edge)
        if self._is_strict and known is not edge:
            known.values |= edge.values
            return
        self.edges.append(edge)
        if len(self.edges) > 2 * MAX_LINKS:
            raise BadInput(f"more than the limit of {MAX_LINKS:,} links")


def _tokens(file: TextFile) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(file.text):
        kind, text = match.lastgroup, match[match.lastgroup or 0]
        if kind == "other":
            advice = "is the file cut off?" if text in '"</' else "put quotes around a name that holds it"
            raise file.error(line, f"unexpected {quoted(text)}; {advice}")
        if kind == "mark" or (kind == "word" and text.lower() in _KEYWORDS):
            yield _Token(line, text.lower(), text)
        elif kind != "skip":
            yield _Token(line, "id", text.replace("\\\n", "").replace('\\"', '"'))
        line += match[0].count("\n")
    while True:
        yield _Token(file.last_line, "end", "")
