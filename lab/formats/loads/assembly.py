"""From the readings of each meter to a rate for each arc and period."""

from collections import defaultdict

import numpy as np

from lab.errors import BadInput, quoted
from lab.formats.loads.measures import PERCENT, Kind
from lab.formats.loads.readings import Counters, Readings, fill_gaps, periods_of
from lab.formats.loads.rows import Meter, Rows, Samples
from lab.formats.text.limits import MAX_DEMANDS
from lab.formats.text.source import some
from lab.formats.traffic.times import gap_notices, read_seconds
from lab.model.loads import Loads
from lab.model.network import Network
from lab.text import count
from routerd.routing.topology import Floats, Ints

_HIGHEST_FRACTION = 1.05


class Assembly:
    """Puts the meters' readings on one axis of time."""

    def __init__(self, rows: Rows, network: Network, notices: list[str]) -> None:
        self._arcs, self._notices, self._labels = rows.arcs, notices, list(rows.labels)
        self._capacity = np.repeat([link.capacity for link in network.links], 2)
        self._has_counters = any(meter.measure.kind == Kind.COUNTER for meter in rows.samples)
        self._skipped, self._stamps = "".join(f". It {text}" for text in rows.skipped), rows.stamps
        if not any(samples.times for samples in rows.samples.values()):
            raise BadInput(f"there is no load of any link under the header{self._skipped}")
        seconds = read_seconds(self._labels, rows.columns.time.unit if rows.columns.time else None)
        if self._has_counters and (seconds is None or len(set(seconds)) < 2):
            raise BadInput("counters give a rate only between two times, written as dates or as seconds since 1970")
        if seconds is None and len(self._labels) > 1:
            notices.append(f"not all the times are dates or numbers; kept their order, from {quoted(self._labels[0])}")
        self._seconds = np.array(seconds or range(len(self._labels)), dtype=float)
        self._bundles: defaultdict[Meter, list[Readings]] = defaultdict(list)
        for meter, samples in rows.samples.items():
            self._bundles[meter._replace(member="")] += self._members(meter, samples)
        self._periods = periods_of(self._seconds, [each for members in self._bundles.values() for each in members])
        self._counters = Counters(self._seconds, self._periods)
        self._bare_share = self._unit_of_bare_shares(rows)

    def _unit_of_bare_shares(self, rows: Rows) -> float:
        """`utilization` may be in percent or a fraction. Where it could be either, the higher load is the safe one."""
        shares = {meter: samples for meter, samples in rows.samples.items() if meter.measure.kind == Kind.SHARE}
        highest = max((max(samples.values, default=0) for samples in shares.values()), default=0)
        if shares:
            self._notices.append("took the loads as shares of each link's capacity")
        if not any(meter.measure.unit is None for meter in shares):
            if 0 < highest <= PERCENT:
                self._notices.append("no load is over 1%; if 0.6 stands for 60%, head the column `load (fraction)`")
            return 1.0
        if highest > _HIGHEST_FRACTION:
            self._notices.append("the shares name no unit; took them as percent")
            return float(PERCENT)
        self._notices.append("the shares name no unit; took 0.6 as 60%. If it is 0.6%, head the column `load (%)`")
        return 1.0

    def _members(self, meter: Meter, samples: Samples) -> list[Readings]:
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
        return Loads(np.ascontiguousarray(rates.T), labels if any(labels) else (), unmeasured, self._stamps)

    def _by_period(self, meter: Meter, readings: Readings, periods: int) -> Floats:
        if meter.measure.kind == Kind.COUNTER:
            readings = self._counters.rates(readings, self._capacity[list(meter.arcs)].sum(), meter.measure.is_64_bits)
        rates = np.full(periods, np.nan)
        np.fmax.at(rates, self._periods[readings.times], readings.values)
        return rates

    def _shared_out(self, meter: Meter, members: Floats) -> tuple[Floats, str]:
        """By [arc, period], and what was assumed."""
        arcs = meter.arcs
        if meter.measure.kind == Kind.SHARE:
            return self._from_shares(meter, members), ""
        if len(members) == len(arcs):
            return members, "matched the rows of parallel links to them in order" * (len(arcs) > 1)
        if len(arcs) == 1:
            return members.sum(axis=0, keepdims=True), "added up several interfaces for one link"
        if len(members) > 1:
            rows = f"{self._arcs.name(arcs[0])} has {len(members)} series of loads for {len(arcs)} parallel links"
            raise BadInput(f"{rows}; give one for each, one for all, or a column `link` with the links' numbers")
        used = np.isin(arcs, self._arcs.in_use(arcs))
        return np.outer(used / used.sum(), members[0]), "took one load for parallel links as their total, evenly shared"

    def _from_shares(self, meter: Meter, members: Floats) -> Floats:
        """Where rows and parallel links do not match one to one, each link is as full as the fullest row."""
        shares = members if len(members) == len(meter.arcs) else np.fmax.reduce(members, keepdims=True)
        unit = 1.0 if meter.measure.unit else self._bare_share
        rates: Floats = shares * unit * self._capacity[list(meter.arcs), None]
        return rates

    def _fill(self, rates: Floats) -> frozenset[int]:
        """The links that lack a direction altogether."""
        silent = np.isnan(rates).all(axis=1)
        names = some(map(self._arcs.name, np.flatnonzero(silent).tolist()))
        if 2 * silent.sum() >= len(rates):
            advice = "give a row for each direction of each link, or the columns in and out"
            missing = f"there is no load for {silent.sum():,} of {len(rates):,} directions ({names})"
            raise BadInput(missing + (self._skipped or f"; {advice}"))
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
