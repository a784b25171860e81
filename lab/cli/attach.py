"""Reaching a lab that is up."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from lab.errors import LabFailure

if TYPE_CHECKING:
    from lab.emulator import Emulator


def require_linux() -> None:
    if sys.platform != "linux":
        raise LabFailure("a real lab needs Linux; `routerlab run --sim` works anywhere")


def is_folder(where: str) -> bool:
    """A lab's name has no slash, so `./name` is always a folder."""
    if "/" in where or sys.platform != "linux":
        return True
    from lab.emulator.registry import labs

    return Path(where).is_dir() and where not in (lab.name for lab in labs())


@asynccontextmanager
async def attached(name: str) -> AsyncIterator["Emulator"]:
    """The lab stays up afterwards."""
    require_linux()
    from lab.emulator import Emulator

    emulator = await Emulator.attach(name)
    try:
        yield emulator
    finally:
        await emulator.detach()
