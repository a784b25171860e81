"""Several runs as rows of one table, for the terminal, the report and spreadsheets."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lab.model.result import Result

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


COLUMNS = (
    Column("links_asleep", "Links asleep", ".1f", lambda result: result.summary.links_asleep),
    Column("sleep_bound", "Most that can sleep", "d", lambda result: result.summary.sleep_bound),
    Column("watts", "Watts", ",.0f", lambda result: result.summary.watts),
    Column("saving", "Saving, line cards", "z.1%", lambda result: result.summary.saving),
    Column("saving_of_total", "Saving, whole routers", "z.1%", lambda result: result.summary.saving_of_total),
    Column("saving_modules_off", "Saving, modules off", "z.1%", lambda result: result.summary.saving_modules_off),
    Column("max_utilization", "Peak utilization", ".1%", lambda result: result.summary.max_utilization),
    Column("stretch_mean", "Mean stretch", ".2f", lambda result: result.summary.stretch.mean),
    Column("stretch_max", "Worst stretch", ".2f", lambda result: result.summary.stretch.max),
    Column("delay_mean_ms", "Mean delay, ms", ".1f", lambda result: _delay_ms(result, "mean")),
    Column("delay_max_ms", "Worst delay, ms", ".1f", lambda result: _delay_ms(result, "max")),
    Column("route_changes", "Route changes", ",d", lambda result: result.summary.route_changes),
    Column("sleeps_and_wakes", "Sleeps and wakes", ",d", lambda result: result.summary.sleeps + result.summary.wakes),
    Column("messages", "Control messages", ",d", lambda result: result.summary.control_packets),
    Column("loss", "Traffic lost", "z.3%", lambda result: result.summary.loss),
    Column("violations", "Violations", "d", lambda result: len(result.violations)),
    Column("crashes", "Scheme crashes", "d", lambda result: len(result.crashes)),
)


def columns_for(results: Sequence[Result]) -> list[Column]:
    """Without those that none of the results has."""
    return [column for column in COLUMNS if any(column.read(result) is not None for result in results)]


def figures(result: Result) -> dict[str, object]:
    return {column.key: column.read(result) for column in COLUMNS}


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _inert(value: object) -> object:
    """A spreadsheet would run text that looks like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
