"""A failing case as files that stand alone, and the command that replays them."""

import csv
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lab.errors import BadInput
from lab.experiment.options import Experiment
from lab.files import whole_file, write_whole
from lab.formats import network_yaml
from lab.formats.scenario import scenario_yaml
from lab.model.power import MODELS
from lab.model.scenario import Scenario
from lab.model.traffic import EXIT


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    problems: list[str]
    files: dict[str, bytes]
    """What its run wrote, by path."""


def save_case(experiment: Experiment, case: Case, drawn: Scenario, folder: Path) -> str:
    """Returns the command, which is also saved as `replay.sh`."""
    command = shlex.join(_command(experiment, folder.resolve()))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(folder / "network.yaml", network_yaml(experiment.network).encode())
        write_whole(folder / "scenario.yaml", scenario_yaml(case.scenario).encode())
        write_whole(folder / "drawn.yaml", scenario_yaml(drawn).encode())
        for name, content in case.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_whole(folder / name, content)
        with whole_file(folder / "traffic.csv") as draft, draft.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(_traffic_rows(experiment))
        write_whole(folder / "replay.sh", f'#!/bin/sh\nexec {command} "$@"\n'.encode()).chmod(0o755)
    except OSError as error:
        raise BadInput(f"cannot write to {folder}: {error.strerror}") from None
    return command


def _traffic_rows(experiment: Experiment) -> Iterator[tuple[object, ...]]:
    """Zeros too, so that an empty matrix keeps its place."""
    names = experiment.network.names
    yield "time", "source", "target", "mbps"
    targets = names if experiment.traffic.to_exit is None else (*names, EXIT)
    for time, matrix in enumerate(experiment.traffic):
        for source, row in zip(names, matrix.tolist(), strict=True):
            yield from (
                (time, source, target, rate) for target, rate in zip(targets, row, strict=True) if target != source
            )


def _command(experiment: Experiment, folder: Path) -> list[str]:
    options = experiment.options
    words = ["routerlab", "run", str(folder / "network.yaml"), "--scheme", experiment.scheme]
    for key in options.parameters:
        value = experiment.parameters[key]
        words += ["--set", f"{key}={str(value).lower() if isinstance(value, bool | None) else value}"]
    if options.igp != "routerd":
        words += ["--igp", options.igp]
    if options.timing != "lab":
        words += ["--timing", options.timing]
    for name, seconds in options.timers.items():
        words += ["--timer", f"{name}={seconds}"]
    if isinstance(options.power, str | Path) and options.power != "linecard":
        words += ["--power", str(options.power if options.power in MODELS else Path(options.power).resolve())]
    words += ["--traffic", str(folder / "traffic.csv"), "--scenario", str(folder / "scenario.yaml")]
    words += ["--delay"] * options.delay + ["--no-bypass"] * (not options.bypass) + ["--ipv6"] * options.ipv6
    if options.log_level != "info":
        words += ["--log-level", options.log_level]
    return [*words, "--step", str(experiment.step), "--seed", str(options.seed), *["--sim"] * options.sim]
