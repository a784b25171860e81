"""The page and the schedule that `routerlab advise` writes."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from lab.advice.timetable import Timetable, clock
from lab.campaigns.scoreboard import write_csv
from lab.errors import BadInput
from lab.model.advice import Advice, Period
from lab.report import layout
from lab.report.changes import Instance, changes
from lab.report.charts import BASELINE, Chart, axis
from lab.report.pages import REPORT, network_map, write_page
from routerd.routing.topology import Bools, Floats

_CHANGES, _SCHEDULE, _JSON = "changes.txt", "schedule.csv", "advice.json"
FILES = (_CHANGES, REPORT, _SCHEDULE, _JSON)

_MOST_MAPS = 300
_TICKS = 4


def write_advice(folder: Path, advice: Advice, load: Floats, instance: Instance) -> None:
    """`load` is Mbit/s by [period, arc]."""
    try:
        (folder / _CHANGES).write_text(changes(advice, instance), encoding="utf-8")
        write_csv(folder / _SCHEDULE, list(_schedule_rows(advice)))
        (folder / _JSON).write_bytes(msgspec.json.encode(advice))
    except OSError as error:
        raise BadInput(f"cannot write to {folder}: {error.strerror}") from None
    data = {
        "map": network_map(advice.network) | {"intervals": _intervals(advice, load)},
        "charts": [chart._asdict() for chart in _charts(advice)],
        "faults": [],
    }
    order = sorted(range(len(advice.links)), key=lambda link: -advice.links[link].share_asleep)
    write_page(folder, "advice.html", advice=advice, data=data, layout=layout, order=order, in_words=_in_words)


def _sleeping(advice: Advice) -> Bools:
    """By [link, period]."""
    table = np.zeros((len(advice.links), len(advice.periods)), dtype=bool)
    for index, period in enumerate(advice.periods):
        table[period.asleep, index] = True
    return table


def _schedule_rows(advice: Advice) -> Iterator[dict[str, object]]:
    """A row for each run of periods in which a link's state stays the same."""
    labels = [period.label for period in advice.periods]
    states = _sleeping(advice)
    for index, (link, about) in enumerate(zip(advice.network.links, advice.links, strict=True)):
        ends = {"link": index, "source": link.ends[0], "target": link.ends[1]}
        if any(any(each.interfaces) for each in advice.links):
            ends |= {"source_interface": about.interfaces[0], "target_interface": about.interfaces[1]}
        if any(each.members > 1 for each in advice.network.links):
            ends |= {"members": link.members, "members_asleep": about.members_asleep}
        first = 0
        for is_asleep, run in groupby(states[index].tolist()):
            length = len(list(run))
            yield ends | {
                "state": "asleep" if is_asleep else "awake",
                "first_period": labels[first],
                "last_period": labels[first + length - 1],
                "periods": length,
                "asleep_every_day": _in_words(about.daily),
                "reason": "" if is_asleep else about.reason,
            }
            first += length


def _in_words(windows: Sequence[tuple[str, str]]) -> str:
    return ", ".join(f"{start}–{end}" for start, end in windows)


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
    timetable, states = Timetable([period.label for period in advice.periods]), _sleeping(advice)
    links = sorted(np.flatnonzero(states.any(axis=1)).tolist(), key=lambda link: advice.links[link].share_asleep)
    if not timetable.step or not links:
        return []
    starts, slot = timetable.slots()
    heatmap = {
        "type": "heatmap",
        "x": list(map(clock, starts.tolist())),
        "y": [html.escape(f"{advice.network.link_name(link)[:30]} ({link})", quote=False) for link in links],
        "z": [(np.bincount(slot, states[link]) / np.bincount(slot)).round(2).tolist() for link in links],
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
