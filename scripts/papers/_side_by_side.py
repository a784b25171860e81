"""Every scheme on one input, with fast ports and with slow ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Network
from lab.model.result import Result
from lab.model.traffic import Traffic
from scripts.papers._results import Row, checked

SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "spf": ("spf", {}),
    "resilient": ("resilient", {}),
    "guarded": ("guarded", {}),
    "greente": ("greente", {}),
    "hypnos": ("hypnos", {}),
    "speed": ("speed", {"max_utilization": 0.5}),
    "speed-c": ("speed", {"max_utilization": 0.5, "variant": "speed-c"}),
    "eate": ("eate", {}),
    "rod": ("rod", {"max_utilization": 0.5, "sparse": True}),  # without `sparse` it leaves hardly a link idle
    "gallager": ("gallager", {}),
}
"""All that have a cap get the same one."""
_NEVER_SLEEP = ("spf", "gallager")
_WAKES, _STEP = (0, 10), 30
_TIMERS = {"hello": 2.0, "dead": 8.0}
_MOST_ROUTERS_WITH_BYPASSES = 100
"""Nothing fails here, and hellos and bypasses are most of the work of simulating a large network."""


def compare(name: str, network: Network, traffic: Traffic) -> Iterator[Row]:
    for label in SCHEMES:
        yield {"Network": name, "Scheme": label, **figures(network, traffic, label)}


def figures(network: Network, traffic: Traffic, label: str) -> Row:
    """A cell has two values where the wake-up time makes a difference."""
    scheme, parameters = SCHEMES[label]
    bypass = len(network.routers) <= _MOST_ROUTERS_WITH_BYPASSES
    options = Options(network, scheme, parameters, traffic, step=_STEP, sim=True, timers=_TIMERS, bypass=bypass)
    wakes = _WAKES[:1] if label in _NEVER_SLEEP else _WAKES
    rows = [_cells(checked(simulate(replace(options, wake=wake)))) for wake in wakes]
    return {column: " / ".join(dict.fromkeys(row[column] for row in rows)) for column in rows[0]}


def _cells(result: Result) -> dict[str, str]:
    summary, exposure = result.summary, result.summary.exposure
    assert exposure is not None
    after_cut = exposure.utilization_after_cut
    return {
        "Energy saved": f"{summary.energy_saving:z.0%}",
        "Peak": f"{summary.peak_offered_utilization:.0%}",
        "Mean stretch": f"{summary.stretch.mean:.2f}",
        "Worst stretch": f"{summary.stretch.max:.1f}",
        "Exposed links": str(len(exposure.cuts_needing_wake)),
        "Peak after a cut": "–" if after_cut is None else f"{after_cut:.0%}",
        "Sleeps and wakes": str(summary.sleeps + summary.wakes),
        "Route changes": f"{summary.route_changes:,}",
    }
