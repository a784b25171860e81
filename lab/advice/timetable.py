"""When each link sleeps: through the series, and by the time of day."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from lab.formats.traffic.times import times_of_day
from lab.model.advice import Advice, Period
from routerd.routing.topology import Bools, Floats

_DAY = 24 * 60
_SHORTEST_WINDOW = 30
"""Minutes. Nobody would schedule less."""


def sleeping(periods: Sequence[Period], links: int) -> Bools:
    """By [link, period]."""
    table = np.zeros((links, len(periods)), dtype=bool)
    for index, period in enumerate(periods):
        table[period.asleep, index] = True
    return table


class Day:
    """The periods, folded onto one day. It has no slots if their labels tell no time of day."""

    def __init__(self, labels: Sequence[str]) -> None:
        minutes = np.array(times_of_day(labels) or [], dtype=int)
        steps = np.diff(minutes) % _DAY
        self._step = int(np.median(steps[steps > 0])) if steps.any() else 0
        slots = minutes[:0]
        if self._step:  # The first period sets the phase, and polls that drift go to the nearest slot.
            first = minutes[0] % self._step
            slots = (first + (minutes - first + self._step // 2) // self._step * self._step) % _DAY
        self.starts, self._slot = np.unique(slots, return_inverse=True)

    def share_asleep(self, asleep: Bools) -> Floats:
        """By slot, given one link's state by period."""
        return np.asarray(np.bincount(self._slot, asleep) / np.bincount(self._slot))

    def windows(self, asleep: Bools) -> list[tuple[str, str]]:
        """In which the link sleeps on every day. One may run through midnight."""
        spans: list[list[int]] = []
        for start in self.starts[self.share_asleep(asleep) == 1].tolist() if self._step else ():
            if spans and spans[-1][1] == start:
                spans[-1][1] += self._step
            else:
                spans.append([start, start + self._step])
        if spans and spans[0][1] - spans[0][0] >= _DAY:
            return [(clock(0), clock(_DAY))]
        if len(spans) > 1 and spans[-1][1] >= spans[0][0] + _DAY:
            spans[-1][1] = spans.pop(0)[1]
        spans = [[start, end] for start, end in spans if (end - start) % _DAY >= _SHORTEST_WINDOW]
        return [(clock(start), clock(end - _DAY * (end > _DAY))) for start, end in spans]


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def schedule_rows(advice: Advice) -> Iterator[dict[str, object]]:
    """A row for each run of periods in which a link's state stays the same."""
    labels = [period.label for period in advice.periods]
    states = sleeping(advice.periods, len(advice.links))
    for index, (link, about) in enumerate(zip(advice.network.links, advice.links, strict=True)):
        ends = {"link": index, "source": link.ends[0], "target": link.ends[1]}
        if any(any(each.interfaces) for each in advice.links):
            ends |= {"source_interface": about.interfaces[0], "target_interface": about.interfaces[1]}
        first = 0
        for is_asleep, run in groupby(states[index].tolist()):
            length = len(list(run))
            yield ends | {
                "state": "asleep" if is_asleep else "awake",
                "first_period": labels[first],
                "last_period": labels[first + length - 1],
                "periods": length,
                "asleep_every_day": in_words(about.daily),
                "reason": "" if is_asleep else about.reason,
            }
            first += length


def in_words(windows: Sequence[tuple[str, str]]) -> str:
    return ", ".join(f"{start}–{end}" for start, end in windows)
