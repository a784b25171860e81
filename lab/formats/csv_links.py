"""A network as a CSV list of links."""

from decimal import Decimal

from lab.errors import BadInput
from lab.formats.draft import Draft, Edge
from lab.formats.headings import (
    CAPACITY,
    DELAY,
    FIRST_END,
    LINE_RATE,
    RATE,
    SECOND_END,
    UNIT,
    WEIGHT,
    Heading,
    find,
    fold,
    holds,
)
from lab.formats.limits import MAX_LINKS
from lab.formats.table import Table, find_table
from lab.formats.text import TextFile
from lab.formats.units import parse_amount, parse_delay, parse_rate, rate_unit
from routerd.model.units import MBPS, MILLISECONDS

_COLUMNS = {"source": FIRST_END, "target": SECOND_END, "capacity": CAPACITY, "weight": WEIGHT, "delay": DELAY}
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
    with file.at(table.line):
        columns = {name: find(role, table.header) for name, role in _COLUMNS.items()}
        if not columns["capacity"] and holds(RATE, table.header):
            if not columns["weight"] and not columns["delay"]:
                return None
            columns["capacity"] = find(LINE_RATE, table.header)
        capacity_unit, unit_column = _capacity_unit(table, columns["capacity"])
    table.ignore_other_columns([*columns.values(), unit_column], [name for name in columns if not columns[name]])
    found = {name: column for name, column in columns.items() if column}
    table.numeric = [column.index for column in list(found.values())[2:]]
    delay_unit = (columns["delay"] and columns["delay"].unit) or MILLISECONDS
    draft, edges = Draft(file, notices=table.notices), []
    for number, cells in table.rows():
        with file.at(number):
            texts = {name: cells[column.index] for name, column in found.items()}
            source, target = texts.pop("source"), texts.pop("target")
            given = {name: table.number(text) for name, text in texts.items() if text.lower() not in _NOT_GIVEN}
            capacity, weight, delay = map(given.get, ("capacity", "weight", "delay"))
            if capacity and unit_column:
                capacity = f"{capacity} {cells[unit_column.index]}"
            edge = Edge(
                number,
                source,
                target,
                parse_rate(capacity, "capacity", capacity_unit) if capacity else None,
                parse_amount(weight, "weight") if weight else None,
                parse_delay(delay, "delay", delay_unit) if delay else None,
            )
            draft.add_ends(edge)
            edges.append(edge)
            if len(edges) > 2 * MAX_LINKS:
                raise BadInput(f"more than the limit of {MAX_LINKS:,} links")
    if not edges:
        raise file.error(table.line, "there are no links under the header; is the file cut off?")
    draft.add_listed(edges)
    return draft


def _capacity_unit(table: Table, capacity: Heading | None) -> tuple[Decimal, Heading | None]:
    """The unit of a bare number, and any column of units. In a router's export, `unit` may be a subinterface."""
    if capacity is None:
        return MBPS, None
    column = find(UNIT, table.header)
    has_units = column and any(rate_unit(cells[column.index]) for _, cells in table.rows())
    return capacity.unit or table.unit_in_title(), column if has_units else None
