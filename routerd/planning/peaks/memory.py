"""The peaks that a plan must leave room for.

Time is cut into spans, and each keeps the highest demand of every pair. A short span counts from its start until the
memory has passed. A half hour counts once more a day later, from a little before it begins.
"""

from dataclasses import dataclass
from math import exp, inf

import numpy as np

from routerd.model.timing import DAY, MINUTE
from routerd.planning.peaks.matrix import Axes, Matrix, Noise
from routerd.routing.topology import Floats

_SPANS = 4
"""In one memory."""
_TIME_OF_DAY, _AHEAD = 30 * MINUTE, 15 * MINUTE
_MOST_LESSONS = 8


@dataclass(eq=False)
class Peak:
    matrix: Matrix
    since: float
    until: float
    """It counts between these times."""


@dataclass(eq=False)
class Lesson:
    """A peak that has woken links. It is back when demand has gone over half of the way from the usual toward it."""

    rise: Matrix
    """Over the usual."""
    halfway: float
    """As a dot product with `rise`."""
    memory: float
    came_at: float
    seen_at: float
    absence: float = 0.0
    """For how long it had been gone, if it has come back since it last woke links."""


class PeakMemory:
    def __init__(self, memory: float, longest: float = 0.0) -> None:
        """Wake-ups can lengthen the `memory` of a peak up to `longest`."""
        self.peaks: list[Peak] = []
        self.lessons: list[Lesson] = []
        self._memory, self._longest = memory, max(memory, longest)
        self._noise = Noise(Axes())
        self._usual = Matrix(Axes(), np.zeros((0, 0)))
        self._now = -inf
        self._span_ends = self._time_of_day_ends = -inf
        self._spans: list[Peak] = []
        """The last two."""
        self._time_of_day: Peak | None = None

    def note(self, demand: Matrix, now: float, resolutions: Floats | float = 0.0) -> bool:
        """Says whether a peak has begun or ceased to count, so that another plan may be due."""
        self._noise = Noise(demand.axes, resolutions)
        before, self._now = self._now, now
        self._note_span(demand)
        if self._memory:
            self._note_time_of_day(demand)
            self._note_usual(demand, now - before)
            self._watch_lessons(demand, before)
        turned = [peak for peak in self.peaks if peak.until <= now or before < peak.since <= now]
        self.peaks = [peak for peak in self.peaks if now < peak.until]
        return any(self._noise.exceeds(peak.matrix.on(demand.axes), demand.rates) for peak in turned)

    def expect(self, rates: Floats) -> None:
        """Leave room for these too, as if the last sample had had them."""
        span = self._spans[-1]
        span.matrix = self._noise.raised(span.matrix, rates)

    def beside(self, demand: Matrix) -> Floats:
        """The present matrix, then each one that counts and is higher somewhere than all before it."""
        matrices = [demand.rates]
        noise = self._noise if demand.axes == self._noise.axes else Noise(demand.axes)
        for peak in reversed(self.peaks):
            if peak.since <= self._now:
                rates = peak.matrix.on(demand.axes)
                if all(noise.exceeds(rates, other) for other in matrices):
                    matrices.append(rates)
        return np.array(matrices)

    def foresaw_since(self, time: float) -> bool:
        """Whether a peak of yesterday has begun to count since then."""
        return any(time <= peak.since <= self._now for peak in self.peaks)

    def lengthen(self) -> float | None:
        """The latest peak has woken links. Returns the seconds for which it is remembered from now on."""
        if not (self._memory and self._spans):
            return None
        lessons = [lesson for lesson in self.lessons if lesson.absence and lesson.seen_at > self._now - self._memory]
        if not lessons:
            axes = self._usual.axes
            peak = self._spans[-1].matrix.on(axes)
            rise = np.maximum(peak - self._usual.rates, 0)
            if not rise.any():
                return None
            halfway = float(np.vdot(rise, peak - rise / 2))
            lessons = [Lesson(Matrix(axes, rise), halfway, self._memory, self._now, self._now)]
            self.lessons = [*self.lessons, *lessons][-_MOST_LESSONS:]
        for lesson in lessons:
            lesson.memory, lesson.absence = min(2 * max(lesson.memory, lesson.absence), self._longest), 0.0
        memory = max(lesson.memory for lesson in lessons)
        for span in self._spans:
            span.until = max(span.until, self._now + memory)
        return memory

    def adopt(self, peaks: list[Peak], lessons: list[Lesson]) -> None:
        """Take over a memory that reaches further back. What counts now stays too."""
        kept = [peak for peak in self.peaks if peak.since <= self._now or peak is self._time_of_day]
        self.peaks, self.lessons = peaks + kept, lessons

    def _note_span(self, demand: Matrix) -> None:
        if self._now < self._span_ends:
            self.expect(demand.rates)
            return
        self._span_ends = self._now + self._memory / _SPANS
        span = Peak(demand, -inf, self._span_ends + self._memory)
        self._spans = [*self._spans[-1:], span]
        self.peaks.append(span)

    def _note_time_of_day(self, demand: Matrix) -> None:
        if self._time_of_day and self._now < self._time_of_day_ends:
            self._time_of_day.matrix = self._noise.raised(self._time_of_day.matrix, demand.rates)
            return
        self._time_of_day_ends = self._now + _TIME_OF_DAY
        self._time_of_day = Peak(demand, self._now + DAY - _AHEAD, self._time_of_day_ends + DAY)
        self.peaks.append(self._time_of_day)

    def _note_usual(self, demand: Matrix, seconds: float) -> None:
        usual, weight = self._usual.on(demand.axes), 1 - exp(-seconds / self._memory)
        self._usual = Matrix(demand.axes, usual + weight * (demand.rates - usual))

    def _watch_lessons(self, demand: Matrix, last_sample: float) -> None:
        self.lessons = [lesson for lesson in self.lessons if self._now < lesson.came_at + self._longest]
        for lesson in self.lessons:
            if np.vdot(lesson.rise.on(demand.axes), demand.rates) < lesson.halfway:
                continue
            if lesson.seen_at < last_sample:
                lesson.came_at, lesson.absence = self._now, self._now - lesson.seen_at
            lesson.seen_at = self._now
            self._spans[-1].until = max(self._spans[-1].until, self._span_ends + lesson.memory)
