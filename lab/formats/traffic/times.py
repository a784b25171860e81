"""The order of a series. Times serve only that: each matrix lasts one step of the lab, whatever its time says."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from dateutil import parser

from lab.errors import BadInput, quoted
from lab.formats.traffic.series import Series
from lab.text import count
from routerd.config.units import parse_duration

_EPOCH = datetime(2000, 1, 1)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2\d\d(\d\d)?(?!\d)")
_ZONE_NAME = re.compile(r":\d\d\s+([A-Z]{2,3}T)\b")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?")
_BARE = re.compile(r"[+-]?\d{1,40}([.,]\d{0,40})?([eE][+-]?\d\d?)?")
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(?::[\d.]+)? ?(?:([aApP])[mM])?")
_COMPACT_CLOCK = re.compile(r"\d{8}[-_T]?(\d\d)(\d\d)(?:\d\d)?()")
_TELLS_THE_DAY = re.compile(r"(19|20)\d\d|\d[./-]\d\d?[./-]\d\d|\b(mon|tue|wed|thu|fri|sat|sun)", re.IGNORECASE)
_UNIX_FIRST_DAY, _SPREADSHEETS_FIRST_DAY = 3, 5
"""1 January 1970 was a Thursday, and 30 December 1899 a Saturday."""
_FURTHEST_EAST = 13.5 * 3600
"""Seconds by which a zone's midnight may come before that of UTC."""
_DAY = 86_400.0
_CYCLES = (_DAY, 7 * _DAY, 366 * _DAY)
"""After which a time comes round again that lacks its day, its date or its year."""


def put_in_order(series: Series, first: int = 0) -> None:
    """Sort the matrices from `first` on by their labels, if all of those are times."""
    labels, matrices = series.labels[first:], series.matrices[first:]
    instants = read_instants(labels)
    if instants is None:
        if len(labels) > 1 and not any(map(_ZONE_NAME.search, labels)):
            series.notices.append(f"not all the times are dates or numbers; kept their order, from {quoted(labels[0])}")
        return
    leaders: dict[float, int] = {}
    for index, instant in enumerate(instants):
        if (leader := leaders.setdefault(instant, index)) != index:
            matrices[leader] += matrices[index]
    if len(leaders) < len(labels):
        series.notices.append("some times are spelled in several ways; made one matrix of each")
    order = [leaders[instant] for instant in sorted(leaders)]
    series.labels[first:] = [labels[index] for index in order]
    series.matrices[first:] = [matrices[index] for index in order]
    if order != sorted(order):
        series.notices.append("the times were out of order; sorted the matrices")
    series.notices += gap_notices(sorted(leaders), series.labels[first:])


def gap_notices(instants: Sequence[float], labels: Sequence[str]) -> list[str]:
    steps = [later - earlier for earlier, later in pairwise(instants)]
    usual = median_low(steps or [0])
    if gaps := [index for index, step in enumerate(steps) if step > 1.5 * usual]:
        return [
            f"{count(len(gaps), 'gap')} in the times, the first after {quoted(labels[gaps[0]])}; nothing was filled in"
        ]
    return []


def read_seconds(labels: Sequence[str], unit: Decimal | None = None) -> list[float] | None:
    """Seconds, from any origin. `unit` is that of bare numbers, if their heading names one."""
    instants = read_instants(labels)
    if instants is None or not _are_bare(labels):
        return instants
    scale = float(_epoch_unit(labels) or unit or 1)
    return [instant * scale for instant in instants]


