"""A memory of peaks in the form that another router can take over. Its times count from the moment of packing."""

from math import prod
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from routerd.model.config import Amount
from routerd.model.limits import MAX_NUMBER
from routerd.planning.peaks.matrix import Axes, Matrix
from routerd.planning.peaks.memory import Lesson, Peak, PeakMemory

_MOST_BYTES = 1 << 20
"""It is flooded, and news of a failure would wait behind it."""
_SHARE = np.dtype("<u2")
_WHOLE = np.iinfo(_SHARE).max


class _Rates(Struct, frozen=True, array_like=True):
    largest: Amount
    shares: bytes

    @classmethod
    def of(cls, matrix: Matrix, axes: Axes) -> "_Rates":
        """Rounded up, so that no thin flow is lost."""
        rates = matrix.on(axes)
        largest = float(rates.max(initial=0))
        return cls(largest, np.ceil(rates / (largest or 1) * _WHOLE).astype(_SHARE).tobytes())

    def matrix(self, axes: Axes) -> Matrix:
        shares = np.frombuffer(self.shares, _SHARE).reshape(axes.shape)
        return Matrix(axes, shares.astype(float) * (self.largest / _WHOLE))


class _Peak(Struct, frozen=True, array_like=True):
    rates: _Rates
    begins_in: Amount
    ends_in: Amount


class _Lesson(Struct, frozen=True, array_like=True):
    rise: _Rates
    halfway: Annotated[float, Meta(ge=0, le=MAX_NUMBER**3)]
    memory: Amount
    came_ago: Amount
    seen_ago: Amount


class Packed(Struct, frozen=True, array_like=True):
    axes: Axes
    peaks: tuple[_Peak, ...]
    lessons: tuple[_Lesson, ...]

    def __post_init__(self) -> None:
        matrices = [peak.rates for peak in self.peaks] + [lesson.rise for lesson in self.lessons]
        if any(len(each.shares) != _SHARE.itemsize * prod(self.axes.shape) for each in matrices):
            raise ValueError("each matrix needs a rate for every pair of routers")

    @classmethod
    def of(cls, memory: PeakMemory, now: float) -> "Packed | None":
        """What does not fit is left out, the least urgent first. None if not even one matrix does."""
        axes = Axes.union([peak.matrix.axes for peak in memory.peaks])
        if not memory.peaks or not (room := _MOST_BYTES // (_SHARE.itemsize * prod(axes.shape))):
            return None
        counting = [peak for peak in memory.peaks if peak.since <= now]
        if len(counting) > room:
            highest = np.max([peak.matrix.on(axes) for peak in counting], axis=0)
            counting = [Peak(Matrix(axes, highest), now, max(peak.until for peak in counting))]
        coming = sorted((peak for peak in memory.peaks if peak.since > now), key=lambda peak: peak.since)
        peaks = tuple(
            _Peak(_Rates.of(peak.matrix, axes), max(peak.since - now, 0.0), max(peak.until - now, 0.0))
            for peak in (counting + coming)[:room]
        )
        lessons = tuple(
            _Lesson(_Rates.of(each.rise, axes), each.halfway, each.memory, now - each.came_at, now - each.seen_at)
            for each in memory.lessons[: room - len(peaks)]
        )
        return cls(axes, peaks, lessons)

    def unpack_into(self, memory: PeakMemory, now: float) -> None:
        axes = self.axes
        peaks = [
            Peak(each.rates.matrix(axes), now + each.begins_in if each.begins_in else -np.inf, now + each.ends_in)
            for each in self.peaks
        ]
        lessons = [
            Lesson(each.rise.matrix(axes), each.halfway, each.memory, now - each.came_ago, now - each.seen_ago)
            for each in self.lessons
        ]
        memory.adopt(peaks, lessons)
