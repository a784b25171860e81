"""Every scheme on both back ends, with the same inputs: how far the simulator's figures hold on real packets."""

import asyncio
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

from lab.experiment.options import Options, prepare
from lab.experiment.runner import run as run_experiment
from lab.experiment.runner import simulate
from lab.model.result import Result
from routerd.runtime.registry import scheme_names
from scripts.figures import Report

_DAY = Options("", traffic="diurnal:0.45", step=6.0, matrices="::3")


def run(report: Report) -> None:
    for network in ["abilene"] if report.quick else ["abilene", "sndlib:germany50"]:
        schemes = ["speed", "guarded"] if report.quick else scheme_names()
        runs = [replace(_DAY, network=network, scheme=scheme) for scheme in schemes]
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:  # all before the first real lab
            simulated = list(pool.map(simulate, runs))
        rows = [report.usually(partial(compare, *pair)) for pair in zip(runs, simulated, strict=True)]
        report.table(f"Both back ends on {network}", rows)


def compare(options: Options, simulated: Result) -> dict[str, object]:
    results = {"simulator": simulated, "Mininet": asyncio.run(run_experiment(prepare(options)))}
    row: dict[str, object] = {"scheme": options.scheme}
    for heading, field, factor in (
        ("saved %", "energy_saving", 100),
        ("asleep", "mean_links_asleep", 1),
        ("peak %", "peak_offered_utilization", 100),
    ):
        row |= {f"{heading}, {name}": round(factor * getattr(it.summary, field), 1) for name, it in results.items()}
    real = results["Mininet"]
    assert real.packets
    return row | {
        "lost": real.packets.lost,
        "violations": len(real.violations),
        "too slow": any("too slow" in each for each in real.notices),
    }
