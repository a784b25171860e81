"""One experiment from start to finish, on either back end."""

import asyncio
import dataclasses
import math
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Literal, Protocol, TypeAlias

from lab.backend import Backend
from lab.errors import BadInput
from lab.experiment.account import Account
from lab.experiment.fault_injector import INSTANT, FaultInjector
from lab.experiment.options import Experiment, Options, prepare
from lab.experiment.settings import start_lab
from lab.logs import final_state, packets
from lab.logs.files import clear_logs
from lab.model.result import FILE_NAME, Happening, Interval, Result, Violation
from lab.model.scenario import Scenario

Phase: TypeAlias = Literal["starting", "converging", "running", "stopping"]
Observer: TypeAlias = Callable[[Backend, int], Awaitable[None]]

_PERIOD, _PERIOD_OF_LONG_RUNS = 0.5, 5.0
"""Seconds between audits, and between reports of progress."""


@dataclasses.dataclass(frozen=True)
class Progress:
    phase: Phase
    time: float
    duration: float
    intervals: Sequence[Interval]
    timeline: Sequence[Happening]
    violations: Sequence[Violation]


class Script(Protocol):
    """What decides the events of a run."""

    @property
    def next_time(self) -> float:
        """When to `play` next; infinite at the end."""

    async def play(self, injector: FaultInjector) -> None: ...


class _Fixed:
    def __init__(self, scenario: Scenario) -> None:
        self._steps = deque(scenario.steps())

    @property
    def next_time(self) -> float:
        return self._steps[0].at if self._steps else math.inf

    async def play(self, injector: FaultInjector) -> None:
        await injector.apply(self._steps.popleft())


async def run(
    experiment: Experiment,
    out: Path | None = None,
    progress: Callable[[Progress], None] | None = None,
    observe: Observer | None = None,
    script: Script | None = None,
    pcap: bool = False,
) -> Result:
    """Write the result, logs and final state into `out`, if given. `observe` is called at the end of each interval."""
    logs = _clear(out) if out else None
    backend = experiment.backend(logs, logs.with_name(packets.FILE_NAME) if logs and pcap else None)
    trial = _Trial(experiment, backend, script or _Fixed(experiment.scenario), progress)
    try:
        result = await trial.run(observe, out)
    finally:
        await backend.stop()
    if out:
        result.write(out)
    return result


def simulate(options: Options, out: Path | None = None) -> Result:
    """Prepare and run in the simulator, from code that has no event loop."""
    return asyncio.run(run(prepare(dataclasses.replace(options, sim=True)), out))


def _clear(out: Path) -> Path:
    """An earlier run's result must not be taken for this one's. Returns the folder for the logs."""
    try:
        (out / "logs").mkdir(parents=True, exist_ok=True)
        for name in (FILE_NAME, final_state.FILE_NAME):
            (out / name).unlink(missing_ok=True)
        clear_logs(out / "logs")
    except OSError as error:
        raise BadInput(f"cannot write to {out}: {error.strerror}") from None
    return out.resolve() / "logs"


class _Trial:
    def __init__(
        self, experiment: Experiment, backend: Backend, script: Script, progress: Callable[[Progress], None] | None
    ) -> None:
        self._experiment = experiment
        self._backend = backend
        self._script = script
        self._progress = progress
        is_long = experiment.options.sim and experiment.options.timing == "network"
        self._period = _PERIOD_OF_LONG_RUNS if is_long else _PERIOD
        self._injector = FaultInjector(backend, self._period)
        self._account = Account(experiment, self._injector)
        self._warm_at = experiment.options.warm_up or math.inf
        self._scaled_time = 0.0
        """The integral of the scenario's scale."""

    async def run(self, observe: Observer | None, out: Path | None) -> Result:
        backend, injector, account = self._backend, self._injector, self._account
        self._report("starting", 0.0)
        await start_lab(backend, self._experiment)
        self._report("converging", 0.0)
        await injector.converge()
        await account.open()
        for index in range(len(self._experiment.traffic)):
            await self._replay(index)
            if observe:
                await observe(backend, index)
        await self._play_until(self._experiment.duration)
        await injector.wait_out_recovery()
        last = await account.reading()
        account.recorder.close(last.time)
        if out:
            final_state.write_final_state(await final_state.ask_routers(backend), out)
        # That and the last checks take a real lab a moment more, in which only the account of the traffic goes on.
        drained = await injector.finish(wait=False)
        await injector.audit_frr()
        totals = {name: getattr(drained, name) for name in ("offered", "delivered", "packets")}
        last = last._replace(counters=dataclasses.replace(last.counters, **totals))
        self._report("stopping", self._experiment.duration)
        return account.draw_up(account.intervals, last, account.recorder)

    async def _replay(self, index: int) -> None:
        traffic, step = self._experiment.traffic, self._experiment.step
        await self._injector.offer(traffic.matrix(index))
        # A real lab may start a matrix late. Its halves are then shorter, but neither may be empty.
        end_time = max((index + 1) * step, self._injector.now + step / 2)
        await self._play_until(max(end_time - step / 2, (self._injector.now + end_time) / 2))
        middle, self._scaled_time = await self._account.reading(), 0.0
        await self._play_until(end_time)
        scale = round(self._scaled_time / (end_time - middle.time), 9) if self._scaled_time else 0.0
        label = traffic.labels[index] if traffic.labels else ""
        await self._account.close_interval(middle, traffic.matrix(index) * scale, label)
        self._report("running", self._injector.now)

    async def _play_until(self, end: float) -> None:
        """Events at `end` itself belong to what follows."""
        injector, script = self._injector, self._script
        while True:
            if self._warm_at < min(injector.now + INSTANT, end - INSTANT):
                self._warm_at = math.inf
                await self._account.end_warm_up()
            while script.next_time < min(injector.now + INSTANT, end - INSTANT):
                await script.play(injector)
            self._account.note_traffic()
            if (before := injector.now) > end - INSTANT:
                return
            await injector.wait_until(min(end, script.next_time, self._warm_at, before + self._period))
            self._scaled_time += injector.scale * (min(injector.now, end) - before)
            self._report("running", injector.now)
            await asyncio.sleep(0)  # The simulator never yields, and a run must be open to cancellation.

    def _report(self, phase: Phase, time: float) -> None:
        if self._progress:
            injector, duration = self._injector, self._experiment.duration
            self._progress(
                Progress(phase, time, duration, self._account.intervals, injector.timeline, injector.violations)
            )
