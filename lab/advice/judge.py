"""Whether a plan keeps its scheme's limits under plain shortest paths, for many periods at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from lab.advice.demand import Demand, Estimated, Measured
from lab.advice.routes import Routes
from lab.advice.worst_case import Overload, Prover, WorstCase
from lab.model.loads import Loads
from lab.model.traffic import Traffic
from routerd.model.budget import Budget
from routerd.planning.failures import Failure, failures_of
from routerd.planning.link_removal.guarantees import SLACK, arc_name
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.planner import Limits
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

_NOTHING = Failure("", frozenset())
_CELLS = 4_000_000
"""Flows times periods in one block."""
_STEP, _PAIR = 2e-3, 3e-7
"""Seconds charged for routing after one failure, and for each pair of routers in it."""
_ROUNDING = 1e-6
"""Mbit/s."""


@dataclass(frozen=True)
class Effects:
    """Of one plan, in some periods."""

    periods: Ints
    load: Floats
    """Mbit/s by [period, arc]."""
    after_cut: Floats
    """The highest utilization after any one cut that splits nothing; NaN if there is no such cut."""

    def only(self, kept: Bools) -> "Effects":
        return Effects(self.periods[kept], self.load[kept], self.after_cut[kept])


class Objection(NamedTuple):
    failure: Failure
    overload: Overload
    room: Floats
    """The Mbit/s, by arc, that no plan may pass under the overload's traffic."""
    refusal: Refusal


