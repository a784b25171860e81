"""A sweep's charts: each figure against each thing that was swept, with its confidence interval over the seeds."""

import html
from collections import defaultdict
from collections.abc import Sequence
from math import isfinite

from lab.campaigns.means import Point, varying_axes
from lab.campaigns.scoreboard import COLUMNS, Column
from lab.report.charts import Chart, Trace, axis

_FORMATS = {
    "energy_saving": ".0%",
    "peak_offered_utilization": ".0%",
    "stretch_mean": ".2f",
    "cuts_needing_wake": ",~g",
    "sleeps_and_wakes": ",~g",
}
"""Of the figures that are plotted."""
_SETTINGS = ("network", "traffic", "scheme")
"""These tell curves apart. One is an axis only if nothing else was swept."""


def sweep_charts(points: Sequence[Point]) -> list[Chart]:
    varying = varying_axes(points)
    swept = [name for name in varying if name not in _SETTINGS]
    if not swept and any(len(point.results) > 1 for point in points):
        swept = varying[-1:] or ["scheme"]
    columns = {column.key: column for column in COLUMNS}
    return [_chart(points, name, varying, columns[key]) for name in swept for key in _FORMATS]


def _chart(points: Sequence[Point], swept: str, varying: Sequence[str], column: Column) -> Chart:
    """A scheme that lacks the parameter, as the baseline does, is level across all its values."""
    values = list(dict.fromkeys(str(point.place[swept]) for point in points if swept in point.place))
    is_numeric = all(map(_is_number, values))
    if is_numeric:
        values.sort(key=float)
    curves: defaultdict[str, dict[str, Point]] = defaultdict(dict)
    for point in points:
        others = [name for name in varying if name != swept and name in point.place]
        label = ", ".join(_spelled(name, point.place[name]) for name in others) or str(point.place.get("scheme"))
        curves[label] |= dict.fromkeys([str(point.place[swept])] if swept in point.place else values, point)
    traces = [
        _curve(label, [(x, at[x]) for x in values if x in at], column, is_numeric) for label, at in curves.items()
    ]
    name = swept.removeprefix("set.")
    x = axis(html.escape(name), type="linear" if is_numeric else "category")
    return Chart(
        f"{column.heading} against {name}", traces, x, axis(column.heading.lower(), tickformat=_FORMATS[column.key])
    )


def _curve(label: str, points: Sequence[tuple[str, Point]], column: Column, is_numeric: bool) -> Trace:
    known = [(x, estimate, len(point.results)) for x, point in points if (estimate := point.estimate(column))]
    return {
        "name": html.escape(label, quote=False),
        "mode": "lines+markers" if is_numeric else "markers",
        "x": [float(x) if is_numeric else html.escape(x, quote=False) for x, _, _ in known],
        "y": [estimate.mean for _, estimate, _ in known],
        "error_y": {"type": "data", "array": [estimate.margin for _, estimate, _ in known]},
        "text": [f"seeds: {seeds}" for _, _, seeds in known],
    }


def _spelled(name: str, value: object) -> str:
    return str(value) if name in _SETTINGS else f"{name.removeprefix('set.')}={value}"


def _is_number(text: str) -> bool:
    try:
        return isfinite(float(text))
    except ValueError:
        return False
