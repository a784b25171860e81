"""Fills the templates. Every name is escaped on its way in, and the scripts only ever set text."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias
from urllib.parse import quote

import jinja2
import msgspec
from markupsafe import Markup
from msgspec import Meta

from lab.campaigns.means import Place, mean_rows, points
from lab.campaigns.scoreboard import columns_for, write_csv
from lab.errors import BadInput
from lab.files import write_whole
from lab.logs.files import Record
from lab.logs.lines import UPKEEP, details
from lab.logs.story import read_story
from lab.model.headline import Headline, duration_text, loss_causes, peak_text, wake_up_time
from lab.model.result import FILE_NAME, NetworkRecord, Result
from lab.model.result_reader import read_result
from lab.report import layout
from lab.report.charts import comparison_charts, fault_marks, run_charts
from lab.report.curves import sweep_charts
from lab.text import brief

REPORT = "report.html"
_INDEX = "runs.json"
_MEANS = "means.csv"
_MOST_RECORDS = 100_000
_MOST_OVERLAID = 12

LogLine: TypeAlias = tuple[float, str, str, str, str]
"""Time, router, level, event and details."""


class _Index(msgspec.Struct, omit_defaults=True):
    format: Literal[1]
    runs: Annotated[dict[str, Annotated[str, Meta(pattern=r"\A[^\0]*\Z")]], Meta(min_length=1)]
    """The folder of each run that a comparison shows, by label."""
    places: dict[str, dict[str, str | int | float | None]] = {}
    """In a sweep, each run's place in the grid."""


def write_report(folder: Path) -> Path:
    """From a run's result and logs."""
    result = read_result(folder)
    records = without_upkeep(read_story(folder))
    kept = abridged(records)
    data = {
        "map": _map(result),
        "charts": [chart._asdict() for chart in run_charts(result)],
        "faults": fault_marks(result),
        "log": log_lines(kept, result.origin),
    }
    return write_page(
        folder,
        "run.html",
        result=result,
        headline=Headline.of(result),
        loss_causes=loss_causes(result),
        peak_text=peak_text,
        duration_text=duration_text,
        wake_up_time=wake_up_time(result),
        data=data,
        layout=layout,
        left_out=len(records) - len(kept),
    )


def write_comparison(folder: Path, runs: Mapping[str, Path], places: Mapping[str, Place] = {}) -> Path:
    """From the folders of several runs under `folder`, by label. A sweep also gives their places in its grid."""
    results = {label: read_result(run) for label, run in runs.items()}
    inside = {
        label: run.relative_to(folder).as_posix() if run.is_relative_to(folder) else str(run)
        for label, run in runs.items()
    }
    index = _Index(1, inside, {label: dict(place) for label, place in places.items()})
    write_whole(folder / _INDEX, msgspec.json.encode(index))
    means = points((places[label], result) for label, result in results.items() if label in places)
    if means:
        write_csv(folder / _MEANS, mean_rows(means))
    curves = sweep_charts(means)
    first = next(iter(results.values()))
    same_input = len(results) <= _MOST_OVERLAID and all(_input(result) == _input(first) for result in results.values())
    return write_page(
        folder,
        "comparison.html",
        results=results,
        has_curves=bool(curves),
        warm_up=max(result.warm_up for result in results.values()),
        subject=first.network.name if same_input else folder.resolve().name,
        columns=columns_for(list(results.values())),
        links={label: quote(f"{inside[label]}/{REPORT}") for label, run in runs.items() if (run / REPORT).exists()},
        wake_up_times=list(dict.fromkeys(map(wake_up_time, results.values()))),
        data={
            "charts": [chart._asdict() for chart in [*curves, *comparison_charts(results, same_input)]],
            "faults": fault_marks(first) if same_input else [],
        },
    )


def rewrite_report(folder: Path) -> Path:
    """For whatever the folder holds: one run, a comparison or a sweep."""
    if folder.name == FILE_NAME and folder.is_file():
        folder = folder.parent
    if not folder.is_dir():
        raise BadInput(f"{folder} is not a folder")
    if (folder / FILE_NAME).exists():
        return write_report(folder)
    try:
        index = msgspec.json.decode((folder / _INDEX).read_bytes(), type=_Index)
    except FileNotFoundError:
        raise BadInput(f"there is no {FILE_NAME} in {folder}, and no {_INDEX} of a comparison or a sweep") from None
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise BadInput(f"{folder / _INDEX}: {error}") from None
    return write_comparison(folder, {label: folder / run for label, run in index.runs.items()}, index.places)


def _input(result: Result) -> object:
    return result.network, result.seed, result.step, result.power, [round(i.spf_watts) for i in result.intervals]


def without_upkeep(records: Iterable[Record]) -> list[Record]:
    return [record for record in records if record["event"] not in UPKEEP]


def log_lines(records: Iterable[Record], origin: float) -> list[LogLine]:
    return [
        (round(line["time"] - origin, 3), line["router"], line["level"], line["event"], details(line))
        for line in records
    ]


def abridged(records: list[Record]) -> list[Record]:
    """A browser copes with only so many. The least important go first, and then the latest."""
    for level in ("debug", "info"):
        if (excess := len(records) - _MOST_RECORDS) > 0:
            dropped = set([index for index, record in enumerate(records) if record["level"] == level][-excess:])
            records = [record for index, record in enumerate(records) if index not in dropped]
    return records[:_MOST_RECORDS]


def network_map(network: NetworkRecord, earlier: Sequence[tuple[float, float]] = ()) -> dict[str, Any]:
    """`earlier` is as in `layout.positions`."""
    number = {name: index for index, name in enumerate(network.routers)}
    places = layout.positions(network, earlier)
    return {
        "routers": [[name, *at] for name, at in zip(network.routers, places, strict=True)],
        "links": [[*(number[end] for end in link.ends), link.capacity] for link in network.links],
        "exits": [number[name] for name in network.exits if name in number],
    }


def rounded_load(load: Iterable[Sequence[float]]) -> list[list[float]]:
    return [[float(f"{rate:.4g}") for rate in pair] for pair in load]


def _map(result: Result) -> dict[str, Any]:
    return network_map(result.network) | {
        "intervals": [
            {
                **{key: getattr(interval, key) for key in ("start", "end", "label", "asleep", "failed", "stopped")},
                "absent": result.edition_at(interval.end).absent_links,
                "absent_routers": result.edition_at(interval.end).absent_routers,
                "exposed": interval.exposure.cuts_needing_wake if interval.exposure else [],
                "watts": interval.watts,
                "peak": interval.max_utilization,
                "load": rounded_load(interval.load),
            }
            for interval in result.intervals
        ],
    }


def write_page(folder: Path, template: str, **values: object) -> Path:
    return write_whole(folder / REPORT, render(template, values).encode(errors="replace"))


def render(template: str, values: Mapping[str, object], package: str = "lab.report") -> str:
    """The templates and assets of `package` may use the report's."""
    folders = jinja2.ChoiceLoader([jinja2.PackageLoader(each, "assets") for each in (package, "lab.report")])
    environment = jinja2.Environment(
        loader=folders,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def asset(name: str) -> Markup:
        return Markup(_plotly() if name == "plotly.min.js" else folders.get_source(environment, name)[0])

    environment.filters |= {"spec": format, "brief": brief}
    environment.globals["asset"] = asset
    return environment.get_template(template).render(values)


def _plotly() -> str:
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