class Judge:
    def __init__(self, topology: Topology, given: Traffic | Loads, limits: Limits, budget: Budget) -> None:
        self.topology, self._limits, self._budget = topology, limits, budget
        self.spf = Routes(topology)
        self.loads = given if isinstance(given, Loads) else None
        self.demand: Demand = Estimated(given, self.spf) if isinstance(given, Loads) else Measured(given, self.spf)
        self._prover = Prover(self.spf, budget)
        self.failures = [_NOTHING]
        if limits.after_failure is not None:
            failures = failures_of(topology, limits.routers)
            self.failures += [each for each in failures if len(each.links) > 1 or each.links <= self.spf.cuts]
        self.work = len(self.failures) * (_STEP + _PAIR * len(topology.routers) ** 2) * (2 if self.loads else 1)
        """The seconds that are charged for trying one plan against every failure."""

    def effects(self, routes: Routes, periods: Ints, proven: Floats | None = None) -> Effects:
        """In those of the periods that the plan suits. It has met no objection under the loads `proven`."""
        blocks = np.array_split(periods, 1 + len(periods) * len(self.spf.pairs) // _CELLS)
        parts = [self._effects_in(routes, block) for block in blocks]
        found = Effects(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))
        if self.loads is None or proven is None:
            return found
        rates = self.loads.rates[found.periods]
        suited = np.asarray((rates <= proven).all(axis=1))
        if len(hopeful := np.flatnonzero(~suited)):
            worst_case = self._worst_cases(routes, rates[hopeful].max(axis=0))
            for failure in self._failures_of(routes):
                if not len(hopeful := hopeful[worst_case(failure).proven(rates[hopeful].T)]):
                    break
        suited[hopeful] = True
        return found.only(suited)

    def objection(self, routes: Routes, flows: Floats, loads: Floats | None) -> Objection | None:
        """Under Mbit/s by [flow, period], and under whatever gives no more than `loads`.

        The failures go round: the last to give an objection is tried first, and those that passed before it last.
        """
        block, worst_case = _Block(routes, flows), None if loads is None else self._worst_cases(routes, loads)
        for failure in self._failures_of(routes):
            objection = self._over_cap(failure, block, flows)
            if not objection and worst_case and loads is not None:
                objection = self._overloaded(failure, worst_case(failure), loads)
            if objection:
                turn = self.failures.index(failure)
                self.failures = self.failures[turn:] + self.failures[:turn]
                return objection
        return None

    def _over_cap(self, failure: Failure, block: "_Block", flows: Floats) -> Objection | None:
        capacity = self.topology.capacity
        arcs, load = block.after(failure.links, self._cap(failure))
        if not (over := self._excess(failure, arcs, load, flows)).any():
            return None
        row, period = np.unravel_index(np.argmax(over * load / capacity[arcs, None]), over.shape)
        overload = Overload(int(arcs[row]), load[row, period], flows[:, period])
        all_awake = self.spf.shares_after(failure.links, np.arange(len(capacity))) @ overload.flows
        room = np.maximum(self._cap(failure) * capacity, all_awake + _ROUNDING) * SLACK
        rule = "after_failure" if failure.links else "max_utilization"
        return Objection(failure, overload, room, Refusal(rule, self._told(failure, overload, "would")))

    def _overloaded(self, failure: Failure, case: WorstCase, loads: Floats) -> Objection | None:
        if not (overload := case.overload(loads)):
            return None
        return Objection(failure, overload, case.limit, Refusal("worst case", self._told(failure, overload, "could")))

    def _told(self, failure: Failure, overload: Overload, verb: str) -> str:
        when = f"after the loss of {failure.name}, " if failure.links else ""
        share = overload.mbps / self.topology.capacity[overload.arc]
        return f"{when}{arc_name(self.topology, overload.arc)} {verb} be at {share:.1%}"

    def _failures_of(self, routes: Routes) -> Iterator[Failure]:
        for failure in self.failures if routes.asleep else ():
            if failure is _NOTHING or not failure.links <= routes.asleep:
                self._budget.spend(self.work / len(self.failures))
                yield failure

    def _worst_cases(self, routes: Routes, loads: Floats) -> Callable[[Failure], WorstCase]:
        """For loads that are nowhere above these."""
        capacity = self.topology.capacity
        doubtful = self._prover.cut_bounds(routes.shares, loads[:, None])[:, 0] > capacity
        return lambda failure: WorstCase(
            self._prover, routes, failure.links, max(1.0, self._cap(failure)) * capacity, doubtful
        )

    def _effects_in(self, routes: Routes, periods: Ints) -> Effects:
        capacity, flows = self.topology.capacity, self.demand.flows(periods)
        block = _Block(routes, flows)
        suited = ~np.asarray(self._excess(_NOTHING, np.arange(len(capacity)), block.load, flows).any(axis=0))
        judged = {each.links: each for each in self.failures if routes.asleep and not each.links <= routes.asleep}
        carried = block.highest.reshape(-1, 2).sum(axis=1)
        cuts = dict.fromkeys(frozenset({link}) for link in sorted(routes.cuts, key=lambda link: -carried[link]))
        after_cut = np.full(len(periods), 0.0 if cuts else np.nan)
        for failed in cuts | judged:
            if not suited.any():
                break
            cap = self._cap(judged[failed]) if failed in judged else inf
            arcs, load = block.after(failed, min(cap, after_cut[suited].min() if failed in cuts else inf))
            if failed in cuts:
                after_cut = np.maximum(after_cut, (load / capacity[arcs, None]).max(axis=0, initial=0))
            if failed in judged:
                suited &= ~self._excess(judged[failed], arcs, load, flows).any(axis=0)
        return Effects(periods, block.load.T, after_cut).only(suited)

    def _cap(self, failure: Failure) -> float:
        limits = self._limits
        return limits.after_failure if failure.links and limits.after_failure else limits.max_utilization

    def _excess(self, failure: Failure, arcs: Ints, load: Floats, flows: Floats) -> Bools:
        """By [one of `arcs`, period]: over the cap, and over what the arc would carry with every link awake."""
        over: Bools = load > self._cap(failure) * SLACK * self.topology.capacity[arcs, None]
        if len(rows := np.flatnonzero(over.any(axis=1))):
            over[rows] &= load[rows] > (self.spf.shares_after(failure.links, arcs[rows]) @ flows + _ROUNDING) * SLACK
        return over


class _Block:
    """A plan under Mbit/s by [flow, period]."""

    def __init__(self, routes: Routes, flows: Floats) -> None:
        self._routes, self._flows, self._peaks = routes, flows, flows.max(axis=1, initial=0)
        self.load: Floats = routes.shares @ flows
        self.highest: Floats = self.load.max(axis=1, initial=0)

    def after(self, failed: LinkSet, utilization: float) -> tuple[Ints, Floats]:
        """The arcs that a failure may leave above a utilization, and what it leaves on them by period."""
        change = self._routes.change(failed)
        arcs = np.flatnonzero(self.highest + change.gains @ self._peaks > utilization * self._routes.topology.capacity)
        return arcs, self.load[arcs] + change.shares[arcs] @ self._flows if len(arcs) else self.load[:0]
