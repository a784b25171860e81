"""Traffic as CSV: one demand a row, or a square matrix with sources down the side and targets along the top."""

import re

from lab.errors import BadInput, quoted
from lab.formats.networks.csv_links import has_commented_header, link_table
from lab.formats.tables import quantities
from lab.formats.tables.headings import CAPACITY, DATE, RATE, SOURCE, TARGET, TIME, WEIGHT, Heading, find, fold, holds
from lab.formats.tables.table import Table, find_table, headless_table
from lab.formats.text.source import TextFile, some
from lab.formats.traffic.series import Series
from lab.formats.traffic.times import put_in_order
from lab.model.traffic import Matrix
from lab.text import count
from routerd.config.units import parse_rate

_NO_DEMAND = ("", "-", "–", "—", "x", "X")
_RATE = re.compile(r"[+-]?[\d.,][\d.,'’\s]*([eE][+-]?\d+)?")
_TOTALS = ("total", "totals", "sum", "grandtotal")


def lists_links(file: TextFile) -> bool:
    table = link_table(file)
    return (
        table is not None and not holds(RATE, table.header) and any(holds(r, table.header) for r in (CAPACITY, WEIGHT))
    )


def read_traffic(file: TextFile, series: Series) -> None:
    if table := find_table(file, lambda cells: all(holds(role, cells) for role in (SOURCE, TARGET, RATE))):
        _read_rows(table, series)
    elif table := _find_matrix(file, series):
        _read_matrix(table, series)
    elif table := link_table(file):
        found = ", ".join(map(quoted, table.header[:10]))
        raise file.error(table.line, f"traffic needs the columns source, target and mbps, but the header has {found}")
    else:
        advice = "a header such as source,target,mbps, or a matrix with the network's router names along its top"
        raise file.error(1, f"not traffic in any known format; a CSV file needs {advice}")
    series.notices += table.notices


def _read_rows(table: Table, series: Series) -> None:
    with table.file.at(table.line):
        columns = [find(role, table.header) for role in (SOURCE, TARGET, RATE, DATE, TIME)]
        source, target, rate, date, time = columns
        assert source and target and rate
    table.describe((source.index, target.index), [rate.index], set(series.network.names))
    unit = table.unit(quantities.RATE, rate)
    others = table.ignore_other_columns(columns, [] if time else ["time", "timestamp"])
    when = [column.index for column in (date, time) if column]
    first, repeats = len(series.matrices), series.repeats
    matrices: dict[str, Matrix] = {}
    lines = []
    for number, cells in table.rows():
        with table.file.at(number):
            label = " ".join([cells[index] for index in when])
            if label not in matrices:
                if when and not label.strip():
                    raise BadInput("the time is missing")
                matrices[label] = series.start(label)
                lines.append(number)
            mbps = parse_rate(table.number(cells[rate.index]), "rate", unit(cells))
            series.add(matrices[label], series.source(cells[source.index]), series.target(cells[target.index]), mbps)
    if others and series.repeats > repeats:
        series.notices.append(f"if {some(map(quoted, others))} tells the matrices apart, head that column `time`")
    if not matrices:
        series.start()
        series.notices.append("there are no demands under the header")
    elif when:
        with table.file.at(lines[0]):
            put_in_order(series, first)


def _find_matrix(file: TextFile, series: Series) -> Table | None:
    def names_routers(cells: list[str]) -> bool:
        known = sum(series.is_exit(cell) or bool(series.names.fitting(cell)) for cell in cells[1:])
        return known >= min(2, series.size) and 2 * known >= len(cells) - 1

    table = find_table(file, names_routers) or find_table(
        file, lambda cells: not cells[0] and any(map(series.names.fitting, cells))
    )
    if table and series.names.fitting(table.header[0]) and table.header.count(table.header[0]) == 1:
        # R leaves out the corner. Without it, rows are one cell wider than the header.
        table.header.insert(0, "")
        if not next(table.rows(), (0, [""]))[1][-1]:
            return None
    return table


