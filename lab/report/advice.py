"""The page and the schedule that `routerlab advise` writes."""

import html
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from lab.advice.timetable import Day, clock, in_words, schedule_rows, sleeping
from lab.campaigns.scoreboard import write_csv
from lab.errors import BadInput
from lab.model.advice import Advice, Period
from lab.report import layout
from lab.report.charts import BASELINE, Chart, axis
from lab.report.pages import REPORT, network_map, write_page
from routerd.routing.topology import Floats

FILES = (REPORT, "schedule.csv", "advice.json")

_MOST_MAPS = 300
_TICKS = 4


def write_advice(folder: Path, advice: Advice, load: Floats) -> None:
    """`load` is Mbit/s by [period, arc]."""
    try:
        write_csv(folder / FILES[1], list(schedule_rows(advice)))
        (folder / FILES[2]).write_bytes(msgspec.json.encode(advice))
    except OSError as error:
        raise BadInput(f"cannot write to {folder}: {error.strerror}") from None
    data = {
        "map": network_map(advice.network) | {"intervals": _intervals(advice, load)},
        "charts": [chart._asdict() for chart in _charts(advice)],
        "faults": [],
    }
    order = sorted(range(len(advice.links)), key=lambda link: -advice.links[link].share_asleep)
    write_page(folder, "advice.html", advice=advice, data=data, layout=layout, order=order, in_words=in_words)


def _intervals(advice: Advice, load: Floats) -> list[dict[str, Any]]:
    """Of a long series, the map has the busiest period of each few."""
    intervals = []
    for group in np.array_split(np.arange(len(load)), min(len(load), _MOST_MAPS)):
        index = max(group.tolist(), key=lambda index: advice.periods[index].max_utilization)
        period = advice.periods[index]
        intervals.append(
            {
                "start": index,
                "end": index + 1,
                "caption": period.label,
                "asleep": period.asleep,
                "failed": [],
                "stopped": [],
                "exposed": period.exposure.cuts_needing_wake,
                "watts": period.watts,
                "peak": period.max_utilization,
                "load": [[float(f"{rate:.4g}") for rate in pair] for pair in load[index].reshape(-1, 2).tolist()],
            }
        )
    return intervals


def _charts(advice: Advice) -> list[Chart]:
    periods = [*advice.periods, advice.periods[-1]]
    labels = [html.escape(period.label, quote=False) for period in periods]  # Plotly reads a little HTML
    ticks = list(range(0, len(advice.periods), -(-len(advice.periods) // _TICKS)))
    x = {
        "tickvals": ticks,
        "ticktext": [re.sub(r"(?<=\d)[ T](?=\d)", "<br>", labels[tick][:25]) for tick in ticks],
        "unifiedhovertitle": {"text": " "},
    }

    def chart(title: str, y: dict[str, Any], *reads: Callable[[Period], float | None], cap: str = "") -> Chart:
        traces = [
            {"name": name, "mode": "lines", "line": {"shape": "hv", **line}, "y": list(map(read, periods))}
            for read, (name, line) in zip(reads, [(advice.scheme, {}), ("every link awake", BASELINE)], strict=False)
        ]
        traces[0]["text"] = labels
        limits = [(advice.parameters[cap], cap)] if advice.parameters.get(cap) else []
        return Chart(title, traces, x, y | {"rangemode": "tozero"}, over_time=True, limits=limits)

    share = axis("estimated" if advice.basis == "loads" else "of the busiest link", tickformat=".0%")
    return [
        chart("Links asleep", axis("links", tickformat=",~g"), lambda period: len(period.asleep)),
        chart("Power of the line cards", axis("watts"), lambda period: period.watts, lambda period: period.spf_watts),
        chart(
            "Peak utilization",
            share,
            lambda period: period.max_utilization,
            lambda period: period.spf_max_utilization,
            cap="max_utilization",
        ),
        chart(
            "Utilization after the worst cut",
            share,
            lambda period: period.exposure.utilization_after_cut,
            lambda period: period.exposure.spf_utilization_after_cut,
            cap="after_failure",
        ),
        chart("Worst stretch", axis("of any pair"), lambda period: period.max_stretch, cap="max_stretch"),
        *_by_time_of_day(advice),
    ]


def _by_time_of_day(advice: Advice) -> list[Chart]:
    day, states = Day([period.label for period in advice.periods]), sleeping(advice.periods, len(advice.links))
    links = sorted(np.flatnonzero(states.any(axis=1)).tolist(), key=lambda link: advice.links[link].share_asleep)
    if not len(day.starts) or not links:
        return []
    heatmap = {
        "type": "heatmap",
        "x": list(map(clock, day.starts.tolist())),
        "y": [html.escape(f"{advice.network.link_name(link)[:30]} ({link})", quote=False) for link in links],
        "z": [day.share_asleep(states[link]).round(2).tolist() for link in links],
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, "#f1f3f5"], [1, "#7b5ce0"]],
        "showscale": False,
        "ygap": int(len(links) < 40),
        "hovertemplate": "%{y} at %{x}: asleep on %{z:.0%} of the days<extra></extra>",
    }
    return [
        Chart(
            "Asleep by time of day",
            [heatmap],
            {"type": "category", "nticks": 7},
            {"type": "category", "automargin": True},
        )
    ]
