"""Link loads as CSV: a row for each direction or each interface, or a column for each direction."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lab.errors import BadInput, quoted
from lab.formats.loads.arcs import Arcs
from lab.formats.loads.columns import INBOUND, OUTBOUND, Columns, Values, columns_of
from lab.formats.loads.readings import Counters, Readings, fill_gaps, periods_of
from lab.formats.network_source import NetworkSource
from lab.formats.tables import quantities
from lab.formats.tables.table import NOT_GIVEN, Table, find_table
from lab.formats.text.limits import MAX_DEMANDS
from lab.formats.text.source import read_text, some
from lab.formats.text.units import parse_octets
from lab.formats.traffic.times import gap_notices, read_seconds
from lab.model.loads import Loads
from lab.model.network import Network
from lab.text import count
from routerd.config.units import parse_rate
from routerd.model.config import default_weight
from routerd.model.limits import MAX_NUMBER
from routerd.routing.topology import Floats, Ints

_NO_READING = frozenset((*NOT_GIVEN, "nan", "-nan", "u"))
_ROWS_PER_REPORT = 20_000
_LAYOUTS = (
    "time,source,target,mbps; or source, target, in and out; or router, interface, ifHCInOctets and ifHCOutOctets"
)


@dataclass(frozen=True)
class LoadsSource:
    loads: Loads
    network: Network
    """With any capacities that the loads give and its own file does not."""
    notices: tuple[str, ...]


class _Meter(NamedTuple):
    """Whose readings these are. Meters that differ only in `member` are those of parallel links."""

    arcs: tuple[int, ...]
    column: Values
    is_inbound: bool
    member: str


@dataclass
class _Samples:
    times: "array[int]" = field(default_factory=lambda: array("i"))
    values: "array[float]" = field(default_factory=lambda: array("d"))


def read_loads(
    path: str | Path, source: NetworkSource, on_progress: Callable[[float], None] = lambda _: None
) -> LoadsSource:
    """`on_progress` is told the share of the file that has been read."""
    file, arcs = read_text(path, source.units), Arcs(source)
    with file.at(None):
        table = find_table(file, lambda cells: columns_of(cells, arcs.names) is not None)
        if table is None:
            raise file.error(1, f"no header says that these are link loads; the columns may be {_LAYOUTS}")
        columns = columns_of(table.header, arcs.names)
        assert columns
        reader = _Reader(table, columns, arcs)
        reader.read(on_progress)
        network = _with_capacities(source, arcs.network, reader.capacities, table.notices)
        loads = _Assembly(reader, network, table.notices).loads()
    if source.whole:
        routers = set(network.parts[0])
        kept = [index for index, link in enumerate(network.links) if link.ends[0] in routers]
        unmeasured = frozenset(place for place, link in enumerate(kept) if link in loads.unmeasured)
        loads = Loads(loads.rates.reshape(len(loads), -1, 2)[:, kept].reshape(len(loads), -1), loads.labels, unmeasured)
        network = network.only(network.parts[0])
    return LoadsSource(loads, network, tuple(dict.fromkeys([*file.notices, *table.notices, *arcs.names.notices])))


class _Reader:
    """Gathers the rows by meter."""

    def __init__(self, table: Table, columns: Columns, arcs: Arcs) -> None:
        self.columns, self.arcs, self._table = columns, arcs, table
        self.labels: dict[str, int] = {}
        self.samples: defaultdict[_Meter, _Samples] = defaultdict(_Samples)
        self.capacities: dict[int, float] = {}
        self._outside: list[str] = []
        named = [column.index for column in (columns.near, columns.far or columns.interface) if column]
        numeric = [*(values.heading for values in columns.values), *filter(None, [columns.capacity])]
        when = [column for column in (columns.date, columns.time) if column]
        table.describe(
            named or [column.index for column in when], [column.index for column in numeric], set(arcs.network.names)
        )
        self._parsers = {values: self._parser(values) for values in columns.values}
        self._capacity_unit = table.unit(quantities.CAPACITY, columns.capacity)
        keys = (columns.near, columns.far, columns.interface, columns.link, columns.direction)
        table.ignore_other_columns([*keys, *numeric, *when], [] if when else ["time", "timestamp"])
        self._keys, self._when = [column.index for column in keys if column], [column.index for column in when]

    def read(self, on_progress: Callable[[float], None]) -> None:
        table, lines, labels = self._table, self._table.file.last_line, self.labels
        targets: dict[tuple[str, ...], list[tuple[int, Callable[[str, list[str]], float], _Samples]]] = {}
        for number, cells in table.rows():
            try:
                if (key := tuple([cells[index] for index in self._keys])) not in targets:
                    targets[key] = self._targets(cells)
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
        if self._outside:
            interfaces = count(len(set(self._outside)), "interface")
            table.notices.append(f"skipped {interfaces} on no link of the network: {some(self._outside)}")

    def _parser(self, values: Values) -> Callable[[str, list[str]], float]:
        number = self._table.number
        if values.is_counter:
            return lambda cell, _: parse_octets(number(cell))
        unit = self._table.unit(quantities.RATE, values.heading)

        def rate(cell: str, cells: list[str]) -> float:
            plain = number(cell)
            try:  # Most cells are bare numbers, and a week has a million.
                if 0 <= (mbps := float(plain) * float(unit(cells))) <= MAX_NUMBER:
                    return mbps
            except ValueError:
                pass
            return parse_rate(plain, "load", unit(cells))

        return rate

    def _targets(self, cells: list[str]) -> list[tuple[int, Callable[[str, list[str]], float], _Samples]]:
        columns, found = self.columns, []
        near, far, interface, link, direction, capacity = (
            cells[column.index] if column else ""
            for column in (
                columns.near,
                columns.far,
                columns.interface,
                columns.link,
                columns.direction,
                columns.capacity,
            )
        )
        if columns.direction and direction.lower() not in INBOUND + OUTBOUND:
            raise BadInput(f"the direction {quoted(direction)} is neither in nor out")
        for values in columns.values:
            arcs = self.arcs.leaving(*(values.ends or (near, far if columns.far else None)), interface, link)
            if not arcs:
                self._outside.append(quoted(f"{near} {interface}"))
                return []
            if capacity.lower() not in NOT_GIVEN and (mbps := self._capacity(capacity, cells)):
                self.capacities |= {arc // 2: min(mbps, self.capacities.get(arc // 2, mbps)) for arc in arcs}
            is_inbound = direction.lower() in INBOUND if values.is_inbound is None else values.is_inbound
            member = str(values.heading.index) if values.ends else f"{interface} {link}"
            column = replace(values, heading=columns.values[0].heading, ends=None)
            meter = _Meter(tuple(arc ^ is_inbound for arc in arcs), column, is_inbound, member)
            found.append((values.heading.index, self._parsers[values], self.samples[meter]))
        return found

    def _capacity(self, cell: str, cells: list[str]) -> float:
        unit = self._capacity_unit(cells)
        with suppress(ValueError):
            if unit == Decimal("1e-6") and float(cell) == 2**32 - 1:  # where ifSpeed stops (RFC 2863)
                return 0.0
        return parse_rate(self._table.number(cell), "capacity", unit)


def _with_capacities(source: NetworkSource, network: Network, given: dict[int, float], notices: list[str]) -> Network:
    links, taken, differing = list(network.links), 0, []
    for index, capacity in given.items():
        if source.edges and not (edge := source.edges[index]).capacity:
            weight = links[index].weight if edge.weight else (default_weight(capacity),) * 2
            links[index], taken = replace(links[index], capacity=capacity, weight=weight), taken + 1
        elif not np.isclose(capacity, links[index].capacity, rtol=0.01):
            differing.append(network.link_name(index))
    if taken:
        notices.append(f"took the capacities of {count(taken, 'link')} from the loads, in place of the default")
    if differing:
        notices.append(f"the loads give another capacity for {some(differing)}; kept the network's")
    return replace(network, links=tuple(links))


class _Assembly:
    """Puts the meters' readings on one axis of time."""

    def __init__(self, reader: _Reader, network: Network, notices: list[str]) -> None:
        self._arcs, self._notices, self._labels = reader.arcs, notices, list(reader.labels)
        self._capacity = np.repeat([link.capacity for link in network.links], 2)
        self._has_counters = any(values.is_counter for values in reader.columns.values)
        if not any(samples.times for samples in reader.samples.values()):
            raise BadInput("there is no load of any link under the header")
        seconds = read_seconds(self._labels, reader.columns.time.unit if reader.columns.time else None)
        if self._has_counters and (seconds is None or len(set(seconds)) < 2):
            raise BadInput("counters give a rate only between two times, written as dates or as seconds since 1970")
        if seconds is None and len(self._labels) > 1:
            notices.append(f"not all the times are dates or numbers; kept their order, from {quoted(self._labels[0])}")
        self._seconds = np.array(seconds or range(len(self._labels)), dtype=float)
        self._bundles: defaultdict[_Meter, list[Readings]] = defaultdict(list)
        for meter, samples in reader.samples.items():
            self._bundles[meter._replace(member="")] += self._members(meter, samples)
        self._periods = periods_of(self._seconds, [each for members in self._bundles.values() for each in members])
        self._counters = Counters(self._seconds, self._periods)

    def _members(self, meter: _Meter, samples: _Samples) -> list[Readings]:
        """Rows of one time are those of parallel links, in turn, if there are such."""
        times, values = np.array(samples.times, dtype=np.intp), np.array(samples.values)
        order = np.argsort(self._seconds[times], kind="stable")
        times, values, seconds = times[order], values[order], self._seconds[times[order]]
        turn: Ints = np.arange(len(times)) - np.searchsorted(seconds, seconds)
        if turn.any() and len(meter.arcs) == 1:
            self._notices.append("some links have several rows for one time; took the highest")
            turn[:] = 0
        return [Readings(times[turn == each], values[turn == each]) for each in range(turn.max(initial=-1) + 1)]

    def loads(self) -> Loads:
        periods = int(self._periods.max()) + 1
        if periods * len(self._capacity) > MAX_DEMANDS:
            raise BadInput(f"more than the limit of {MAX_DEMANDS // len(self._capacity):,} periods for these links")
        rates = np.full((len(self._capacity), periods), np.nan)
        told: defaultdict[str, list[str]] = defaultdict(list)
        for meter, members in self._bundles.items():
            if members:
                shares, how = self._shared_out(
                    meter, np.array([self._by_period(meter, each, periods) for each in members])
                )
                rates[list(meter.arcs)] = np.fmax(rates[list(meter.arcs)], shares)  # Both ends may have measured it.
                told[how].append(self._arcs.name(meter.arcs[0]))
        self._notices += (f"{how}: {some(names)}" for how, names in told.items() if how)
        if self._has_counters:
            self._notices += self._counters.notices()
        kept = ~np.isnan(rates).all(axis=0)
        if not kept.any():
            raise BadInput("no counter has two readings from which to take a rate")
        order = np.argsort(self._seconds, kind="stable")
        first = order[np.unique(self._periods[order], return_index=True)[1]][kept]
        labels = tuple(self._labels[time] for time in first)
        self._notices += gap_notices(self._seconds[first].tolist(), labels)
        rates = rates[:, kept]
        unmeasured = self._fill(rates)
        return Loads(np.ascontiguousarray(rates.T), labels if any(labels) else (), unmeasured)

    def _by_period(self, meter: _Meter, readings: Readings, periods: int) -> Floats:
        if meter.column.is_counter:
            readings = self._counters.rates(readings, self._capacity[list(meter.arcs)].sum(), meter.column.is_64_bits)
        rates = np.full(periods, np.nan)
        np.fmax.at(rates, self._periods[readings.times], readings.values)
        return rates

    def _shared_out(self, meter: _Meter, members: Floats) -> tuple[Floats, str]:
        """By [arc, period], and what was assumed."""
        arcs = meter.arcs
        if len(members) == len(arcs):
            return members, "matched the rows of parallel links to them in order" * (len(arcs) > 1)
        if len(arcs) == 1:
            return members.sum(axis=0, keepdims=True), "added up several interfaces for one link"
        if len(members) > 1:
            rows = f"{self._arcs.name(arcs[0])} has {len(members)} series of loads for {len(arcs)} parallel links"
            raise BadInput(f"{rows}; give one for each, one for all, or a column `link` with the links' numbers")
        used = np.isin(arcs, self._arcs.in_use(arcs))
        return np.outer(used / used.sum(), members[0]), "took one load for parallel links as their total, evenly shared"

    def _fill(self, rates: Floats) -> frozenset[int]:
        """The links that lack a direction altogether."""
        silent = np.isnan(rates).all(axis=1)
        names = some(map(self._arcs.name, np.flatnonzero(silent).tolist()))
        if 2 * silent.sum() >= len(rates):
            advice = "give a row for each direction of each link, or the columns in and out"
            raise BadInput(f"there is no load for {silent.sum():,} of {len(rates):,} directions ({names}); {advice}")
        if gaps := sum(fill_gaps(rates[arc]) for arc in np.flatnonzero(~silent)):
            self._notices.append(
                f"filled in {count(gaps, 'missing reading')}, with the higher readings of the same link"
            )
        if silent.any():
            rates[silent] = np.outer(
                self._capacity[silent], (rates[~silent] / self._capacity[~silent, None]).max(axis=0)
            )
            self._notices.append(
                f"there is no load for {names}; kept those links awake, and took them to be as full as the fullest"
            )
        return frozenset((np.flatnonzero(silent) // 2).tolist())
