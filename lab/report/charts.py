"""The report's charts, as Plotly figures."""

import html
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lab.model.result import STRETCH_EDGES, Interval, Result

Trace: TypeAlias = dict[str, Any]

_BASELINE = {"color": "#8a94a0", "dash": "dot"}
_TIME = "seconds"


class Chart(NamedTuple):
    title: str
    traces: list[Trace]
    x: dict[str, Any]
    y: dict[str, Any]
    over_time: bool = False


def run_charts(result: Result) -> list[Chart]:
    own = {result.scheme: result}
    return [
        _power(own),
        _peak(own),
        _utilization(own),
        _stretch(own),
        _over_time("Route changes", own, lambda interval: interval.route_changes, "per interval"),
        _over_time("Control traffic", own, _control_rate, "kbit/s, all links"),
    ]


def comparison_charts(results: Mapping[str, Result], same_input: bool) -> list[Chart]:
    """Runs on different inputs share no time axis and no baseline."""
    charts = [_trade_off(results, "Saving against peak utilization", "peak utilization", ".0%", _peak_of)]
    charts.append(_trade_off(results, "Saving against stretch", "mean stretch", ".2f", _stretch_of))
    if same_input:
        asleep = _over_time("Links asleep", results, lambda interval: len(interval.asleep), "links")
        first = next(iter(results.values()))
        asleep.traces.append(_steps("the most possible", first, lambda _: first.summary.sleep_bound, line=_BASELINE))
        charts += [_power(results), asleep, _peak(results), _utilization(results), _stretch(results)]
        charts.append(_over_time("Control traffic", results, _control_rate, "kbit/s, all links"))
    return charts


def _peak_of(result: Result) -> float:
    return result.summary.max_utilization


def _stretch_of(result: Result) -> float:
    return result.summary.stretch.mean


def _control_rate(interval: Interval) -> float:
    return interval.control_bytes * 8e-3 / max(interval.end - interval.start, 1e-9)


def _axis(title: str, **settings: object) -> dict[str, Any]:
    return {"title": {"text": title}, **settings}


def _steps(name: str, result: Result, read: Callable[[Interval], float], line: Mapping[str, str] = {}) -> Trace:
    intervals = result.intervals
    return {
        "name": html.escape(name, quote=False),  # Plotly reads a little HTML
        "mode": "lines",
        "line": {"shape": "hv", **line},
        "x": [interval.start for interval in intervals] + [interval.end for interval in intervals[-1:]],
        "y": [read(interval) for interval in [*intervals, *intervals[-1:]]],
    }


def _over_time(title: str, results: Mapping[str, Result], read: Callable[[Interval], float], unit: str) -> Chart:
    traces = [_steps(name, result, read) for name, result in results.items()]
    return Chart(title, traces, _axis(_TIME), _axis(unit, rangemode="tozero"), over_time=True)


def _with_baseline(chart: Chart, results: Mapping[str, Result], read: Callable[[Interval], float]) -> Chart:
    if "spf" not in results:
        chart.traces.append(_steps("spf", next(iter(results.values())), read, line=_BASELINE))
    return chart


def _power(results: Mapping[str, Result]) -> Chart:
    chart = _over_time("Power of the line cards", results, lambda interval: interval.watts, "watts")
    return _with_baseline(chart, results, lambda interval: interval.spf_watts)


def _peak(results: Mapping[str, Result]) -> Chart:
    chart = _over_time("Peak utilization", results, lambda interval: interval.max_utilization, "of the busiest link")
    chart.y["tickformat"] = ".0%"
    return _with_baseline(chart, results, lambda interval: interval.spf_max_utilization)


def _utilization(results: Mapping[str, Result]) -> Chart:
    shares, traces = np.linspace(0, 1, 201), []
    for name, result in results.items():
        capacity = np.array([link.capacity for link in result.network.links])
        awake = [
            np.delete(
                np.reshape(interval.load, (-1, 2)) / capacity[:, None], [*interval.asleep, *interval.failed], axis=0
            ).ravel()
            for interval in result.intervals
        ]
        values = np.concatenate([[], *awake])
        quantiles = np.quantile(values, shares).tolist() if values.size else []
        traces.append({"name": html.escape(name, quote=False), "mode": "lines", "x": quantiles, "y": shares.tolist()})
    x, y = _axis("utilization", tickformat=".0%"), _axis("of awake links are below", tickformat=".0%")
    return Chart("Distribution of utilization", traces, x, y)


def _stretch(results: Mapping[str, Result]) -> Chart:
    bins = ["1", *(f"{low:g}–{high:g}" for low, high in pairwise(STRETCH_EDGES)), f"over {STRETCH_EDGES[-1]:g}"]
    traces = [
        {
            "name": html.escape(name, quote=False),
            "type": "bar",
            "x": bins,
            "y": _shares(result.summary.stretch.histogram),
        }
        for name, result in results.items()
    ]
    x = _axis("path weight over the shortest", type="category")
    return Chart("Distribution of stretch", traces, x, _axis("of pairs", tickformat=".0%"))


def _shares(counts: Sequence[int]) -> list[float]:
    return [count / (sum(counts) or 1) for count in counts]


def _trade_off(
    results: Mapping[str, Result], title: str, cost: str, style: str, read: Callable[[Result], float]
) -> Chart:
    traces = []
    for scheme in dict.fromkeys(result.scheme for result in results.values()):
        runs = {html.escape(label, quote=False): result for label, result in results.items() if result.scheme == scheme}
        traces.append(
            {
                "name": html.escape(scheme, quote=False),
                "mode": "markers",
                "marker": {"size": 11, "opacity": 0.8},
                "text": list(runs),
                "x": [read(result) for result in runs.values()],
                "y": [result.summary.saving for result in runs.values()],
            }
        )
    return Chart(title, traces, _axis(cost, tickformat=style), _axis("of line-card power", tickformat=".0%"))
