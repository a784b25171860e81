"""What the columns of a file of link loads hold. The header gives the candidates, and the rows decide among them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal

from lab.errors import BadInput, quoted
from lab.formats.loads.arcs import Arcs
from lab.formats.loads.hosts import legend_of, series_of
from lab.formats.loads.measures import Kind, Measure, best_measures, measure_of
from lab.formats.tables import headings
from lab.formats.tables.headings import Heading, find, find_all
from lab.formats.tables.table import Table
from lab.formats.text.names import Names
from lab.formats.text.source import MANY, some
from routerd.config.units import BPS, MBPS, rate_unit

SPEEDS = {"ifhighspeed": MBPS, "ifspeed": BPS, "nodenetworkspeedbytes": 8 * BPS}
"""The measures that give a capacity, best first. The first two are RFC 2863's."""

_ARROW = re.compile(r"\s*(?:-+>|→|=>|>| to |–|-)\s*")
_UNIT_AT_END = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]")
_MOST_DISTINCT = 5000
"""The cells of a column that are looked at, to tell what it holds."""


@dataclass(frozen=True)
class Values:
    """A column of readings."""

    index: int
    measure: Measure
    place: tuple[str, str | None, str] | None = None
    """The router, its neighbor and its interface, where the column is one link's."""


@dataclass(frozen=True)
class Columns:
    values: list[Values]
    near: Heading | None = None
    far: Heading | None = None
    interface: Heading | None = None
    series: Heading | None = None
    """Labels that name the router and the interface."""
    link: Heading | None = None
    direction: Heading | None = None
    capacity: Heading | None = None
    date: Heading | None = None
    time: Heading | None = None
    measure: Heading | None = None
    """It names what each row's value is."""
    measures: dict[str, Measure] = field(default_factory=dict)
    """Those of its names that are read."""

    @property
    def keys(self) -> list[Heading]:
        """Rows that agree in these are one series."""
        keys = (self.near, self.far, self.interface, self.series, self.link, self.direction, self.measure)
        return [column for column in keys if column]


def columns_of(header: list[str], names: Names) -> Columns | None:
    """None if this is not the header of link loads."""
    date, time = find(headings.DATE, header), find(headings.TIME, header)
    by_link = [one for index, text in enumerate(header) if (one := _one_link(index, text, names))]
    if by_column := by_link or _by_series(header, names):
        return Columns(by_column, date=date, time=time)
    near = find(headings.FIRST_END, header) or _first(find_all(headings.HOST, header))
    far = find(headings.SECOND_END, header) or find(headings.NEIGHBOR, header)
    ports = [column for column in find_all(headings.PORT, header) if column != near]
    if near and not (far or ports) and len(hosts := find_all(headings.HOST, header)) > 1:
        near, ports = hosts[1], [column for column in find_all(headings.PORT, header) if column != hosts[1]]
    series = None if near and (far or ports) else _first(find_all(headings.SERIES, header))
    if not series and not (near and (far or ports)):
        return None
    taken = {column.index for column in (near, far, series, date, time) if column}
    best = best_measures((index, text) for index, text in enumerate(header) if index not in taken)
    if not best:
        return None
    rest = ["" if index in best else text for index, text in enumerate(header)]
    return Columns(
        [Values(index, measure) for index, measure in best.items()],
        *((None, None, None) if series else (near, far, _first(ports))),
        series=series,
        link=find(headings.LINK, rest),
        direction=find(headings.DIRECTION, rest),
        capacity=_capacity(rest),
        date=date,
        time=time,
    )


def _first(columns: list[Heading]) -> Heading | None:
    return columns[0] if columns else None


def _capacity(header: list[str]) -> Heading | None:
    folded = list(map(headings.fold, header))
    speeds = (Heading(folded.index(name), unit) for name, unit in SPEEDS.items() if name in folded)
    return next(speeds, None) or find(headings.CAPACITY, header)


