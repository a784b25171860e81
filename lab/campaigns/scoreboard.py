"""Several runs as rows of one table, for the terminal, the report and spreadsheets."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lab.files import whole_file
from lab.model.headline import Headline
from lab.model.result import Exposure, Result

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FIRST_KEYS = (
    *("links_asleep", "sleep_bound", "watts", "saving", "saving_of_total", "saving_modules_off", "max_utilization"),
    *("stretch_mean", "stretch_max", "route_changes", "sleeps_and_wakes", "messages", "loss", "violations", "crashes"),
)
"""Those of version 0.1, which keep their order and their meaning. Those without a `Column` are the summary's own."""


class Column(NamedTuple):
    key: str
    """In CSV and JSON."""
    heading: str
    style: str
    """A format specification, for people."""
    read: Callable[[Result], float | None]

    def show(self, result: Result) -> str:
        value = self.read(result)
        return "" if value is None else format(value, self.style)


def _delay_ms(result: Result, figure: str) -> float | None:
    return round(1000 * float(getattr(result.summary.delay, figure)), 6) if result.summary.delay else None


def _worst(result: Result) -> Exposure:
    return result.summary.exposure or Exposure()


COLUMNS = (
    Column("mean_links_asleep", "Links asleep", ".1f", lambda result: Headline.of(result).links_asleep),
    Column("sleep_bound", "Most that can sleep", "d", lambda result: result.summary.sleep_bound),
    Column("mean_watts", "Watts", ",.0f", lambda result: Headline.of(result).watts),
    Column("energy_saving", "Saving, line cards", "z.1%", lambda result: Headline.of(result).saving),
    Column(
        "energy_saving_of_total", "Saving, whole routers", "z.1%", lambda result: Headline.of(result).saving_of_total
    ),
    Column(
        "energy_saving_modules_off",
        "Saving, modules off",
        "z.1%",
        lambda result: Headline.of(result).saving_modules_off,
    ),
    Column("loss", "Traffic lost", "z.3%", lambda result: result.summary.loss),
    Column("peak_offered_utilization", "Peak utilization", ".1%", lambda result: Headline.of(result).max_utilization),
    Column("seconds_at_peak", "Seconds at the peak", ",.3f", lambda result: result.summary.seconds_at_peak),
    Column("seconds_overloaded", "Seconds overloaded", ",.1f", lambda result: result.summary.seconds_overloaded),
    Column("seconds_over_cap", "Seconds over its cap", ",.1f", lambda result: result.summary.seconds_over_cap),
    Column(
        "cuts_needing_wake",
        "Exposed links",
        ",d",
        lambda result: len(_worst(result).cuts_needing_wake) if result.summary.exposure else None,
    ),
    Column("utilization_after_cut", "Peak after one cut", ".1%", lambda result: _worst(result).utilization_after_cut),
    Column("protected_share", "Routes with a backup", ".1%", lambda result: _worst(result).protected_share),
    Column("stretch_mean", "Mean stretch", ".2f", lambda result: result.summary.stretch.mean),
    Column("stretch_max", "Worst stretch", ".2f", lambda result: result.summary.stretch.max),
    Column("delay_mean_ms", "Mean delay, ms", ".1f", lambda result: _delay_ms(result, "mean")),
    Column("delay_max_ms", "Worst delay, ms", ".1f", lambda result: _delay_ms(result, "max")),
    Column("route_changes", "Route changes", ",d", lambda result: result.summary.route_changes),
    Column("sleeps_and_wakes", "Sleeps and wakes", ",d", lambda result: result.summary.sleeps + result.summary.wakes),
    Column("messages", "Control messages", ",d", lambda result: result.summary.control_packets),
    Column("violations", "Violations", "d", lambda result: len(result.violations)),
    Column("crashes", "Scheme crashes", "d", lambda result: len(result.crashes)),
)


def columns_for(results: Sequence[Result]) -> list[Column]:
    """Without those that none of the results has."""
    return [column for column in COLUMNS if any(column.read(result) is not None for result in results)]


def figures(result: Result) -> dict[str, object]:
    shown = {column.key: column.read(result) for column in COLUMNS}
    first = {key: shown[key] if key in shown else getattr(result.summary, key) for key in _FIRST_KEYS}
    last = {"energy_joules": result.summary.energy_joules, "seconds_at_peak": shown.pop("seconds_at_peak")}
    return first | shown | last  # so that stored tables keep their columns' places


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with whole_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _inert(value: object) -> object:
    """A spreadsheet would run text that looks like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
