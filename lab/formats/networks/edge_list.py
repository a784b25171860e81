"""Networks without a header: plain lists of edges, and adjacency matrices."""

import ast
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from lab.errors import BadInput, quoted
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft, Edge, pair_directions
from lab.formats.networks.nodelink import texts
from lab.formats.tables.table import Table, headless_table
from lab.formats.text.limits import MAX_LINKS
from lab.formats.text.source import TextFile
from routerd.config.units import NUMBER, optical_rate, parse_amount
from routerd.model.limits import MAX_ROUTERS

_ARROW = re.compile(r"[ \t]+(?:<?-{1,2}>?|–)[ \t]+")
_EXTRAS = re.compile(r"[ \t,;|]*(\{.*\})?(?:[ \t]+#(?: .*)?)?[ \t]*$")
"""NetworkX's `write_edgelist` ends a line with a dictionary."""
_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol")
_HEADER = "begin with a line such as source,target,capacity,weight"


def is_edge_list(file: TextFile) -> bool:
    """Two words a line could be anything, unless some router is named twice."""
    head = TextFile(file.name, "".join(line[:4096] for line in islice(file.raw_lines(), 200)))
    try:
        rows = [cells for _, cells, _ in _rows(head)[1]]
    except BadInput:
        return False
    if not rows or len(rows[0]) > 3 or not all(rows[0]):
        return False
    if not all(NUMBER.match(cell) or optical_rate(cell) for cell in rows[0][2:]):
        return False
    names = [name for cells in rows for name in cells[:2]]
    is_plain = len(rows[0]) == 3 or all(len(name) < 3 or re.search(r"\d", name) for name in names)
    return is_plain or len(set(names)) < len(names) or file.name.removesuffix(".gz").lower().endswith(_SUFFIXES)


def read_network(file: TextFile) -> Draft:
    table, rows = _rows(file)
    draft, edges = Draft(file, notices=table.notices), []
    attributes = Attributes(draft, {})
    for number, (source, target, *third), given in rows:
        with file.at(number):
            if third and (value := table.number(third[0])):
                if is_weight := NUMBER.fullmatch(value):
                    draft.notices.append(f"took the third column as weights; if it is not, {_HEADER}")
                given["weight" if is_weight else "capacity"] = value
            edges.append(attributes.edge(number, source, target, given))
            draft.add_ends(edges[-1])
            if len(edges) > 2 * MAX_LINKS:
                raise BadInput(f"more than the limit of {MAX_LINKS:,} links")
    first = {edges[0].source, edges[0].target}
    if len(edges) > 1 and len(table.header) == 2 and not any(first & {edge.source, edge.target} for edge in edges[1:]):
        draft.notices.append(f"took line {edges[0].line} as a link; if it is a header, write source and target")
    _add_either_way(draft, edges)
    return draft


def _rows(file: TextFile) -> tuple[Table, Iterator[tuple[int, list[str], dict[str, str]]]]:
    """Each row's line, cells and named attributes."""
    lines, extras = [], {}
    for number, line in enumerate(file.raw_lines(), 1):
        line = line.rstrip("\n")
        if ("{" in line or " #" in line) and len(line) < 4096 and (end := _EXTRAS.search(line)):
            line, extras[number] = line[: end.start()], end[1]
        lines.append(_ARROW.sub(" ", line, 1) if len(line.split()) < 5 and not re.search("[,;\t|]", line) else line)
    text = "\n".join(lines) + "\n" * file.text.endswith("\n")
    if (table := headless_table(TextFile(file.name, text))) is None:
        raise BadInput("expected two routers on each line")
    table.describe((0, 1), range(2, len(table.header)))
    return table, ((number, cells, _dictionary(file, number, extras.get(number))) for number, cells in table.rows())


def _dictionary(file: TextFile, line: int, text: str | None) -> dict[str, str]:
    try:
        return texts({str(key): value for key, value in ast.literal_eval(text or "{}").items()})
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise file.error(line, f"{quoted(text or '')} is not a dictionary of plain values") from None


def _add_either_way(draft: Draft, edges: list[Edge]) -> None:
    """Without a header to say more, a row and its reverse are one link."""
    directed = any(back for _, back in pair_directions(edges))
    draft.add_listed(edges, directed=directed)
    if directed:
        draft.notices.append("joined each row with its reverse into one link")


def is_adjacency_matrix(file: TextFile) -> bool:
    """Square, with zeros down its diagonal. Read as a list, three such rows would end in a link of weight 0."""
    table = headless_table(file)
    if table is None or len(table.header) > MAX_ROUTERS:
        return False
    size, rows = len(table.header), 0
    try:
        for rows, (_, cells) in enumerate(table.rows(), 1):
            if rows > size or not re.fullmatch(r"0+([.,]0*)?(e\+?0+)?", cells[rows - 1]):
                return False
    except BadInput:
        return False
    return rows == size


def read_adjacency_matrix(file: TextFile) -> Draft:
    table = headless_table(file)
    assert table
    draft, size = Draft(file, notices=table.notices), len(table.header)
    table.describe((), range(size))
    lines, matrix = [], np.zeros((size, size))
    for row, (number, cells) in enumerate(table.rows(full=True)):
        with file.at(number):
            draft.add_router(number, str(row))
            matrix[row] = [parse_amount(table.number(cell), "value") for cell in cells]
            lines.append(number)
    if np.count_nonzero(matrix) == size * (size - 1) and (matrix != matrix.T).any():
        advice = "traffic goes after --traffic; for a network, list its links under source,target,weight"
        raise file.error(None, f"this may be a traffic matrix or an adjacency matrix; {advice}")
    is_weighted = not np.isin(matrix, (0, 1)).all()
    for source, target in zip(*np.nonzero(matrix), strict=True):
        weight = float(matrix[source, target]) if is_weighted else None
        draft.add_link(Edge(lines[source], str(source), str(target), weight=weight), directed=True)
    reading = f"an adjacency matrix{' of weights' if is_weighted else ''}, with routers numbered from 0"
    draft.notices.append(f"read the numbers as {reading}" + f"; if they are an edge list, {_HEADER}" * (size < 4))
    return draft
