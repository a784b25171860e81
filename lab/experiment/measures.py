"""From counters and snapshots to the figures of a result."""

import dataclasses
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from lab.backend import Counters, Snapshot
from lab.dataplane.splits import Splits
from lab.dataplane.wiring import Wiring
from lab.experiment.delays import PairDelays, overall_delay
from lab.experiment.options import Experiment
from lab.model.arrays import widened
from lab.model.exposure import exposure, worst_exposure
from lab.model.graph import spf_load, topology_of
from lab.model.network import Network
from lab.model.result import STRETCH_EDGES, Delay, Exposure, Interval, PairDelay, Stretch, Summary
from lab.model.traffic import Matrix, with_exit_column
from routerd.routing.shortest_paths import distances
from routerd.routing.topology import Floats

_DIGITS = 9


class Reading(NamedTuple):
    time: float
    counters: Counters
    sleeps: int
    wakes: int


class Gauge:
    def __init__(self, experiment: Experiment, wiring: Wiring, baseline: Network) -> None:
        self._power = experiment.power
        self._wiring = wiring
        self._pair_delays: PairDelays | None = None
        self.follow(baseline)
        if experiment.options.delay:
            self._pair_delays = PairDelays(self._topology, baseline.removed.links)

    def follow(self, baseline: Network) -> None:
        """Due when the wiring has followed a change of the network."""
        self._network, removed = baseline, baseline.removed.links
        self._topology = topology_of(baseline)
        self._shortest = distances(self._topology, removed)
        if baseline.exits:
            self._shortest = np.column_stack([self._shortest, self._shortest[:, baseline.exits].min(axis=1)])
        self._lengths = self._delays = self._shortest
        self._lengths_at: object = None
        if self._pair_delays:
            self._pair_delays.follow(self._topology, removed)

    def interval(self, readings: Sequence[Reading], state: Snapshot, matrix: Matrix, label: str) -> Interval:
        """`readings` are from the start, the middle and the end, and `matrix` is the mean of the second half."""
        (start, middle, end), wiring = readings, self._wiring
        first, half, last = start.counters, middle.counters, end.counters
        seconds = last.time - half.time or np.inf
        load = widened(last.carried_since(half) / seconds, (len(wiring.links), 2)).round(_DIGITS)
        offered = (last.offered - half.offered) / seconds
        undelivered = offered - (last.delivered - half.delivered) / seconds
        links, routers = sorted(self._network.present.links), sorted(self._network.present.routers)
        asleep = [link for link in links if wiring.asleep(state, link)]
        all_awake = spf_load(self._topology, matrix, self._network.removed.links).ravel()
        draw = self._power.draw(self._network, asleep, load)
        self._measure_paths(state)
        return Interval(
            start=start.time,
            end=end.time,
            label=label,
            asleep=asleep,
            idle=[link for link in links if not load[link].any()],
            failed=[link for link in links if wiring.failed(state, link)],
            stopped=[router for router in routers if not state.running[router]],
            load=[(there, back) for there, back in load.tolist()],
            max_utilization=self._utilization(load.ravel()),
            offered=round(offered, 6),
            undelivered=round(undelivered, 6) if undelivered > 1e-9 * offered else 0.0,
            watts=draw.cards,
            watts_modules_off=draw.cards_modules_off,
            spf_watts=self._power.draw(self._network, (), np.minimum(all_awake, wiring.capacity)).cards,
            spf_max_utilization=self._utilization(all_awake),
            stretch=self._stretch(matrix),
            route_changes=last.route_changes - first.route_changes,
            sleeps=end.sleeps - start.sleeps,
            wakes=end.wakes - start.wakes,
            control_packets=last.control_packets - first.control_packets,
            control_bytes=last.control_bytes - first.control_bytes,
            exposure=self._exposure(state, asleep, matrix),
            delay=self._delay(matrix),
        )

    def summary(self, intervals: Sequence[Interval], start: Reading, end: Reading, recovering: float) -> Summary:
        wiring, first, last = self._wiring, start.counters, end.counters
        watts, spf_watts = fmean(at.watts for at in intervals), fmean(at.spf_watts for at in intervals)
        readings = [at.watts_modules_off for at in intervals if at.watts_modules_off is not None]
        modules_off = fmean(readings) if readings else None
        chassis = self._power.draw(self._network, (), np.zeros(len(wiring.ends))).chassis
        offered, links = last.offered - first.offered, self._network.present.links
        return Summary(
            links_asleep=fmean(len(at.asleep) for at in intervals),
            links_idle=fmean(len(at.idle) for at in intervals),
            sleep_bound=len(links) - wiring.size + len(set(wiring.parts(links))),
            watts=watts,
            spf_watts=spf_watts,
            chassis_watts=chassis,
            saving=share(spf_watts - watts, spf_watts),
            saving_of_total=share(spf_watts - watts, spf_watts + chassis),
            watts_modules_off=modules_off,
            saving_modules_off=modules_off and share(spf_watts - modules_off, spf_watts),
            saving_of_total_modules_off=modules_off and share(spf_watts - modules_off, spf_watts + chassis),
            max_utilization=max(at.max_utilization for at in intervals),
            spf_max_utilization=max(at.spf_max_utilization for at in intervals),
            stretch=Stretch(
                mean=round(fmean(at.stretch.mean for at in intervals), _DIGITS),
                max=max(at.stretch.max for at in intervals),
                histogram=np.sum([at.stretch.histogram for at in intervals], axis=0).tolist(),
            ),
            route_changes=last.route_changes - first.route_changes,
            sleeps=end.sleeps - start.sleeps,
            wakes=end.wakes - start.wakes,
            control_packets=last.control_packets - first.control_packets,
            control_bytes=last.control_bytes - first.control_bytes,
            loss=max(0.0, share(offered - (last.delivered - first.delivered), offered)),
            recovery_share=share(recovering, end.time - start.time),
            exposure=worst_exposure([at.exposure for at in intervals if at.exposure]),
            delay=overall_delay([at.delay for at in intervals if at.delay]),
        )

    def forget_delays(self) -> None:
        self._pair_delays = self._pair_delays and PairDelays(self._topology, self._network.removed.links)

    def delays(self) -> list[PairDelay]:
        """Over the intervals so far."""
        return self._pair_delays.pairs(self._network.names) if self._pair_delays else []

    def _delay(self, matrix: Matrix) -> Delay | None:
        """Between pairs of routers."""
        size = len(matrix)
        return self._pair_delays.add(self._delays[:, :size], matrix[:, :size]) if self._pair_delays else None

    def _exposure(self, state: Snapshot, asleep: Sequence[int], matrix: Matrix) -> Exposure:
        wiring = self._wiring
        broken = set(wiring.links).difference(wiring.working(state))
        routes = [route for table in state.routes for prefix, route in table.items() if prefix in wiring.owner]
        protected = sum(len(route.hops) + (route.backup is not None) > 1 for route in routes)
        topology = self._topology
        if (exits := tuple(wiring.open_exits(state))) != self._network.exits:
            topology = topology_of(dataclasses.replace(self._network, exits=exits))
        return replace(
            exposure(topology, asleep, broken, matrix),
            protected_share=share(protected, len(routes)) if routes else None,
        )

    def _utilization(self, load: Floats) -> float:
        return round(float(np.max(load / self._wiring.capacity, initial=0.0)), _DIGITS)

    def _measure_paths(self, state: Snapshot) -> None:
        if self._lengths_at != (routes := (state.routes, state.ingress, state.ports, state.exits)):
            splits = Splits.of(self._wiring, state)
            self._lengths, self._lengths_at = splits.lengths(self._topology.weight), routes
            if self._pair_delays:
                self._delays = splits.lengths(self._topology.delay)

    def _stretch(self, matrix: Matrix) -> Stretch:
        matrix = with_exit_column(matrix)[:, : self._shortest.shape[1]]
        served = (matrix > 0) & np.isfinite(self._lengths) & (self._shortest > 0)
        stretch = (self._lengths[served] / self._shortest[served]).round(_DIGITS)
        histogram = np.bincount(np.searchsorted(STRETCH_EDGES, stretch), minlength=len(STRETCH_EDGES) + 1).tolist()
        if not served.any():
            return Stretch(histogram=histogram)
        return Stretch(
            round(float(np.average(stretch, weights=matrix[served])), _DIGITS), float(stretch.max()), histogram
        )


def share(part: float, whole: float) -> float:
    return round(part / whole, _DIGITS) + 0.0 if whole else 0.0
