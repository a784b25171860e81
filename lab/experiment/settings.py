"""What a real lab was told that later commands need and its routers do not. It is kept in the lab's own folder."""

from pathlib import Path

import msgspec

from lab.backend import Backend
from lab.experiment.options import Experiment
from lab.formats import read_power
from lab.model.power import PowerModel


class Settings(msgspec.Struct, frozen=True):
    power: PowerModel
    step: float | None = None


async def start_lab(backend: Backend, experiment: Experiment) -> None:
    """Start the back end. A real lab has a name, by which `watch` and `traffic` then find its settings."""
    await backend.start()
    if name := getattr(backend, "lab", None):
        _file(name).write_bytes(msgspec.json.encode(Settings(experiment.power, experiment.options.step)))


def read_settings(lab: str) -> Settings:
    try:
        return msgspec.json.decode(_file(lab).read_bytes(), type=Settings)
    except (FileNotFoundError, msgspec.DecodeError):  # The lab is only just starting.
        return Settings(read_power())


def _file(lab: str) -> Path:
    from lab.emulator.registry import lab_folder  # It needs Linux.

    return lab_folder(lab).path / "settings.json"
