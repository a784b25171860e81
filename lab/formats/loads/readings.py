"""From what a poller recorded to a rate for each period: polls that drift, counters that wrap or reset, and gaps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from lab.errors import BadInput
from lab.text import count
from routerd.routing.topology import Floats, Ints

_MBITS_PER_OCTET = 8e-6
_OVER_CAPACITY = 1.05
"""Polls are not timed exactly."""
_JUMP = 2.0
"""A rate this many times those beside it is no likely reading."""
_MOST_FALLS = 0.25
"""Those that are no likely wrap, as a share of all steps."""
_SHORT_GAP = 3
"""Periods."""


@dataclass(frozen=True)
class Readings:
    """Of one counter or gauge, in order of time."""

    times: Ints
    """Indexes into the file's distinct times."""
    values: Floats


def periods_of(seconds: Floats, series: list[Readings]) -> Ints:
    """The period of each distinct time. A poller comes to each router at its own moment, but at one pace."""
    distinct, exact = np.unique(seconds, return_inverse=True)
    paces = [np.median(steps[steps > 0]) for each in series if (steps := np.diff(seconds[each.times])).any()]
    if not paces:
        return np.zeros_like(exact) if len(series) > 1 and all(len(each.times) == 1 for each in series) else exact
    if np.diff(distinct).min() > (pace := float(np.median(paces))) / 2:
        return exact
    # Periods are cut where, within the pace, polls are furthest apart.
    phases = np.sort((distinct - distinct[0]) % pace)
    pauses = np.diff(phases, append=phases[0] + pace)
    cut = distinct[0] + phases[pauses.argmax()] + pauses.max() / 2
    return np.unique(np.floor((seconds - cut) / pace), return_inverse=True)[1]


class Counters:
    """Turns growing octet counters into rates, and keeps count of what it met."""

    def __init__(self, seconds: Floats, periods: Ints) -> None:
        self._seconds, self._periods = seconds, periods
        self._met: Counter[str] = Counter()

    def rates(self, readings: Readings, capacity: float, is_64_bits: bool) -> Readings:
        """Mbit/s until the next reading. A step that tells no rate is left out."""
        seconds, values = self._seconds[readings.times], readings.values
        first = np.diff(seconds, prepend=-np.inf) > 0
        times, values, elapsed = readings.times[first], values[first], np.diff(seconds[first])
        span = 2.0**64 if is_64_bits or values.max(initial=0) >= 2**32 else 2.0**32
        fell = np.diff(values) < 0
        rates = (np.diff(values) + span * fell) * _MBITS_PER_OCTET / elapsed
        from_zero = values[1:] * _MBITS_PER_OCTET / elapsed
        beside = np.fmax(np.append(rates[1:], np.nan), np.append(np.nan, rates[:-1]))[: len(rates)] * _JUMP
        reset = fell & ((rates > _OVER_CAPACITY * capacity) | ((rates > beside) & (from_zero <= beside)))
        may_wrap_unseen = (capacity * elapsed > span * _MBITS_PER_OCTET) & (fell & ~reset).any()
        self._met.update(steps=len(rates), changes=int(np.diff(values).astype(bool).sum()))
        self._met.update(resets=int(reset.sum()), wraps=int((fell & ~reset).sum()))
        usual = np.median(rates[~fell]) if not fell.all() else np.inf
        self._met["unlikely"] += int((reset | (fell & (rates > _JUMP**2 * usual))).sum())
        self._met["narrow"] += bool(may_wrap_unseen.any())
        known = ~reset & ~(may_wrap_unseen & (np.diff(self._periods[times]) > 1))
        return Readings(times[:-1][known], rates[known])

    def notices(self) -> list[str]:
        met = self._met
        if met["unlikely"] > 1 + _MOST_FALLS * met["steps"]:
            raise BadInput(
                f"the octets fall in {met['unlikely']:,} of {met['steps']:,} steps, which counters do not; if they are "
                "amounts for each period, divide them by its seconds and head the column bytes/s"
            )
        if met["steps"] and not met["changes"]:
            raise BadInput("the octets never change, as counters would; if they are rates, head them bytes/s")
        notices = [
            f"took rates from octet counters, with {count(met['wraps'], 'wrap')} and {count(met['resets'], 'reset')}"
        ]
        if met["narrow"]:
            notices.append(
                f"{count(met['narrow'], 'counter')} of 32 bits could have wrapped more than once between two polls, "
                "which would hide load and make the advice unsafe; export ifHCInOctets and ifHCOutOctets if you can"
            )
        return notices


def fill_gaps(rates: Floats) -> int:
    """In place, and on the high side: a short gap by the greater reading beside it, a long one by the highest."""
    known = np.flatnonzero(~np.isnan(rates))
    missing = np.flatnonzero(np.isnan(rates))
    after = np.searchsorted(known, missing)
    bounds = np.concatenate([[-1], known, [len(rates)]])
    beside = np.maximum(rates[known[np.maximum(after - 1, 0)]], rates[known[np.minimum(after, len(known) - 1)]])
    rates[missing] = np.where(bounds[after + 1] - bounds[after] - 1 <= _SHORT_GAP, beside, rates[known].max())
    return len(missing)