def times_of_day(labels: Sequence[str]) -> list[int] | None:
    """Minutes since midnight: as the labels have them, or in UTC where they count from 1970."""
    if labels and _are_bare(labels):
        unit = _epoch_unit(labels)
        return [round(Decimal(label.replace(",", ".")) * unit) // 60 % 1440 for label in labels] if unit else None
    clocks = [clock for label in labels if (clock := _CLOCK.search(label) or _COMPACT_CLOCK.fullmatch(label))]
    if not clocks or len(clocks) < len(labels):
        return None
    hours = (
        int(hour) % 12 + 12 * (half in "pP") if half else int(hour) for hour, _, half in map(re.Match.groups, clocks)
    )
    return [(60 * hour + int(clock[2])) % 1440 for hour, clock in zip(hours, clocks, strict=True)]


def days_of_week(labels: Sequence[str]) -> list[int] | None:
    """From 0 for Monday, on the clock of `times_of_day`. None unless every label has a year or names its day."""
    minutes, instants = times_of_day(labels), read_instants(labels)
    if minutes is None or instants is None:
        return None
    if _are_bare(labels):
        unit = _epoch_unit(labels) or 0
        first_day = _SPREADSHEETS_FIRST_DAY if unit == _DAY else _UNIX_FIRST_DAY
        return [(first_day + round(Decimal(label.replace(",", ".")) * unit) // int(_DAY)) % 7 for label in labels]
    if not all(map(_TELLS_THE_DAY.search, labels)):
        return None
    if len(ways := _day_first(labels)) > 1:  # The days of a series follow each other, and its months do not.
        readings = (reading for day_first in ways if (reading := _read_all(labels, day_first)))
        instants = min(readings, key=lambda reading: max(reading) - min(reading))
    midnights = (instant - 60 * minute + _FURTHEST_EAST for instant, minute in zip(instants, minutes, strict=True))
    return [(_UNIX_FIRST_DAY + int(midnight // _DAY)) % 7 for midnight in midnights]


def _are_bare(labels: Sequence[str]) -> bool:
    return all(map(_BARE.fullmatch, labels)) and not all(map(_COMPACT.fullmatch, labels))


def _epoch_unit(labels: Sequence[str]) -> Decimal | None:
    """The seconds in one, if by their size these are dates: Unix time in any unit, or a spreadsheet's days."""
    first = Decimal(labels[0].replace(",", "."))
    for power in (0, 3, 6, 9):
        if 3 * 10**8 <= first.scaleb(-power) < 10**10:
            return Decimal(1).scaleb(-power)
    is_days = 30_000 < first < 80_000 and any(re.search(r"[.,]\d*[1-9]", label) for label in labels)
    return Decimal(_DAY) if is_days else None


def _order(instants: Sequence[float]) -> list[int]:
    return sorted(range(len(instants)), key=instants.__getitem__)


def read_instants(labels: Sequence[str]) -> list[float] | None:
    """Seconds, if every label is a time. A bare number is taken as it is, unless it is a date without its marks."""
    if all(_COMPACT.fullmatch(label) for label in labels):
        labels = [f"{label[:8]}T{label[8:] or '00'}" for label in labels]
    elif all(_BARE.fullmatch(label) for label in labels):
        # From the first, as a float cannot hold all the digits of a time in nanoseconds.
        numbers = [Decimal(label.replace(",", ".")) for label in labels]
        return [float(number - numbers[0]) for number in numbers]
    if len({zone for label in labels for zone in _ZONE_NAME.findall(label)}) > 1:
        return None  # A name such as CEST tells no offset, and 02:30 comes twice when summer time ends.
    readings = [reading for day_first in _day_first(labels) if (reading := _read_all(labels, day_first))]
    if len(readings) < 2 or _order(readings[0]) == _order(readings[1]):
        return _unwrapped(labels, readings[0]) if readings else None
    for reading in readings:
        if reading == sorted(reading):
            return reading
    raise BadInput(f"dates such as {quoted(labels[0])} may have the day or the month first; write them as 2024-01-31")


def _unwrapped(labels: Sequence[str], instants: list[float]) -> list[float]:
    """Times without a date may run through midnight, the weekend or New Year, and still be in order."""
    start = _EPOCH.replace(tzinfo=UTC).timestamp()
    undated = all(0 <= at - start < _CYCLES[-1] for at in instants) and not any(str(_EPOCH.year) in x for x in labels)
    falls = [index for index in range(1, len(instants)) if instants[index] < instants[index - 1]]
    if not undated or len(falls) != 1 or instants[-1] >= instants[0]:
        return instants
    cycle = next(cycle for cycle in _CYCLES if max(instants) - start < cycle)
    carried = instants[: falls[0]] + [at + cycle for at in instants[falls[0] :]]
    return carried if carried[-1] - carried[0] <= max(instants) - min(instants) else instants


def _day_first(labels: Sequence[str]) -> list[bool]:
    """The ways of reading 01/02/2024 that fit every label."""
    dates = [date for label in labels if (date := _DAY_AND_MONTH.match(label))]
    if not dates:
        return [False]
    if all(date[2] == "." for date in dates):
        return [True]
    return [day_first for day_first in (True, False) if all(int(date[3 if day_first else 1]) <= 12 for date in dates)]


def _read_all(labels: Sequence[str], day_first: bool) -> list[float] | None:
    try:
        return [_instant(label, day_first and bool(_DAY_AND_MONTH.match(label))) for label in labels]
    except (ValueError, ArithmeticError):
        return None


def _instant(label: str, day_first: bool) -> float:
    """Seconds. A time without a zone is taken as UTC."""
    with suppress(BadInput):
        return parse_duration(label.replace(",", "."))
    if len(re.findall(r"\d+", label)) < 2 or len(label) > 80:
        raise ValueError(label)
    try:
        moment = datetime.fromisoformat(re.sub(r"^(\d{8})[-_](\d{4,6})$", r"\1T\2", label))
    except ValueError:
        with warnings.catch_warnings(action="ignore"):  # about zone names that it does not know
            moment = parser.parse(label, default=_EPOCH, dayfirst=day_first)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
