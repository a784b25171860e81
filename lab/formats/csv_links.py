"""A network as a CSV list of links."""

from lab.errors import BadInput
from lab.formats.draft import Draft, Edge
from lab.formats.headings import CAPACITY, DELAY, FIRST_END, RATE, SECOND_END, WEIGHT, find, fold, holds
from lab.formats.limits import MAX_LINKS
from lab.formats.table import Table, find_table
from lab.formats.text import TextFile
from lab.formats.units import MBPS, MILLISECONDS, parse_amount, parse_delay, parse_rate

_NOT_GIVEN = ("", "-", "n/a", "na", "null", "none")


def link_table(file: TextFile) -> Table | None:
    """Any table with a column for each end. It may yet be traffic."""
    return find_table(file, _is_header)


def _is_header(cells: list[str]) -> bool:
    if not any(holds(role, cells) for role in (CAPACITY, WEIGHT, DELAY)):
        cells = [cell for cell in cells if len(cell) > 1 or cell.isdigit()]  # a,b alone is more likely a link
    return holds(FIRST_END, cells) and holds(SECOND_END, cells) and not any(fold(cell).isdigit() for cell in cells)


def read_network(file: TextFile) -> Draft | None:
    """None for traffic."""
    table = link_table(file)
    if table is None:
        advice = "begin with a line such as source,target,capacity,weight. A traffic matrix goes after --traffic"
        raise file.error(1, f"no header names the links' ends; {advice}")
    roles = {"source": FIRST_END, "target": SECOND_END, "capacity": CAPACITY, "weight": WEIGHT, "delay": DELAY}
    with file.at(table.line):
        columns = {name: find(role, table.header) for name, role in roles.items()}
        rate = find(RATE, table.header)
    if rate and not columns["capacity"]:
        if not columns["weight"] and not columns["delay"]:
            return None
        columns["capacity"] = rate
    table.ignore_other_columns(list(columns.values()), [name for name, column in columns.items() if not column])
    found = {name: column for name, column in columns.items() if column}
    table.numeric = [column.index for column in list(found.values())[2:]]
    units = {name: column.unit for name, column in found.items()}
    draft, edges = Draft(file, notices=table.notices), []
    for number, cells in table.rows():
        with file.at(number):
            source, target, *_ = texts = [cells[column.index] for column in found.values()]
            given = {
                name: table.number(text)
                for name, text in list(zip(found, texts, strict=True))[2:]
                if text.lower() not in _NOT_GIVEN
            }
            capacity, weight, delay = map(given.get, ("capacity", "weight", "delay"))
            edge = Edge(
                number,
                source,
                target,
                parse_rate(capacity, "capacity", units["capacity"] or MBPS) if capacity else None,
                parse_amount(weight, "weight") if weight else None,
                parse_delay(delay, "delay", units["delay"] or MILLISECONDS) if delay else None,
            )
            draft.add_ends(edge)
            edges.append(edge)
            if len(edges) > 2 * MAX_LINKS:
                raise BadInput(f"more than the limit of {MAX_LINKS:,} links")
    if not edges:
        raise file.error(table.line, "there are no links under the header; is the file cut off?")
    draft.add_listed(edges)
    return draft
