"""The report's charts, as Plotly figures."""

import html
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lab.campaigns.scoreboard import COLUMNS, Column
from lab.model.headline import Headline
from lab.model.result import STRETCH_EDGES, Exposure, Interval, Result, Sample

Trace: TypeAlias = dict[str, Any]

BASELINE = {"color": "#8a94a0", "dash": "dot"}
_TIME = "seconds"
_MOST_COLORS = 12
_COSTS = {
    "peak_offered_utilization": ("peak utilization", "the most that a link was offered", ".0%"),
    "cuts_needing_wake": ("exposure", "links whose cut would need a wake-up", ",~g"),
    "utilization_after_cut": ("load after a cut", "peak utilization after the worst cut that splits nothing", ".0%"),
    "stretch_mean": ("stretch", "mean stretch", ".2f"),
}
"""The title, the axis and the format of each figure that a comparison plots against the saving."""


class Chart(NamedTuple):
    title: str
    traces: list[Trace]
    x: dict[str, Any]
    y: dict[str, Any]
    over_time: bool = False
    limits: Sequence[tuple[float, str]] = ()
    """Levels to draw across the chart, each with its label."""


def run_charts(result: Result) -> list[Chart]:
    own = {result.scheme: result}
    return [
        _power(own),
        _peak(own),
        _asleep(own),
        *_exposure(own),
        _utilization(own),
        _stretch(own),
        _over_time("Route changes", own, lambda interval: interval.route_changes, "per interval"),
        _over_time("Control traffic", own, _control_rate, "kbit/s, all links"),
    ]


def comparison_charts(results: Mapping[str, Result], same_input: bool) -> list[Chart]:
    """Runs on different inputs share no time axis and no baseline."""
    charts = [chart for cost in COLUMNS if cost.key in _COSTS and (chart := _trade_off(results, cost)).traces]
    if same_input:
        charts += [_power(results), _asleep(results), _peak(results), _utilization(results), _stretch(results)]
        charts.append(_over_time("Control traffic", results, _control_rate, "kbit/s, all links"))
    return charts


def fault_marks(result: Result) -> list[tuple[float, str]]:
    """For the charts through time. Faults at one instant share a mark."""
    return [
        (time, "<br>".join(html.escape(fault.description, quote=False) for fault in faults))
        for time, faults in groupby(result.faults, lambda fault: round(fault.time, 2))
    ]


def _control_rate(interval: Interval) -> float:
    return interval.control_bytes * 8e-3 / max(interval.end - interval.start, 1e-9)


def axis(title: str, **settings: object) -> dict[str, Any]:
    return {"title": {"text": title}, **settings}


def _steps(name: str, times: Sequence[float], values: Sequence[float | None], line: Mapping[str, str] = {}) -> Trace:
    name = html.escape(name, quote=False)  # Plotly reads a little HTML
    return {"name": name, "mode": "lines", "line": {"shape": "hv", **line}, "x": times, "y": values}


def _by_interval(
    name: str, result: Result, read: Callable[[Interval], float | None], line: Mapping[str, str] = {}
) -> Trace:
    intervals = result.intervals
    times = [interval.start for interval in intervals] + [interval.end for interval in intervals[-1:]]
    return _steps(name, times, [read(interval) for interval in [*intervals, *intervals[-1:]]], line)


def _over_time(title: str, results: Mapping[str, Result], read: Callable[[Interval], float | None], unit: str) -> Chart:
    traces = [_by_interval(name, result, read) for name, result in results.items()]
    return Chart(title, traces, axis(_TIME), axis(unit, rangemode="tozero"), over_time=True)


def samples_of(result: Result) -> list[Sample]:
    """A result of version 0.1 has only its intervals."""
    starts = [(at.start, at) for at in result.intervals] + [(at.end, at) for at in result.intervals[-1:]]
    return result.series or [
        Sample(time, at.asleep, at.watts, at.max_utilization, at.spf_watts, at.spf_max_utilization)
        for time, at in starts
    ]


def _series(
    title: str,
    results: Mapping[str, Result],
    unit: str,
    read: Callable[[Sample], float],
    read_spf: Callable[[Sample], float] | None = None,
) -> Chart:
    def trace(name: str, result: Result, read: Callable[[Sample], float], line: Mapping[str, str] = {}) -> Trace:
        samples = samples_of(result)
        return _steps(name, [sample.time for sample in samples], list(map(read, samples)), line)

    traces = [trace(name, result, read) for name, result in results.items()]
    if read_spf and "spf" not in results:
        traces.append(trace("spf", next(iter(results.values())), read_spf, BASELINE))
    return Chart(title, traces, axis(_TIME), axis(unit, rangemode="tozero"), over_time=True)


