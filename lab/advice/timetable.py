"""The hours of the night plan and of the weekend plan, and which periods fall in them."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from lab.formats.traffic.times import days_of_week, read_seconds, times_of_day
from routerd.routing.topology import Bools, Floats, Ints

_HOUR, _DAY, _WEEK = 60, 24 * 60, 7 * 24 * 60
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SATURDAY = _DAYS.index("Sat")
_NIGHT_HOURS = (8, 6, 12, 4, 10)
"""In the order in which they are tried."""
_LEAST_MEASURED = 0.95
"""Of a window's minutes. Polls drift, and so leave small gaps."""


class Window(NamedTuple):
    start: int
    length: int
    """Minutes, in a day or a week that begins with Monday."""
    cycle: int
    inside: Bools
    """The periods that count as under the plan."""
    touched: Bools
    """Those whose traffic may fall in the window, and which the plan must therefore suit."""

    @property
    def times(self) -> tuple[str, str]:
        start, end = self.start, (self.start + self.length) % self.cycle
        if self.cycle == _DAY:
            return clock(start), clock(end or _DAY)
        return f"{_DAYS[start // _DAY]} {clock(start % _DAY)}", f"{_DAYS[end // _DAY]} {clock(end % _DAY)}"


class Timetable:
    """It has no windows if the labels tell no time of day."""

    def __init__(self, labels: Sequence[str], stamps: Literal["start", "end"] | None = None) -> None:
        """`stamps` says which end of its period a label marks. If that is not known, windows allow for both."""
        self._labels = labels
        self._minutes = np.array(times_of_day(labels) or [], dtype=int)
        steps = np.diff(self._minutes) % _DAY
        self.step = int(np.median(steps[steps > 0])) if steps.any() else 0
        """Minutes."""
        if self.step and np.median(np.diff(read_seconds(labels) or [0, 0])) >= _DAY * 60:
            self.step = 0
        self._leads = {"start": [0], "end": [self.step], None: [0, self.step]}[stamps]
        """How long before its label a period may begin."""

    def slots(self) -> tuple[Ints, Ints]:
        """The periods folded onto one day: each slot's minute, and each period's slot. Drifting polls are rounded."""
        first = self._minutes[0] % self.step
        rounded = first + (self._minutes - first + self.step // 2) // self.step * self.step
        return np.unique(rounded % _DAY, return_inverse=True)

    def nights(self, busy: Floats) -> Iterator[Window]:
        """The quietest window of each length, given how busy each period is."""
        if not self.step:
            return
        grain = max(self.step, _HOUR)
        starts = self.slots()[0].tolist() if self.step >= _HOUR else range(0, _DAY, _HOUR)
        for length in dict.fromkeys(hours * _HOUR // grain * grain for hours in _NIGHT_HOURS):
            windows = [window for start in starts if (window := self._window(self._minutes, start, length, _DAY))]
            if windows:
                yield min(windows, key=lambda window: (busy[window.touched].max(), busy[window.touched].mean()))

    def weekend(self, night: Window | None) -> Window | None:
        """Saturday and Sunday with the nights around them, so that no link wakes between the two plans."""
        if not self.step or not (days := days_of_week(self._labels)):
            return None
        start, length = (night.start, night.length) if night else (0, 0)
        noon = start + (length + _DAY) // 2
        start += (_SATURDAY - noon // _DAY) * _DAY
        return self._window(np.array(days) * _DAY + self._minutes, start, 2 * _DAY + length, _WEEK)

    def _window(self, labelled: Ints, start: int, length: int, cycle: int) -> Window | None:
        """None unless the series has measured it, and some other time too."""
        begins = [(labelled - lead - start) % cycle for lead in self._leads]
        inside = begins[0] + self.step <= length
        touched = np.any([(begin < length) | (begin + self.step > cycle) for begin in begins], axis=0)
        measured = np.zeros(cycle, dtype=bool)
        measured[(np.unique(begins[0])[:, None] + np.arange(self.step)) % cycle] = True
        if not inside.any() or touched.all() or measured[:length].mean() < _LEAST_MEASURED:
            return None
        return Window(start, length, cycle, inside, touched)


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
