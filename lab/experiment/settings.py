"""What a real lab was told that later commands need and its routers do not. It is kept in the lab's own folder."""

import json
from pathlib import Path
from typing import Self

import msgspec

from lab.backend import Backend
from lab.experiment.options import Experiment, Options
from lab.formats import read_power
from lab.model.power import PowerModel


class Source(msgspec.Struct, frozen=True):
    """How `up` or the last `apply` read the network."""

    folder: str
    """The working directory at the time."""
    network: str
    largest_part: bool
    units: dict[str, str | None]
    exits: str | None

    @classmethod
    def of(cls, options: Options) -> Self:
        exits = options.exits if options.exits is None or isinstance(options.exits, str) else ",".join(options.exits)
        return cls(str(Path.cwd()), str(options.network), options.largest_part, dict(options.units), exits)

    @property
    def options(self) -> Options:
        return Options(self.network, largest_part=self.largest_part, units=self.units, exits=self.exits)


class Settings(msgspec.Struct, frozen=True):
    power: PowerModel
    step: float | None = None
    source: Source | None = None
    """This and the next only for a lab that stays."""
    out: str | None = None


async def start_lab(
    backend: Backend, experiment: Experiment, source: Source | None = None, out: Path | None = None
) -> None:
    """Start the back end. A real lab has a name, by which `watch` and `traffic` then find its settings."""
    await backend.start()
    if name := getattr(backend, "lab", None):
        write_settings(name, Settings(experiment.power, experiment.options.step, source, str(out) if out else None))


def write_settings(lab: str, settings: Settings) -> None:
    """In one step. Paths may hold any bytes, which msgspec would refuse."""
    draft = _file(lab).with_suffix(".new")
    draft.write_text(json.dumps(msgspec.to_builtins(settings)))
    draft.replace(_file(lab))


def read_settings(lab: str) -> Settings:
    try:
        return msgspec.convert(json.loads(_file(lab).read_text()), Settings)
    except FileNotFoundError:  # The lab is only just starting.
        return Settings(read_power())


def _file(lab: str) -> Path:
    from lab.emulator.registry import lab_folder  # It needs Linux.

    return lab_folder(lab).path / "settings.json"
