"""What a state of the network comes to in each period: its loads, the worst that one cut does, and its watts."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lab.advice.baseline import Baseline
from lab.advice.judge import State
from lab.advice.world import A_MEMBER
from lab.model.power import Draw, PowerModel
from routerd.planning.bridges import bridges
from routerd.routing.shortest_paths import distances
from routerd.routing.topology import Floats

_FOR_CUTS = 0.25
"""Of the work allowed for the plans, for the cuts of one state."""
_RATE = 6e-10
"""Seconds charged for each rate that goes into a load."""
_FLOWS_PER_BLOCK = 1024


class Watts(NamedTuple):
    """Of the line cards, by period."""

    modules_on: Floats
    modules_off: Floats | None
    chassis: float


class Figures:
    def __init__(self, baseline: Baseline, state: State) -> None:
        self._baseline, self._world, self.state = baseline, baseline.world, state
        self._capacity = self._world.capacity(state.awake)
        self.load = baseline.demand.by_period(state.load)
        """Mbit/s by [arc, period]."""
        self.peak = (self.load / self._capacity[:, None]).max(axis=0)
        self.cuts_needing_wake = sorted(bridges(self._world.inside, state.asleep) - bridges(self._world.inside))
        self.tried_every_cut = True

    @cached_property
    def stretch(self) -> float:
        shortest = distances(self._world.inside)
        apart = np.isfinite(shortest) & (shortest > 0)
        return float(np.max(distances(self._world.inside, self.state.asleep)[apart] / shortest[apart]))

    def watts(self, model: PowerModel) -> Watts:
        world, state = self._world, self.state
        cables, asleep = world.network.cables, world.cables(state.asleep, state.awake)

        def draw(load: Floats) -> Draw:
            by_member = load.reshape(-1, 2) / state.awake[:, None]
            return model.draw(cables, asleep, by_member[world.owner])

        idle, totals = draw(np.zeros(world.arcs)), self.load.sum(axis=0)
        if model.scaling == "none":  # Every bit costs the same, so one period prices them all.
            busiest = draw(self.load[:, totals.argmax()])
            modules_on = idle.cards + (busiest.cards - idle.cards) * totals / (totals.max() or 1)
        else:
            modules_on = np.array([draw(load).cards for load in self.load.T])
        if idle.cards_modules_off is None:
            return Watts(modules_on, None, idle.chassis)
        return Watts(modules_on, modules_on - (idle.cards - idle.cards_modules_off), idle.chassis)

    @cached_property
    def after_cut(self) -> Floats:
        """By period, the highest utilization after any one cut that splits nothing; NaN if there is no such cut.

        The busiest links are tried first. A cut, or an arc after it, that cannot beat the worst so far is passed over.
        """
        world, state, flows, work = self._world, self.state, self._baseline.demand.flows, self._baseline.budget
        # In proportion to its total, one period's traffic is much like another's, so that one bound serves for all.
        scale = np.maximum(flows.sum(axis=0), np.finfo(float).tiny)
        blocks = np.array_split(flows, 1 + len(flows) // _FLOWS_PER_BLOCK)
        peak_flows = np.concatenate([(block / scale).max(axis=1) for block in blocks])
        peak_load = (state.load / scale).max(axis=1)
        carried = peak_load.reshape(-1, 2).sum(axis=1)
        cuts = sorted(set(range(len(carried))) - state.asleep - bridges(world.inside, state.asleep))
        is_bundle = world.members.max() > 1
        short_of_one = state.load / world.capacity(state.awake, A_MEMBER)[:, None]
        worst = short_of_one.max(axis=0) if is_bundle else np.full(len(scale), 0.0 if cuts else np.nan)
        deadline = work.spent + _FOR_CUTS * work.allowed

        def worth_trying() -> Iterator[Floats]:
            for cut in sorted(cuts, key=lambda link: -carried[link]):
                if ((peak_load + carried[cut]) / self._capacity).max() <= (worst / scale).min():
                    return
                if work.spent > deadline:
                    self.tried_every_cut = False
                    return
                yield world.without(state.routing.weight, frozenset({cut}))

        for moves in state.routing.moves(worth_trying()):
            for change, gains in enumerate(moves.gains(peak_flows)[:, : world.arcs]):
                if len(arcs := np.flatnonzero((peak_load + gains) / self._capacity > (worst / scale).min())):
                    shift = moves.of(change, len(flows))[arcs]
                    work.spend(_RATE * shift.nnz * len(scale))
                    after = (state.load[arcs] + shift @ flows) / self._capacity[arcs, None]
                    np.maximum(worst, after.max(axis=0), out=worst)
        return self._baseline.demand.by_period(worst)
