"""Every sleeping scheme through the Abilene week and both GEANT days, with ports that take 10 s to wake.

It takes an hour, so each run's row is kept in the output folder and used again. Delete a file to repeat its run.
"""

import json
import sys
from pathlib import Path
from typing import Any

from lab.errors import BadInput
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from scripts.figures import Report
from scripts.papers._data import require
from scripts.papers._results import Row, checked, percent

SCHEMES: dict[str, dict[str, Any]] = {
    "resilient": {},
    "spf": {},
    "guarded": {},
    "speed": {},
    "hypnos": {},
    "rod": {"sparse": True},  # without `sparse` it leaves hardly a link idle
    "greente": {},
    "eate": {},
}
INPUTS = {
    "Abilene week": ("abilene/topo-2003-04-10.txt", "abilene/AbileneTM", 288),
    "GEANT 2005-01-02": ("geant/topology.xml", "geant/2005-01-02", 96),
    "GEANT 2005-01-28": ("geant/topology.xml", "geant/2005-01-28", 96),
}
"""The network, the traffic, and the matrices in a day."""
_WAKE, _SETTLING = 10.0, 5.0
_TIMERS = {"hello": 5.0, "dead": 20.0}
"""Nothing fails in these runs, and hellos would be half the work."""


def require_inputs(report: Report) -> None:
    require(report, "Abilene", "GEANT")
    if missing := [traffic for _, traffic, _ in INPUTS.values() if not (report.data / traffic).exists()]:
        raise BadInput(f"{report.data} lacks {missing[0]}")


def run(report: Report) -> None:
    require_inputs(report)
    rows = [kept_row(report, scheme, name, 3 if report.quick else None) for scheme in SCHEMES for name in INPUTS]
    report.table("Measured traffic with slow ports", sorted(rows, key=lambda row: str(row["Input"])))


def kept_row(report: Report, scheme: str, name: str, matrices: int | None) -> Row:
    file = report.out / f"{scheme} {name} {matrices or 'all'}.json".replace(" ", "-")
    if file.exists():
        print(f"using {file} from an earlier run", file=sys.stderr)
    else:
        row = _replay(report.data, scheme, name, matrices)
        report.out.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(row))
    return dict(json.loads(file.read_text()))


def _replay(data: Path, scheme: str, name: str, matrices: int | None) -> Row:
    network, traffic, per_day = INPUTS[name]
    options = Options(
        data / network,
        scheme,
        SCHEMES[scheme],
        data / traffic,
        matrices=slice(matrices),
        step=_WAKE + _SETTLING,
        wake=_WAKE,
        timers=_TIMERS,
    )
    result = checked(simulate(options))
    summary = result.summary
    return {
        "Input": name,
        "Scheme": scheme,
        "Matrices": len(result.intervals),
        "Energy saved": percent(summary.energy_saving or 0),
        "Overloaded, s": round(summary.seconds_overloaded or 0, 1),
        "Peak": percent(summary.peak_offered_utilization or 0),
        "Sleeps a day": round(summary.sleeps * per_day / len(result.intervals), 1),
    }
