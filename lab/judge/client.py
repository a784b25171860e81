"""What commands ask of a lab's judge. Its answers pass through the supervisor, which need not know their types."""

import asyncio
import pickle
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from lab.emulator import Emulator
from lab.errors import LabFailure
from lab.model.result import Result, Violation

if TYPE_CHECKING:
    from lab.experiment.options import Experiment

JUDGE = "lab.judge"
"""The module to run."""
_PATIENCE = 10.0
"""Seconds. A judge that hangs must not hang the command that asks it."""


class Verdict(NamedTuple):
    violations: Sequence[Violation] = ()
    crashes: Sequence[str] = ()
    notices: Sequence[str] = ()
    is_judged: bool = False

    @property
    def problems(self) -> list[str]:
        return [*map(str, self.violations), *self.crashes]


async def begin_judging(emulator: Emulator, experiment: "Experiment", out: Path | None) -> None:
    """Returns once the network has converged and its traffic plays. If its lifetime ends, the run is left in `out`."""
    await emulator.ask_judge("begin", pickle.dumps(experiment), out)


async def read_verdict(emulator: Emulator) -> Verdict:
    if not emulator.is_judged:
        return Verdict()
    try:
        async with asyncio.timeout(_PATIENCE):
            return msgspec.json.decode(await emulator.ask_judge("verdict"), type=Verdict)
    except TimeoutError:
        return Verdict(notices=["the lab's judge does not answer"])
    except LabFailure as error:
        return Verdict(notices=[f"the safety rules are not being checked: {error}"])


async def result_so_far(emulator: Emulator) -> Result | None:
    """None if it has no judge at work."""
    if emulator.is_judged:
        with suppress(LabFailure):
            return msgspec.json.decode(await emulator.ask_judge("result"), type=Result)
    return None


async def close_the_books(emulator: Emulator, folder: Path) -> None:
    """Stop the traffic, make the last checks, and write the result and the routers' state into this absolute path."""
    await emulator.ask_judge("finish", folder)
