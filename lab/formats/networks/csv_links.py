"""A network as a CSV list of links."""

from lab.errors import BadInput
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.status import tells_status, why_idle
from lab.formats.tables import quantities
from lab.formats.tables.headings import (
    CAPACITY,
    DELAY,
    FIRST_END,
    FIRST_INTERFACE,
    GROUPS,
    LINE_RATE,
    MEMBERS,
    MODULE_WATTS,
    RATE,
    SECOND_END,
    SECOND_INTERFACE,
    WEIGHT,
    WEIGHT_BACK,
    Heading,
    find,
    fold,
    holds,
)
from lab.formats.tables.table import COMMENT_MARKS, NOT_GIVEN, Table, find_table
from lab.formats.text.limits import MAX_LINKS
from lab.formats.text.source import TextFile
from lab.formats.text.units import parse_delay, parse_groups, parse_members
from routerd.config.units import parse_amount, parse_rate

_ENDS = {"source": FIRST_END, "target": SECOND_END}
_NUMBERS = {"capacity": CAPACITY, "weight": WEIGHT, "delay": DELAY, "back": WEIGHT_BACK, "watts": MODULE_WATTS}
_TEXTS = {"groups": GROUPS, "members": MEMBERS, "near": FIRST_INTERFACE, "far": SECOND_INTERFACE}


def link_table(file: TextFile) -> Table | None:
    """Any table with a column for each end. It may yet be traffic."""
    return find_table(file, _is_header)


def has_commented_header(file: TextFile) -> bool:
    """Rows of numbers alone are then no matrix."""
    return file.text[:100].lstrip().startswith(COMMENT_MARKS) and link_table(file) is not None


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
        columns = {name: find(role, table.header) for name, role in (_ENDS | _NUMBERS | _TEXTS).items()}
        if not columns["capacity"] and holds(RATE, table.header):
            if not columns["weight"] and not columns["delay"]:
                return None
            columns["capacity"] = find(LINE_RATE, table.header)
    draft = Draft(file, notices=table.notices)
    edges = _edges(table, {name: column for name, column in columns.items() if column})
    if not edges:
        raise file.error(table.line, "there are no links under the header; is the file cut off?")
    for edge in edges:
        draft.add_ends(edge)
    draft.add_listed(edges)
    return draft


def _edges(table: Table, columns: dict[str, Heading]) -> list[Edge]:
    table.describe(
        [columns[name].index for name in _ENDS], [columns[name].index for name in _NUMBERS if name in columns]
    )
    capacity_unit = table.unit(quantities.CAPACITY, columns.get("capacity"))
    delay_unit = table.unit(quantities.DELAY, columns.get("delay"))
    status = [Heading(index, None) for index, name in enumerate(table.header) if tells_status(name)]
    table.ignore_other_columns(
        [*columns.values(), *status], [name for name in ("capacity", "weight", "delay") if name not in columns]
    )
    edges = []
    for number, cells in table.rows():
        with table.file.at(number):
            texts = {name: cells[column.index] for name, column in columns.items()}
            given = {name: text for name, text in texts.items() if text.lower() not in NOT_GIVEN}
            capacity, weight, delay, back, watts = (table.number(given.get(name, "")) for name in _NUMBERS)
            edge = Edge(
                number,
                texts["source"],
                texts["target"],
                parse_rate(capacity, "capacity", capacity_unit(cells)) if capacity else None,
                parse_amount(weight, "weight") if weight else None,
                parse_delay(delay, "delay", delay_unit(cells)) if delay else None,
                parse_amount(back, "weight") if back else None,
                groups=parse_groups(given.get("groups", "")),
                interfaces=(given.get("near", ""), given.get("far", "")),
                members=parse_members(table.number(given.get("members", "1"))),
                module_watts=parse_amount(watts.rstrip(" W"), "module_watts") if watts else None,
                idle=why_idle({table.header[column.index]: cells[column.index] for column in status}),
            )
            edges.append(edge)
            if len(edges) > 2 * MAX_LINKS:
                raise BadInput(f"more than the limit of {MAX_LINKS:,} links")
    return edges
