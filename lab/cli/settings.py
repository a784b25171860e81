"""What `up` was told that later commands need and the routers do not. It is kept beside the lab's logs."""

from pathlib import Path

import msgspec

from lab.formats import read_power
from lab.model.power import PowerModel

_FILE_NAME = "settings.json"


class Settings(msgspec.Struct, frozen=True):
    power: PowerModel
    step: float | None = None

    def write(self, logs: Path) -> None:
        (logs / _FILE_NAME).write_bytes(msgspec.json.encode(self))


def read_settings(logs: Path) -> Settings:
    try:
        return msgspec.json.decode((logs / _FILE_NAME).read_bytes(), type=Settings)
    except FileNotFoundError:  # The lab is a run's or a test's.
        return Settings(read_power())
