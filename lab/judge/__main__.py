"""The judge's process. The supervisor starts it, and passes each public coroutine of `Judge` on to it as a call."""

import asyncio
import pickle
import socket
import sys
import time
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from lab.emulator import Emulator
from lab.emulator.rpc import answer_calls
from lab.errors import LabFailure
from lab.experiment.account import Account
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Experiment
from lab.judge.client import Verdict
from lab.judge.witness import Witness
from lab.report import write_report

_TICK = 0.25
"""Seconds between looks at the lab's log and its traffic."""
_INTERVAL = 2.0
"""Seconds, at first."""
_INTERVALS_KEPT = 300
"""An interval lasts this share of the lab's age, if that is longer. So a month's are only a few thousand."""
_REST = 20
"""An interval also lasts so many times as long as it took to draw the last one up."""


class Judge:
    def __init__(self, lab: str) -> None:
        self._lab = lab
        self._judging: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._out: Path | None = None

    async def begin(self, pickled: bytes, out: Path | None) -> None:
        experiment: Experiment = pickle.loads(pickled)
        self._emulator = emulator = await Emulator.connect(self._lab)
        self._injector = injector = FaultInjector(emulator)
        self._witness = Witness(injector, emulator.logs)
        await injector.converge()
        self._witness.is_sworn = True
        self._account = Account(experiment, injector)
        await self._account.open()
        await emulator.replay(experiment.traffic, experiment.step)
        await self._follow_traffic()
        self._out, self._judging = out, asyncio.create_task(self._judge())

    async def verdict(self) -> bytes:
        self._check_at_work()
        self._witness.read_log()
        injector = self._injector
        injector.checks.hear()
        return msgspec.json.encode(Verdict(injector.violations, injector.crashes, injector.doubts, is_judged=True))

    async def result(self) -> bytes:
        self._check_at_work()
        async with self._turn:
            return (await self._account.result()).to_json()

    async def finish(self, folder: Path) -> None:
        self._check_at_work()
        async with self._turn:
            self._witness.read_log()
            await self._account.close_interval()
            await self._injector.finish(wait=False)
            await self._account.save(folder)

    async def expire(self) -> None:
        if self._out:
            await self.finish(self._out)
            write_report(self._out)

    def _check_at_work(self) -> None:
        if self._judging is None:
            raise LabFailure("the lab is still starting")
        if self._judging.done():
            raise LabFailure(f"the lab's judge has failed: {self._judging.exception()!r}")

    async def _judge(self) -> None:
        injector, interval_end = self._injector, _INTERVAL
        while True:
            async with self._turn:
                await injector.wait(_TICK)
                self._witness.read_log()
                await self._follow_traffic()
                if injector.now >= interval_end:
                    began = time.process_time()
                    await self._account.close_interval()
                    cost = time.process_time() - began
                    interval_end = injector.now + max(_INTERVAL, injector.now / _INTERVALS_KEPT, _REST * cost)

    async def _follow_traffic(self) -> None:
        checks, offered = self._injector.checks, await self._emulator.offered()
        if not np.array_equal(matrix := self._emulator.deployment.fit(offered), checks.matrix):
            checks.matrix = matrix
        self._account.note_traffic()


async def _serve(lab: str) -> None:
    reader, writer = await asyncio.open_connection(sock=socket.socket(fileno=sys.stdin.fileno()))
    await answer_calls(reader, writer, partial(getattr, Judge(lab)))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