def _read_matrix(table: Table, series: Series) -> None:
    def is_total(name: str) -> bool:
        return fold(name) in _TOTALS and not series.names.fitting(name)

    with table.file.at(table.line):
        table.title += f"\n{table.header[0]}"
        targets = {at: series.target(name) for at, name in enumerate(table.header) if at and not is_total(name)}
        if len(set(targets.values())) < len(targets):
            raise BadInput("a router has two columns")
        matrix = series.start()
    if totals := [name for name in table.header[1:] if is_total(name)]:
        table.notices.append(f"skipped the column {quoted(totals[0])}")
    table.describe([0], list(targets), set(series.network.names))
    units = {at: table.column_unit(quantities.RATE, Heading(at, None)) for at in targets}
    rows: dict[int, int] = {}
    empty = 0
    for number, cells in table.rows(full=True):
        with table.file.at(number):
            source = series.source(cells[0])
            if rows.setdefault(source, number) != number:
                raise BadInput(f"{quoted(cells[0])} already has a row, on line {rows[source]}")
            for at, target in targets.items():
                if cells[at] not in _NO_DEMAND:
                    matrix[source, target] = parse_rate(table.number(cells[at]), "rate", units[at])
                empty += cells[at] in _NO_DEMAND and source != target
    for at, target in targets.items():
        if target not in rows and target < series.size:
            cause = f"{quoted(table.header[at])} has a column but no row; is the file cut off?"
            raise table.file.error(table.file.last_line, cause)
    if empty:
        series.notices.append(f"took {count(empty, 'empty cell')} as no traffic")


def bare_matrices(file: TextFile, series: Series) -> Table | None:
    """Square matrices whose rows have no names. Their columns may have."""
    table = headless_table(file)
    if table is None or len(table.header) != series.size or file.text.lstrip("\n").startswith("\t"):
        return None
    if has_commented_header(file):
        return None
    try:
        rows = table.rows()
        (number, first), (_, second) = next(rows), next(rows)
    except (StopIteration, BadInput):
        return None
    has_row_names = not _is_rates(second[:1]) or (not first[0] and all(map(series.names.fitting, first[1:])))
    if has_row_names or not _is_rates(second):
        return None
    is_numbers, unnamed = _is_rates(first), table.line
    is_odd = is_numbers and (2 + sum(1 for _ in rows)) % series.size == 1
    if (is_odd or not is_numbers) and all(map(series.names.fitting, first)):
        table.line, table.header = number, first
    elif is_odd and first == [str(column) for column in range(series.size)]:
        table.line = number  # as pandas numbers them
    return table if is_numbers or table.line != unnamed else None


def _is_rates(cells: list[str]) -> bool:
    """For the most part, so that a bad cell is named as such."""
    return 2 * sum(cell in _NO_DEMAND or bool(_RATE.fullmatch(cell)) for cell in cells) > len(cells)


def read_bare_matrices(file: TextFile, series: Series) -> None:
    table, size = bare_matrices(file, series), series.size
    assert table
    table.describe((), range(size))
    with file.at(table.line or None):
        order = [series.names[name] if name else index for index, name in enumerate(table.header)]
        if len(set(order)) < size:
            raise BadInput("a router has two columns")
        unit, done = table.unit_in_title(quantities.RATE), 0
    for done, (number, cells) in enumerate(table.rows(full=True), 1):
        with file.at(number):
            matrix = series.start() if done % size == 1 else series.matrices[-1]
            rates = [0.0 if cell in _NO_DEMAND else parse_rate(table.number(cell), "rate", unit) for cell in cells]
            matrix[order[(done - 1) % size], order] = rates
            if any(cell in _NO_DEMAND for column, cell in enumerate(cells) if column != (done - 1) % size):
                table.notices.append("took the empty cells as no traffic")
    if done % size:
        raise file.error(file.last_line, f"a matrix has {done % size} of its {size} rows; is the file cut off?")
    order_of = "the columns'" if any(table.header) else "the network's"
    series.notices += [*table.notices, f"the matrix's rows name no routers; took them as sources, in {order_of} order"]
