"""Follows a run through time: the energy that it uses, what its links are offered, and why traffic is lost.

Three things change in steps, each at its own times: the links asleep, the links' rates, and the offered matrix. The
simulator reports its counters before any rate changes, so its steps are exact. On Mininet a rate is the mean between
two readings of the kernels' counters.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import groupby
from typing import NamedTuple, Self, TypeVar

import numpy as np
from msgspec.structs import replace

from lab.backend import Counters
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.measures import share
from lab.experiment.options import Experiment
from lab.model.arrays import widened
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.power import Draw
from lab.model.result import Loss, Sample, Summary
from routerd.routing.topology import Floats

_TICK = 0.001
SHORTEST_WINDOW = {"sim": _TICK / 2, "mininet": 0.4}
"""Seconds. Packets are too few for a shorter mean; the lab reads its counters every half second."""
_NEAR_PEAK = 0.99
_DIGITS, _LOSS_DIGITS = 6, 3
_BALANCE = 1e-6
"""The share of the traffic to within which the simulator works out an overload."""
_MOST_SAMPLES = 4000
"""Beside those at a sleep, a wake or a fault."""


class _Step(NamedTuple):
    """Holds from `time` until the next."""

    time: float
    asleep: tuple[int, ...]
    draw: Draw
    utilization: float


class _Baseline(NamedTuple):
    time: float
    watts: float
    utilization: float


class _Lost(NamedTuple):
    """Since the start."""

    time: float
    volume: float
    packets: int | None


_Timed = TypeVar("_Timed", _Step, _Baseline, _Lost)


class _Shortfall(NamedTuple):
    """Mbit that were neither delivered nor dropped at a full link. Packets in flight can make it negative."""

    start: float
    end: float
    volume: float
    explained: bool
    """By a partition, a lossy link or the loss of every exit, which lose traffic for as long as they last."""


class Recorder:
    def __init__(self, experiment: Experiment, injector: FaultInjector, counters: Counters) -> None:
        """At time 0, before any traffic."""
        self._experiment = experiment
        self._injector = injector
        self._monitor = injector.checks.monitor
        self._network = experiment.network
        self._topology = topology_of(self._network)
        self._parts = self._monitor.paths.parts
        self._shortest_window = SHORTEST_WINDOW[injector.backend.name]
        self._first = self._last = self._window_start = counters
        self._until = self._longest_window = 0.0
        self._closed = False
        self._warm_up = 0.0
        self._load, self._utilization = np.zeros_like(counters.carried), 0.0
        self._steps: list[_Step] = []
        self._baselines: list[_Baseline] = []
        self._shortfalls: list[_Shortfall] = []
        self._lost = [_Lost(0.0, 0.0, 0 if counters.packets else None)]
        self._drawn_for: tuple[int, ...] | None = None
        """The links asleep in the last step, while its draw holds for them."""
        self._matrix: Floats | None = None
        injector.backend.watch_counters(self._read)

    @property
    def resolution(self) -> float:
        """The longest time that one measured rate stands for."""
        return _TICK if self._injector.backend.name == "sim" else round(self._longest_window, 3)

    def follow(self, network: Network) -> None:
        """Savings are measured against this network from now on."""
        self._extend(self._injector.now)
        self._network, self._topology = network, topology_of(network)
        self._parts = self._injector.wiring.parts(network.present.links)
        self._load = widened(self._load, (len(network.links), 2))
        self._matrix = self._drawn_for = None
        self.note_traffic()

    def note_traffic(self) -> None:
        """Due whenever the offered matrix may have changed."""
        if self._matrix is not (matrix := self._injector.checks.matrix):
            self._matrix, capacity = matrix, self._topology.capacity
            load = spf_load(self._topology, matrix, self._network.removed.links).ravel()
            draw = self._experiment.power.draw(self._network, (), np.minimum(load, capacity))
            self._baselines.append(
                _Baseline(self._injector.now if self._baselines else 0, draw.cards, self._peak(load))
            )

    def end_warm_up(self, counters: Counters) -> None:
        """The integrals, the peaks and the losses count from here."""
        self._first, self._warm_up, self._shortfalls = counters, self._time(counters), []

    def closed_copy(self, end: float) -> Self:
        """This one goes on recording."""
        twin = copy(self)
        twin._steps = list(self._steps)
        twin.close(end)
        return twin

    def close(self, end: float) -> None:
        """The last rates stand for the remnant, unless the run was too short to have any. Losses count on."""
        if not self._steps and self._last.time > self._window_start.time:
            self._measure(self._last)
        self._extend(end)
        self._steps = [step for step in self._steps if step.time < end]
        self._until, self._closed = end, True

    def complete(self, summary: Summary) -> Summary:
        """Add the integrals and the peaks."""
        steps, start, end = self._steps, self._warm_up, self._until
        seconds = np.diff(np.maximum([*(step.time for step in steps), end], start))
        spf_seconds = np.diff(np.maximum([*(baseline.time for baseline in self._baselines), end], start))
        spf = float(spf_seconds @ [baseline.watts for baseline in self._baselines])
        whole = spf + summary.chassis_watts * (end - start)
        energy = float(seconds @ [step.draw.cards for step in steps])
        utilization = np.array([step.utilization for step in steps])
        peak, at_peak = _peak_and_duration(utilization, seconds)
        spf_utilization = np.array([baseline.utilization for baseline in self._baselines])
        spf_peak, spf_at_peak = _peak_and_duration(spf_utilization, spf_seconds)
        cap = self._experiment.parameters.get("max_utilization")
        if summary.watts_modules_off is not None:
            modules_off = float(seconds @ [step.draw.cards_modules_off or 0.0 for step in steps])
            summary = replace(
                summary,
                energy_joules_modules_off=round(modules_off, _DIGITS),
                energy_saving_modules_off=share(spf - modules_off, spf),
                energy_saving_of_total_modules_off=share(spf - modules_off, whole),
            )
        return replace(
            summary,
            energy_joules=round(energy, _DIGITS),
            spf_energy_joules=round(spf, _DIGITS),
            energy_saving=share(spf - energy, spf),
            energy_saving_of_total=share(spf - energy, whole),
            mean_links_asleep=share(float(seconds @ [len(step.asleep) for step in steps]), end - start),
            peak_offered_utilization=peak,
            spf_peak_offered_utilization=spf_peak,
            seconds_at_peak=at_peak,
            spf_seconds_at_peak=spf_at_peak,
            seconds_overloaded=round(float(seconds @ (utilization > 1)), _DIGITS),
            seconds_over_cap=round(float(seconds @ (utilization > cap)), _DIGITS)
            if isinstance(cap, int | float)
            else None,
            loss_by_cause=self._causes(summary.loss),
        )

    def series(self, marks: Iterable[float]) -> list[Sample]:
        """A sample at each change, at each of the `marks` and at the end."""
        steps, baselines = self._steps, self._baselines
        kept = {0.0, self._until, *(min(max(time, 0.0), self._until) for time in marks)}
        changes = {step.time for step in _thinned(steps, self._until)} | {baseline.time for baseline in baselines}
        samples = []
        for time in sorted(kept | changes):
            step, baseline = _at(steps, time), _at(baselines, time)
            watts, spf_watts = round(step.draw.cards, _DIGITS), round(baseline.watts, _DIGITS)
            lost = _at(self._lost, time)
            figures = watts, step.utilization, spf_watts, baseline.utilization
            samples.append(Sample(time, list(step.asleep), *figures, lost.volume, lost.packets))
        return samples

    def _read(self, counters: Counters) -> None:
        before, self._last = self._last, counters
        if volume := _unexplained(counters) - _unexplained(before):
            lossy = self._injector.wiring.has_lossy_link(self._monitor.state)
            paths = self._monitor.paths
            lacks_exit = bool(self._network.exits) and not paths.parts_with_exit
            explained = lossy or lacks_exit or paths.parts != self._parts
            self._shortfalls.append(_Shortfall(self._time(before), self._time(counters), volume, explained))
        self._count_losses(counters)
        if counters.time - self._window_start.time >= self._shortest_window and not self._closed:
            self._measure(counters)

    def _count_losses(self, counters: Counters) -> None:
        volume = max(round(counters.offered - counters.delivered, _LOSS_DIGITS), 0.0)
        packets = max(counters.packets.sent - counters.packets.received, 0) if counters.packets else None
        if (volume, packets) != self._lost[-1][1:]:
            self._lost.append(_Lost(max(self._time(counters), 0.0), volume, packets))

    def _measure(self, counters: Counters) -> None:
        before, self._window_start = self._window_start, counters
        seconds = counters.time - before.time
        self._longest_window = max(self._longest_window, seconds)
        self._load = (counters.carried_since(before) / seconds).round(_DIGITS)
        self._utilization = self._peak(counters.sent_since(before).ravel() / seconds)
        self._extend(self._time(counters))

    def _extend(self, end: float) -> None:
        """The latest rates have held until `end`, while links slept and woke."""
        history, power = self._monitor.asleep_history, self._experiment.power
        first = bisect_right(history, self._until, key=lambda change: change[0]) - 1
        for time, asleep in dict([(self._until, history[first][1]), *history[first + 1 :]]).items():
            if time >= end:
                break
            last = self._steps[-1] if self._steps else None
            if last and asleep == self._drawn_for and not power.follows_load:
                draw = last.draw
            else:
                draw = power.draw(self._network, asleep, self._load)
            self._drawn_for = asleep
            if (step := _Step(time, asleep, draw, self._utilization))[1:] != (last and last[1:]):
                self._steps.append(step)
        self._until = max(self._until, end)

    def _causes(self, loss: float) -> Loss:
        first, last, ledger = self._first, self._last, self._injector.ledger
        offered = last.offered - first.offered
        overload = min(share(_dropped(last) - _dropped(first), offered), loss)
        if overload and loss - overload < _BALANCE:
            return Loss(overload=loss)
        unprovoked = sum(
            volume
            for start, end, volume, explained in self._shortfalls
            if not (explained or ledger.recovering(start, end - _TICK / 2))
        )
        rest = round(loss - overload, 9)
        no_route = min(max(share(unprovoked, offered), 0.0), rest) if ledger.faults else rest
        return Loss(overload, round(rest - no_route, 9), no_route)

    def _time(self, counters: Counters) -> float:
        return round(counters.time - self._injector.origin, _DIGITS)

    def _peak(self, load: Floats) -> float:
        return round(float(np.max(load / self._topology.capacity, initial=0.0)), _DIGITS)


def _peak_and_duration(utilization: Floats, seconds: Floats) -> tuple[float, float]:
    peak = float(utilization[seconds > 0].max())
    return peak, round(float(seconds @ (utilization >= _NEAR_PEAK * peak)), _DIGITS)


def _dropped(counters: Counters) -> float:
    return float((counters.sent - counters.carried).sum())


def _unexplained(counters: Counters) -> float:
    return counters.offered - counters.delivered - _dropped(counters)


def _at(steps: Sequence[_Timed], time: float) -> _Timed:
    return steps[bisect_right(steps, time, key=lambda step: step.time) - 1]


def _thinned(steps: Sequence[_Step], end: float) -> Iterable[_Step]:
    """Of too many, keep the busiest and the last in each slice of the run, so that no peak is lost or drawn out."""
    if len(steps) <= _MOST_SAMPLES:
        return steps
    slices = (list(group) for _, group in groupby(steps, lambda step: int(step.time / end * _MOST_SAMPLES / 2)))
    return (step for group in slices for step in (max(group, key=lambda step: step.utilization), group[-1]))
