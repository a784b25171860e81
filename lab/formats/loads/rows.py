"""The rows of a file of link loads, gathered by meter."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from lab.errors import BadInput, quoted
from lab.formats.loads.arcs import Arcs
from lab.formats.loads.columns import SPEEDS, Columns, Values, measure_name, settled
from lab.formats.loads.hosts import series_of
from lab.formats.loads.measures import INBOUND, OUTBOUND, PERCENT, SAYS_PERCENT, Kind, Measure
from lab.formats.tables import quantities
from lab.formats.tables.headings import Heading, fold
from lab.formats.tables.table import NOT_GIVEN, Table
from lab.formats.text.source import MANY, some
from lab.formats.text.units import parse_octets
from lab.model.traffic import Stamps
from lab.text import count
from routerd.config.units import BPS, parse_amount, parse_rate
from routerd.model.limits import MAX_NUMBER

_NO_READING = frozenset((*NOT_GIVEN, "nan", "-nan", "u"))
_ROWS_PER_REPORT = 20_000
_MOST_IFSPEED = 2**32 - 1
"""Where ifSpeed stops (RFC 2863)."""

_Parser: TypeAlias = Callable[[str, list[str]], float]
"""Of a cell, with its row."""


class Meter(NamedTuple):
    """Whose readings these are. Meters that differ only in `member` are those of parallel links."""

    arcs: tuple[int, ...]
    measure: Measure
    member: str


@dataclass
class Samples:
    times: "array[int]" = field(default_factory=lambda: array("i"))
    values: "array[float]" = field(default_factory=lambda: array("d"))


class Rows:
    def __init__(self, table: Table, columns: Columns, arcs: Arcs) -> None:
        self._table, self.arcs = table, arcs
        self.labels: dict[str, int] = {}
        self.samples: defaultdict[Meter, Samples] = defaultdict(Samples)
        self.capacities: dict[int, float] = {}
        self._strangers: dict[str, None] = {}
        self._outside: dict[str, None] = {}
        self._unread: dict[str, None] = {}
        when = [column for column in (columns.date, columns.time) if column]
        named = [column for column in (columns.near, columns.far or columns.interface, columns.series) if column]
        numeric = [*(Heading(values.index, None) for values in columns.values), *filter(None, [columns.capacity])]
        routers = set(arcs.network.names)
        table.describe([column.index for column in named or when], [column.index for column in numeric], routers)
        self.columns = columns = settled(columns, table, arcs)
        self._parser = cache(self._parser_of)
        self._said_of = cache(table.said_of)
        self._capacity_unit = table.unit(quantities.CAPACITY, columns.capacity)
        self._when = [column.index for column in when]
        self._used = [*columns.keys, *numeric, *when]

    def read(self, on_progress: Callable[[float], None]) -> None:
        table, lines, labels = self._table, self._table.file.last_line, self.labels
        keys = [column.index for column in self.columns.keys]
        targets: dict[tuple[str, ...], list[tuple[int, _Parser, Samples]]] = {}
        for number, cells in table.rows():
            try:
                if (key := tuple([cells[index] for index in keys])) not in targets:
                    targets[key] = self._targets(cells)
                if not targets[key]:
                    continue
                if not (label := " ".join([cells[index] for index in self._when])).strip() and self._when:
                    raise BadInput("the time is missing")
                time = labels.setdefault(label, len(labels))
                for index, parse, samples in targets[key]:
                    if cells[index].lower() not in _NO_READING:
                        samples.values.append(parse(cells[index], cells))
                        samples.times.append(time)
            except BadInput:
                with table.file.at(number):
                    raise
            if number % _ROWS_PER_REPORT == 0:
                on_progress(number / lines)
        table.ignore_other_columns(self._used, [] if self._when else ["time", "timestamp"])
        table.notices += self.skipped
        if self._unread:
            table.notices.append(f"skipped the rows that measure {some(map(quoted, self._unread), MANY)}")

    @property
    def skipped(self) -> list[str]:
        """What matched nothing in the network."""
        told = []
        if self._strangers:
            names, routers = some(map(quoted, self._strangers), MANY), some(map(quoted, self.arcs.network.names))
            told.append(f"skipped {count(len(self._strangers), 'name')} of no router: {names} (there are {routers})")
        if self._outside:
            interfaces = count(len(self._outside), "interface")
            told.append(f"skipped {interfaces} on no link of the network: {some(map(quoted, self._outside))}")
        return told

    @property
    def is_unit_assumed(self) -> bool:
        has_units = any(re.search("[a-df-z]", self._said_of(each.index).lower()) for each in self.columns.values[:1])
        return self._table.is_unit_assumed and not has_units

    @property
    def stamps(self) -> Stamps | None:
        """A counter's rise is given the time of the earlier reading, whatever its heading says."""
        told = {meter.measure.stamps for meter in self.samples}
        if told != {None} or not self.columns.time:
            return told.pop() if len(told) == 1 else None
        heading = fold(self._table.header[self.columns.time.index])
        return "start" if "start" in heading else "end" if re.search("end|poll", heading) else None

    def _targets(self, cells: list[str]) -> list[tuple[int, _Parser, Samples]]:
        """For each reading in the rows of this series: its column, its parser, and where it goes."""
        columns, found = self.columns, []
        link, direction = (cells[column.index] if column else "" for column in (columns.link, columns.direction))
        if columns.direction and direction.lower() not in INBOUND + OUTBOUND:
            raise BadInput(f"the direction {quoted(direction)} is neither in nor out")
        for values in columns.values:
            near, far, interface = values.place or self._place(cells)
            if not (arcs := self.arcs.leaving(near, far, interface, link)):
                self._skip(near, interface or (f"to {far}" if far else "(no name)"))
                continue
            if columns.capacity:
                self._note_capacity(arcs, cells[columns.capacity.index], self._capacity_unit(cells))
            if (measure := self._measure(values, cells, arcs)) is None:
                continue
            is_inbound = direction.lower() in INBOUND if measure.is_inbound is None else measure.is_inbound
            member = str(values.index) if values.place and not interface else f"{interface} {link}"
            meter = Meter(tuple(arc ^ is_inbound for arc in arcs), replace(measure, is_inbound=is_inbound), member)
            found.append((values.index, self._parser(values.index, measure), self.samples[meter]))
        return found

    def _place(self, cells: list[str]) -> tuple[str, str | None, str]:
        columns = self.columns
        if columns.series:
            if (series := series_of(text := cells[columns.series.index], self.arcs.names)) is None:
                raise BadInput(
                    f"{quoted(text)} has no labels for a router and an interface, such as instance and device"
                )
            return series[1], None, series[2]
        near, far, interface = (
            cells[column.index] if column else None for column in (columns.near, columns.far, columns.interface)
        )
        return near or "", far, interface or ""

    def _skip(self, router: str, interface: str) -> None:
        if self.arcs.names.fitting(router):
            self._outside[f"{router} {interface}"] = None
        else:
            self._strangers[router] = None

    def _measure(self, values: Values, cells: list[str], arcs: tuple[int, ...]) -> Measure | None:
        measure = values.measure
        if self.columns.measure:
            name = measure_name(cells[self.columns.measure.index], self.arcs.names)
            if fold(name) in SPEEDS:
                self._note_capacity(arcs, cells[values.index], SPEEDS[fold(name)])
                return None
            if name not in self.columns.measures:
                self._unread[name] = None
                return None
            measure = self.columns.measures[name]
        if measure.unit or measure.kind == Kind.COUNTER:
            return measure
        said = cells[values.index] if self.columns.measure else self._said_of(values.index)
        title = re.sub(r"(?m)^%|\d ?%", "", self._table.title)  # not a comment's mark, nor a figure
        if SAYS_PERCENT.search(said) or SAYS_PERCENT.search(title):
            return replace(measure, kind=Kind.SHARE, unit=PERCENT)
        return replace(measure, kind=Kind.RATE) if re.search("[bB]", said) else measure

    def _parser_of(self, index: int, measure: Measure) -> _Parser:
        number = self._table.number
        if measure.kind == Kind.COUNTER:
            return lambda cell, _: parse_octets(number(cell))
        if measure.kind == Kind.SHARE:
            return partial(self._share, float(measure.unit or 1))
        unit = self._table.unit(quantities.RATE, Heading(index, measure.unit))

        def rate(cell: str, cells: list[str]) -> float:
            plain = number(cell)
            try:  # Most cells are bare numbers, and a week has a million.
                if 0 <= (mbps := float(plain) * float(unit(cells))) <= MAX_NUMBER:
                    return mbps
            except ValueError:
                pass
            return parse_rate(plain, "load", unit(cells))

        return rate

    def _share(self, unit: float, cell: str, _: list[str]) -> float:
        share = parse_amount(self._table.number(cell.removesuffix("%").strip()), "load")
        return share * (float(PERCENT) if cell.endswith("%") else unit)

    def _note_capacity(self, arcs: tuple[int, ...], cell: str, unit: Decimal) -> None:
        if cell.lower() in _NO_READING:
            return
        mbps = parse_rate(self._table.number(cell), "capacity", unit)
        if mbps not in (0, float(_MOST_IFSPEED * BPS)):
            self.capacities |= {arc // 2: min(mbps, self.capacities.get(arc // 2, mbps)) for arc in arcs}