def _power(results: Mapping[str, Result]) -> Chart:
    return _series("Power of the line cards", results, "watts", lambda at: at.watts, lambda at: at.spf_watts)


def _asleep(results: Mapping[str, Result]) -> Chart:
    bound = next(iter(results.values())).summary.sleep_bound
    chart = _series("Links asleep", results, "links", lambda at: len(at.asleep))
    return chart._replace(limits=[(bound, "the most possible")])


def _peak(results: Mapping[str, Result]) -> Chart:
    unit = "offered to the busiest link"
    chart = _series("Peak utilization", results, unit, lambda at: at.max_utilization, lambda at: at.spf_max_utilization)
    chart.y["tickformat"] = ".0%"
    first, *others = results.values()
    limits = (
        [(1.0, "capacity")] if any(Headline.of(result).max_utilization > 0.8 for result in results.values()) else []
    )
    if not others and first.summary.seconds_over_cap is not None and first.parameters.get("max_utilization", 1) < 1:
        limits.append((first.parameters["max_utilization"], "the scheme's cap"))
    return chart._replace(limits=limits)


def _exposure(results: Mapping[str, Result]) -> list[Chart]:
    first = next(iter(results.values()))
    if first.summary.exposure is None:
        return []

    def of(interval: Interval) -> Exposure:
        return interval.exposure or Exposure()

    cuts = _over_time(
        "Exposed links: cuts that would need a wake-up", results, lambda at: len(of(at).cuts_needing_wake), "links"
    )
    title = "Utilization after the worst cut that splits nothing"
    load = _over_time(title, results, lambda at: of(at).utilization_after_cut, "of the busiest link")
    load.y["tickformat"] = ".0%"
    if "spf" not in results:
        load.traces.append(_by_interval("spf", first, lambda at: of(at).spf_utilization_after_cut, BASELINE))
    for trace in (*cuts.traces, *load.traces):  # each is of the state at an interval's end
        trace |= {"mode": "lines+markers", "x": trace["x"][1:], "y": trace["y"][:-1], "cliponaxis": False}
        trace["line"]["shape"] = "linear"
    for chart in (cuts, load):
        chart.x["rangemode"] = "tozero"
    return [cuts, load]


def _utilization(results: Mapping[str, Result]) -> Chart:
    shares, traces = np.linspace(0, 1, 201), []
    for name, result in results.items():
        capacity = np.array([link.capacity for link in result.network.links])
        awake = [
            np.delete(
                np.reshape(interval.load, (-1, 2)) / capacity[:, None], [*interval.asleep, *interval.failed], axis=0
            ).ravel()
            for interval in result.intervals
            if interval.end > result.warm_up or not result.warm_up
        ]
        values = np.concatenate([[], *awake])
        quantiles = np.quantile(values, shares).tolist() if values.size else []
        traces.append({"name": html.escape(name, quote=False), "mode": "lines", "x": quantiles, "y": shares.tolist()})
    x, y = axis("utilization", tickformat=".0%"), axis("of awake links are below", tickformat=".0%")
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
    x = axis("path weight over the shortest", type="category")
    return Chart("Distribution of stretch", traces, x, axis("of pairs", tickformat=".0%"))


def _shares(counts: Sequence[int]) -> list[float]:
    return [count / (sum(counts) or 1) for count in counts]


def _trade_off(results: Mapping[str, Result], cost: Column) -> Chart:
    """The best runs are at the top left. A few runs get a color each; many, a color for each scheme."""
    few = len(results) <= _MOST_COLORS
    groups: dict[str, list[tuple[str, float | None, float]]] = {}
    for label, result in results.items():
        point = html.escape(label, quote=False), cost.read(result), Headline.of(result).saving
        groups.setdefault(label if few else result.scheme, []).append(point)
    traces: list[Trace] = [
        {
            "name": html.escape(name, quote=False),
            "mode": "markers",
            "marker": {"size": 12, "opacity": 0.8, "symbol": number % 7},
            "cliponaxis": False,
            **dict(zip(("text", "x", "y"), zip(*points, strict=True), strict=True)),
        }
        for number, (name, points) in enumerate(groups.items())
    ]
    known = any(x is not None for trace in traces for x in trace["x"])
    title, meaning, style = _COSTS[cost.key]
    axes = axis(meaning, tickformat=style), axis("line cards' energy saved", tickformat=".0%")
    return Chart(f"Saving against {title}", traces if known else [], *axes)
