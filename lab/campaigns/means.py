"""A sweep's figures as means over its seeds, with confidence intervals."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from lab.campaigns.scoreboard import Column, columns_for
from lab.model.result import Result

CONFIDENCE = 0.95

Place = Mapping[str, str | float | None]
"""A cell's value on each axis of its grid."""


class Estimate(NamedTuple):
    mean: float
    margin: float | None
    """Half the width of the confidence interval. One seed gives none."""


class Point(NamedTuple):
    """The cells that differ only in their seeds."""

    place: Place
    results: Sequence[Result]

    def estimate(self, column: Column) -> Estimate | None:
        """By Student's t, as the seeds are few."""
        from scipy.special import stdtrit

        values = [value for result in self.results if (value := column.read(result)) is not None]
        if len(values) < 2:
            return Estimate(values[0], None) if values else None
        quantile = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
        return Estimate(fmean(values), quantile * stdev(values) / sqrt(len(values)))


def points(cells: Iterable[tuple[Place, Result]]) -> list[Point]:
    alike = defaultdict(list)
    for place, result in cells:
        alike[tuple((axis, value) for axis, value in place.items() if axis != "seed")].append(result)
    return [Point(dict(place), results) for place, results in alike.items()]


def varying_axes(points: Sequence[Point]) -> list[str]:
    """A parameter that some schemes lack varies only if those that have it give it several values."""
    axes = dict.fromkeys(axis for point in points for axis in point.place)
    return [axis for axis in axes if len({point.place[axis] for point in points if axis in point.place}) > 1]


def mean_rows(points: Sequence[Point]) -> list[dict[str, object]]:
    """For a spreadsheet: each figure, and beside it the half-width of its interval."""
    axes = dict.fromkeys(axis for point in points for axis in point.place)
    columns = columns_for([result for point in points for result in point.results])
    rows = []
    for point in points:
        row: dict[str, object] = {**axes, **point.place, "seeds": len(point.results)}
        for column in columns:
            row[column.key], row[f"{column.key}_ci95"] = point.estimate(column) or (None, None)
        rows.append(row)
    return rows