def _one_link(index: int, text: str, names: Names) -> Values | None:
    measure = Measure()
    if parts := _UNIT_AT_END.fullmatch(text[:300]):
        unit: Decimal | None = rate_unit(parts[2])
        if named := (Measure(Kind.RATE, unit) if unit else measure_of(parts[2])):
            text, measure = parts[1], named
    for arrow in _ARROW.finditer(text[:300]):
        near, far = text[: arrow.start()], text[arrow.end() :]
        if names.fitting(near) and names.fitting(far):
            return Values(index, measure, (near, far, ""))
    return None


def _by_series(header: list[str], names: Names) -> list[Values]:
    """A column for each, as Grafana exports them. One that names no measure is a rate out of its interface."""
    by_interface: defaultdict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for index, text in enumerate(header):
        if series := series_of(text, names) or legend_of(text, names):
            by_interface[series[1:]][index] = series[0]
    values: list[Values] = []
    for (router, interface), given in by_interface.items():
        best = best_measures((name, name) for name in given.values()) | {"": Measure()}
        place = router, None, interface
        values += (Values(index, best[name], place) for index, name in given.items() if name in best)
    return values


def settled(columns: Columns, table: Table, arcs: Arcs) -> Columns:
    """By the rows: which of several columns names the router, which the interface, and whether one names measures."""
    if columns.values[0].place:
        return columns
    hosts = [] if columns.series or columns.far else find_all(headings.HOST, table.header)
    ports = [] if columns.series else find_all(headings.PORT, table.header)
    naming = _may_name_measures(columns, table.header)
    if len(hosts) < 2 and len(ports) < 2 and not naming:
        return columns
    cells = _distinct(table, {column.index for column in (*hosts, *ports, *naming)})
    if hosts:
        near = max(hosts, key=lambda column: sum(bool(arcs.names.fitting(cell)) for cell in cells[column.index]))
        columns = replace(columns, near=near)
    if ports := [column for column in ports if column != columns.near]:
        interface = max(ports, key=lambda column: sum(map(arcs.is_interface, cells[column.index])))
        columns = replace(columns, interface=interface)
    return _with_measures(columns, table.header, arcs.names, {column: cells[column.index] for column in naming})


def _may_name_measures(columns: Columns, header: list[str]) -> list[Heading]:
    """Beside a column that is called just `value`, any may."""
    if columns.values[0].measure != Measure():
        return []
    named = find_all(headings.MEASURE, header)
    if headings.fold(header[columns.values[0].index]) != "value":
        return named
    known = (*named, *columns.keys, columns.date, columns.time, columns.capacity)
    taken = {columns.values[0].index, *(column.index for column in known if column)}
    others = [Heading(index, None) for index in range(len(header)) if index not in taken]
    return [*named, *filter(None, [columns.series]), *others]


def _distinct(table: Table, indexes: set[int]) -> dict[int, dict[str, None]]:
    cells: dict[int, dict[str, None]] = {index: {} for index in indexes}
    for _, row in table.rows():
        for index, seen in cells.items():
            if len(seen) < _MOST_DISTINCT:
                seen[row[index]] = None
    return cells


def measure_name(cell: str, names: Names) -> str:
    return series[0] if (series := series_of(cell, names)) else cell


def _with_measures(columns: Columns, header: list[str], names: Names, cells: dict[Heading, dict[str, None]]) -> Columns:
    unread = ""
    for column, distinct in cells.items():
        given = dict.fromkeys(measure_name(cell, names) for cell in distinct if not cell[:1].isdigit())
        best = best_measures((name, name) for name in given if not headings.holds(headings.CAPACITY, [name]))
        is_unit = headings.holds(headings.UNIT, [header[column.index]]) or headings.holds(
            headings.RATE_UNIT, [header[column.index]]
        )
        if best and not is_unit and (len(given) > 1 or any(measure != Measure() for measure in best.values())):
            return replace(columns, measure=column, measures=best)
        if not best and any(given) and headings.holds(headings.MEASURE, [header[column.index]]):
            unread = unread or f"{quoted(header[column.index])} has {some(map(quoted, given), MANY)}"
    if unread:
        raise BadInput(f"no row measures a link's load: {unread}; export octets, or a rate such as out_bps")
    return columns
