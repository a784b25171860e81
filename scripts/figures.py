"""Runs the modules of `benchmarks` or `papers`, and keeps their tables and plots."""

import argparse
import csv
import os
import pkgutil
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from statistics import median_low
from typing import Any

from lab.errors import BadInput, LabFailure

_RUNS = 3
_WORST = ("lost", "violations", "adjacencies dropped", "too slow")
"""Columns in which a median would hide a bad run."""


@dataclass(frozen=True)
class Report:
    """Where one module finds its data and leaves its figures."""

    out: Path
    data_folder: Path | None
    quick: bool
    """Fewer seeds and matrices: enough to see that the module works."""

    @property
    def data(self) -> Path:
        if self.data_folder is None:
            raise BadInput("this needs the public data sets: give --data or set ROUTERLAB_DATA")
        return self.data_folder

    def usually(self, measure: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        """A row with the medians of three runs, or one run if `quick`."""
        rows = [measure() for _ in range(1 if self.quick else _RUNS)]
        return {key: (max if key in _WORST else median_low)(row[key] for row in rows) for key in rows[0]}

    def table(self, title: str, rows: Sequence[Mapping[str, object]]) -> None:
        """Print a Markdown table, and keep it as CSV."""
        columns = list(dict.fromkeys(key for row in rows for key in row))
        with self._file(title, "csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows(rows)
        lines = [columns, ["---"] * len(columns), *([_cell(row.get(key, "")) for key in columns] for row in rows)]
        print(f"\n### {title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)

    def plot(self, title: str, x: str, y: str, series: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> None:
        """Keep a line chart as SVG."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for name, (xs, ys) in series.items():
            axes.plot(xs, ys, label=name, marker="o" if len(xs) < 30 else "")
        axes.set(title=title, xlabel=x, ylabel=y)
        axes.legend()
        figure.savefig(self._file(title, "svg"))

    def _file(self, title: str, suffix: str) -> Path:
        self.out.mkdir(parents=True, exist_ok=True)
        return self.out / f"{re.sub(r'[^a-z0-9]+', '-', title.lower()).strip('-')}.{suffix}"


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def main(command: str, package: str, arguments: Sequence[str]) -> int:
    modules = pkgutil.iter_modules(import_module(package).__path__)
    known = [module.name for module in modules if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog=f"scripts/{command}")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; default: all")
    parser.add_argument("--data", type=Path, default=os.getenv("ROUTERLAB_DATA") or None, help="the public data sets")
    parser.add_argument("--out", type=Path, default=Path("runs", command), help="where tables and plots go")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and matrices")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(known)}")
    if options.data and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    status = 0
    for name in options.names or known:
        print(f"\n## {name}", flush=True)
        started = time.monotonic()
        try:
            import_module(f"{package}.{name}").run(Report(options.out / name, options.data, options.quick))
        except (BadInput, LabFailure) as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 2 if isinstance(error, BadInput) else 1
        print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2], sys.argv[3:]))
