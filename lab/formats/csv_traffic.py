"""Traffic as CSV: one demand a row, or a square matrix with sources down the side and targets along the top."""

from lab.errors import BadInput
from lab.formats.csv_links import link_table
from lab.formats.headings import CAPACITY, DATE, RATE, SOURCE, TARGET, TIME, UNIT, WEIGHT, find, fold, holds
from lab.formats.series import Series
from lab.formats.table import Table, find_table
from lab.formats.text import TextFile, quoted
from lab.formats.times import put_in_order
from lab.formats.units import parse_rate
from lab.model.traffic import Matrix
from lab.text import count
from routerd.model.units import MBPS

_NO_DEMAND = ("", "-", "–", "—", "x", "X")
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
        columns = [find(role, table.header) for role in (SOURCE, TARGET, RATE, UNIT, DATE, TIME)]
        source, target, rate, unit_column, date, time = columns
        assert source and target and rate
        unit = rate.unit or (MBPS if unit_column else table.unit_in_title())
    table.ignore_other_columns(columns, [] if time else ["time", "timestamp"])
    table.numeric = [rate.index]
    when = [column.index for column in (date, time) if column]
    first = len(series.matrices)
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
            value = table.number(cells[rate.index])
            mbps = parse_rate(f"{value} {cells[unit_column.index]}" if unit_column else value, "rate", unit)
            series.add(matrices[label], series.names[cells[source.index]], series.names[cells[target.index]], mbps)
    if not matrices:
        series.start()
        series.notices.append("there are no demands under the header")
    elif when:
        with table.file.at(lines[0]):
            put_in_order(series, first)


def _find_matrix(file: TextFile, series: Series) -> Table | None:
    def names_routers(cells: list[str]) -> bool:
        known = sum(bool(series.names.fitting(cell)) for cell in cells[1:])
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
        unit = table.unit_in_title(table.header[0])
        targets = {at: series.names[name] for at, name in enumerate(table.header) if at and not is_total(name)}
        if len(set(targets.values())) < len(targets):
            raise BadInput("a router has two columns")
        matrix = series.start()
    table.numeric = list(targets)
    rows: dict[int, int] = {}
    empty = 0
    for number, cells in table.rows(full=True):
        if is_total(cells[0]):
            continue
        with table.file.at(number):
            source = series.names[cells[0]]
            if rows.setdefault(source, number) != number:
                raise BadInput(f"{quoted(cells[0])} already has a row, on line {rows[source]}")
            for at, target in targets.items():
                if cells[at] not in _NO_DEMAND:
                    matrix[source, target] = parse_rate(table.number(cells[at]), "rate", unit)
                empty += cells[at] in _NO_DEMAND and source != target
    for at, target in targets.items():
        if target not in rows:
            cause = f"{quoted(table.header[at])} has a column but no row; is the file cut off?"
            raise table.file.error(table.file.last_line, cause)
    if empty:
        series.notices.append(f"took {count(empty, 'empty cell')} as no traffic")
