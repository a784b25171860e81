"""Plays a series of matrices in a loop."""

import asyncio
from collections.abc import Callable, Sequence

from lab.emulator.supervisor.load import Load
from lab.errors import BadInput, LabFailure
from lab.model.traffic import Matrix
from routerd.model.limits import MAX_NUMBER


class Player:
    def __init__(self, load: Load) -> None:
        self.factor = 1.0
        """What every matrix is multiplied by."""
        self.mishaps: dict[str, None] = {}
        self._load = load
        self._series: Sequence[Matrix] = [load.matrix]
        self._index = 0
        self._looping: asyncio.Task[None] | None = None

    async def play(self, series: Sequence[Matrix], step: float = 0.0) -> None:
        self.stop()
        self._series, self.factor = series, 1.0
        if len(series) > 1:
            self._looping = asyncio.create_task(self._loop(step))
        await self._offer()

    def stop(self) -> None:
        """It offers nothing more. What it offered last goes on being sent."""
        if self._looping:
            self._looping.cancel()
        self._series, self._index = [0 * self._series[0]], 0

    async def scale(self, factor: float) -> None:
        if factor * max(matrix.sum() for matrix in self._series) > MAX_NUMBER:
            raise BadInput(f"as scaled, the traffic is more than the limit of {MAX_NUMBER:g} Mbit/s")
        self.factor = factor
        await self._offer()

    async def refit(self, fit: Callable[[Matrix], Matrix]) -> None:
        self._series = [fit(matrix) for matrix in self._series]
        await self._offer()

    async def _loop(self, step: float) -> None:
        while True:
            await asyncio.sleep(step)
            self._index = (self._index + 1) % len(self._series)
            try:
                await asyncio.shield(self._offer())  # so that no daemon misses a change of scale
            except LabFailure as error:
                self.mishaps[f"while replaying the traffic: {error}"] = None

    async def _offer(self) -> None:
        await self._load.offer(self._series[self._index] * self.factor)
