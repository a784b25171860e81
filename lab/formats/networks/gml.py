"""GML, from the Topology Zoo or NetworkX.

NetworkX's own parser refuses the Zoo's parallel links and repeated labels, and does not say on which line a value is.
"""

import html
import re
from dataclasses import dataclass, field

from lab.errors import BadInput, quoted
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft
from lab.formats.text.limits import MAX_TREE
from lab.formats.text.source import TextFile
from routerd.config.limits import MAX_DEPTH

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")


@dataclass(slots=True)
class _Block:
    line: int
    key: str
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def __getitem__(self, key: str) -> str:
        if key not in self.values:
            raise BadInput(f"this {self.key} has no {key}")
        return self.values[key]

    @property
    def attributes(self) -> dict[str, str]:
        """With those of the blocks inside, under names such as `graphics.x`."""
        inner = (block for block in self.blocks if block.key not in ("node", "edge"))
        return self.values | {f"{block.key}.{key}": text for block in inner for key, text in block.values.items()}


def read_network(file: TextFile) -> Draft:
    graphs = [block for block in _parse(file).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise file.error(graphs[1].line if graphs else None, f"a file holds one graph, not {len(graphs)}")
    graph, draft, edges = graphs[0], Draft(file, sort_links=True), []
    with file.at(graph.line):
        attributes = Attributes(draft, graph.attributes)
    for block in graph.blocks:
        with file.at(block.line):
            if block.key == "node":
                attributes.add_router(block.line, block["id"], block.attributes)
            elif block.key == "edge":
                edges.append(attributes.edge(block.line, block["source"], block["target"], block.attributes))
    draft.add_listed(
        edges, directed=graph.values.get("directed") == "1", multigraph=graph.values.get("multigraph") == "1"
    )
    return draft


def _parse(file: TextFile) -> _Block:
    file.limit(MAX_TREE, "GML")
    stack, key, line = [_Block(0, "")], "", 1
    for match in _TOKEN.finditer(file.text):
        token = match[0]
        if token[0] in "\n#":
            pass
        elif not key and token == "]" and len(stack) > 1:
            stack.pop()
        elif not key and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token
        elif not key or token == "]":
            raise file.error(line, f"expected {f'a value for {quoted(key)}' if key else 'a key'}, not {quoted(token)}")
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                raise file.error(line, f"nested deeper than the limit of {MAX_DEPTH}")
            stack[-1].blocks.append(block := _Block(line, key))
            stack.append(block)
            key = ""
        else:
            value, values = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"')), stack[-1].values
            if value != "_networkx_list_start":  # A list is its key over and over.
                values[key] = f"{values[key]};{value}" if key == "groups" and key in values else value
            key = ""
        line += token.count("\n")
    if key or len(stack) > 1:
        raise file.error(file.last_line, f"it ends inside {quoted(stack[-1].key or key)}; is the file cut off?")
    return stack[0]
