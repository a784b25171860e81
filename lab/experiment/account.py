"""The books of a run: its intervals and its course through time, from which a result can be drawn at any moment."""

import dataclasses
from collections import deque
from pathlib import Path
from typing import NamedTuple

import msgspec

from lab.backend import Counters
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.measures import Gauge, Reading
from lab.experiment.options import Experiment
from lab.experiment.recorder import Recorder
from lab.logs.final_state import ask_routers, write_final_state
from lab.model.deployment import Deployment
from lab.model.elements import Elements
from lab.model.network import Network
from lab.model.result import Edition, Interval, NetworkRecord, PacketCount, Result
from lab.model.traffic import Matrix

_RECENT = 1.0
"""Seconds over which an interval's rates are means, unless its middle is given."""


class _Edition(NamedTuple):
    time: float
    scheme: str
    present: Elements

    def record(self, last: Network) -> Edition:
        absent = (last.present | last.removed) - self.present
        return Edition(self.time, self.scheme, sorted(absent.routers), sorted(absent.links))


class Account:
    """`open` it once the injector has converged."""

    def __init__(self, experiment: Experiment, injector: FaultInjector) -> None:
        self.intervals: list[Interval] = []
        self._experiment, self._injector, self._backend = experiment, injector, injector.backend
        self._gauge: Gauge | None = None
        self._recent: deque[Counters] = deque()
        self._warm_up = 0.0
        self._deployment = self._backend.deployment
        self._editions = [_Edition(0.0, experiment.options.scheme, self._deployment.network.present)]

    @property
    def gauge(self) -> Gauge:
        """Made late, as a test that passes never needs one."""
        self._gauge = self._gauge or Gauge(self._experiment, self._injector.wiring, self._deployment.baseline)
        return self._gauge

    async def open(self) -> None:
        self._backend.watch_counters(self._remember)
        self._first = self._interval_start = await self.reading()
        self.recorder = Recorder(self._experiment, self._injector, self._first.counters)
        self._backend.watch_deployment(self._follow)

    async def reading(self) -> Reading:
        counters, monitor = await self._backend.counters(), self._injector.checks.monitor
        return Reading(self._injector.now, counters, monitor.sleeps, monitor.wakes)

    def note_traffic(self) -> None:
        """Due whenever the offered matrix may have changed, and once at the start."""
        self.recorder.note_traffic()

    async def end_warm_up(self) -> None:
        """All that came before stays in the intervals and the series, and is left out of the summary."""
        self._first = await self.reading()
        self._warm_up = self._first.time
        self.recorder.end_warm_up(self._first.counters)
        self.gauge.forget_delays()

    async def close_interval(
        self, middle: Reading | None = None, matrix: Matrix | None = None, label: str = ""
    ) -> None:
        """`matrix` is the mean since `middle`; by default, what is offered now."""
        end = await self.reading()
        self.intervals.append(await self._interval(end, middle, matrix, label))
        self._interval_start = end

    async def result(self) -> Result:
        """Of the run so far, which may go on."""
        end, intervals = await self.reading(), list(self.intervals)
        if not intervals or end.time > self._interval_start.time + _RECENT:
            intervals.append(await self._interval(end, None, None, ""))
        result = self.draw_up(intervals, end, self.recorder.closed_copy(end.time))
        return msgspec.structs.replace(result, faults=self._injector.ledger.faults_until(end.time, end.counters))

    async def save(self, folder: Path) -> Result:
        """The result so far, and the routers' state."""
        result = await self.result()
        result.write(folder)
        write_final_state(await ask_routers(self._backend), folder)
        return result

    def draw_up(self, intervals: list[Interval], last: Reading, recorder: Recorder) -> Result:
        """With a recorder that has been closed at the time of `last`."""
        experiment, injector, packets = self._experiment, self._injector, last.counters.packets
        ledger = injector.ledger
        counted = [interval for interval in intervals if interval.end > self._warm_up] or intervals[-1:]
        recovering = ledger.time_recovering(last.time) - ledger.time_recovering(self._warm_up)
        summary = self.gauge.summary(counted, self._first, last, recovering)
        has_lasted, network = last.time > 0, self._deployment.as_designed or self._deployment.network
        marks = [each.time for each in injector.timeline] + [each.time for each in injector.faults]
        return Result(
            backend=self._backend.name,
            scheme=experiment.options.scheme,
            parameters=experiment.parameters,
            seed=experiment.options.seed,
            power=experiment.power.name,
            igp=experiment.options.igp,
            timers=msgspec.structs.asdict(experiment.timers),
            step=experiment.step,
            duration=last.time,
            warm_up=self._warm_up,
            origin=injector.origin,
            convergence=injector.convergence,
            recovery_window=experiment.timers.recovery,
            resolution=recorder.resolution,
            summary=recorder.complete(summary) if has_lasted else summary,
            packets=PacketCount(**dataclasses.asdict(packets)) if packets else None,
            violations=injector.violations,
            crashes=injector.crashes,
            expectations=injector.expectations.outcomes,
            notices=[*experiment.notices, *self._backend.notices, *injector.notices],
            faults=injector.faults,
            timeline=list(injector.timeline),
            network=NetworkRecord.of(network),
            intervals=[_with_links(interval, len(network.links)) for interval in intervals],
            delays=self.gauge.delays(),
            series=recorder.series([*marks, self._warm_up]) if has_lasted else [],
            editions=[edition.record(network) for edition in self._editions] if len(self._editions) > 1 else [],
        )

    async def _interval(self, end: Reading, middle: Reading | None, matrix: Matrix | None, label: str) -> Interval:
        start = self._interval_start
        recent = max(self._recent[0], start.counters, key=lambda counters: counters.time)
        readings = start, middle or start._replace(counters=recent), end
        state = await self._backend.snapshot()
        offered = self._injector.checks.matrix if matrix is None else matrix
        return self.gauge.interval(readings, state, offered, label)

    def _follow(self, deployment: Deployment) -> None:
        before, self._deployment = self._deployment, deployment
        if deployment.baseline != before.baseline:
            self.recorder.follow(deployment.baseline)
            if self._gauge:
                self._gauge.follow(deployment.baseline)
        present = deployment.network.present
        if (deployment.scheme, present) != (before.scheme, before.network.present):
            scheme = self._editions[-1].scheme if deployment.scheme == before.scheme else deployment.scheme
            self._editions.append(_Edition(self._injector.now, scheme, present))

    def _remember(self, counters: Counters) -> None:
        self._recent.append(counters)
        while len(self._recent) > 2 and self._recent[1].time <= counters.time - _RECENT:
            self._recent.popleft()


def _with_links(interval: Interval, links: int) -> Interval:
    """Those that were added later carried nothing."""
    missing = links - len(interval.load)
    return msgspec.structs.replace(interval, load=[*interval.load, *[(0.0, 0.0)] * missing]) if missing else interval
