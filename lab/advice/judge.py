"""Whether one more link may sleep: in every state of its drain, after any one failure, in each of some periods.

Routing all of those afresh for every link would take hours on a large network. So a state carries a table of the most
that each arc can bear after each failure. Draining a link adds to an arc no more than the link carried, and a failure
that leaves every arc that much to spare is not routed at all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain, groupby, islice, pairwise, product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lab.advice.baseline import Baseline
from lab.advice.routes import Moves, Routing
from lab.advice.world import A_MEMBER, NOTHING
from lab.advice.worst_case import UNKNOWN, WorstCase, most_gained, most_staying_local
from routerd.planning.link_removal.guarantees import SLACK, arc_name
from routerd.planning.link_removal.structure import Refusal
from routerd.routing.drain import Costs, drain_steps
from routerd.routing.topology import Bools, Floats, Ints, LinkSet

OUT_OF_TIME = Refusal("time_limit", "the work allowed ran out before this link was judged")

_KNOWN, _WORST = 0, 1
"""The layers of a table: under the given or estimated matrices, and under any that the loads allow."""
_ROUNDING = 1e-7
"""Of a capacity."""
_HIGH = 0.25
"""A utilization from which an arc, with all that a cut link might add, comes near its capacity."""
_STALE = 3
"""From this age, a failure is first routed alone. That is a third of a drain's work, and serves the next too."""
_NO_FIGURE = 1e6
"""A higher utilization means only that no bound was found."""
_LINK, _PAIR, _CELL = 4e-3, 5e-7, 1.5e-8
"""Seconds charged for trying a link, for each pair of routers then, and for each cell of the table."""
_EXACT, _RATE = 1e-3, 1e-9
"""For working out some arcs' loads, and for each rate that goes into them."""


@dataclass(frozen=True, eq=False)
class State:
    routing: Routing
    asleep: LinkSet
    awake: Ints
    """How many members of each link. They go to sleep first, so this holds for all the states on the way here."""
    load: Floats
    """Mbit/s by [arc, matrix]."""
    bounds: Floats
    """The most Mbit/s by [layer, failure, arc], in the periods that it was judged for."""
    age: Ints
    """By failure: how many links have gone to sleep since it was last routed. Each has made its bounds looser."""

    def carried(self, link: int) -> Floats:
        """By [layer, failure]."""
        return np.asarray(self.bounds[:, :, 2 * link : 2 * link + 2].sum(axis=2))


class Objection(NamedTuple):
    refusal: Refusal
    utilization: float = np.inf


class Judge:
    def __init__(self, baseline: Baseline, periods: Bools, highest_cost: float) -> None:
        self.baseline, self.world, self.periods = baseline, baseline.world, np.flatnonzero(periods)
        self.matrices = baseline.demand.of(periods)
        self.loads = None if baseline.loads is None else baseline.loads.rates[periods].T
        """By [arc, one of `periods`]."""
        self.peak_flows = baseline.demand.peaks(self.matrices)
        self.suspects: list[int] = []
        """The failures that have given an objection, the latest first."""
        self._highest_cost = highest_cost
        self._moving_no_route = [NOTHING, A_MEMBER] if self.world.members.max() > 1 else [NOTHING]

    @cached_property
    def readings(self) -> Floats:
        """As `WorstCase` takes them."""
        assert self.loads is not None
        return np.vstack([self.loads, most_staying_local(self.world.inside, self.loads)])

    def start(self, earlier: State | None = None) -> State:
        """With every link awake; or from a state that was judged for periods which include these."""
        baseline = self.baseline
        peaks = [(earlier.load if earlier else baseline.load)[:, self.matrices].max(axis=1)]
        if self.loads is not None:
            peaks.append(earlier.bounds[_WORST, NOTHING] if earlier else self.loads.max(axis=1))
        bounds = self._implied(np.array(peaks))
        age = np.full(len(self.world.failures), _STALE)
        if earlier:
            return replace(earlier, bounds=np.minimum(bounds, earlier.bounds), age=age)
        return State(baseline.routing, frozenset(), self.world.members, baseline.load, bounds, age)

    def with_fewest_members(self, state: State, least: Ints) -> State:
        """No bundle keeps fewer than `least`."""
        awake = np.where(state.routing.topology.arcs_without(state.asleep)[: self.world.arcs : 2], least, state.awake)
        thinned = np.repeat(awake < state.awake, 2)
        trial = _Trial(self, replace(state, awake=awake), [state.routing.weight], state.awake, thinned)
        over = state.bounds[:, :, thinned] > self.limits(-1, awake)[:, None, thinned]
        if not thinned.any() or any(trial.objections(self._in_order(np.asarray(over.any(axis=(0, 2)))))):
            return state
        return replace(state, awake=trial.awake, bounds=trial.entered_in(state.bounds.copy()), age=state.age.copy())

    def sleep(
        self, state: State, link: int, most: Ints, has_time: Callable[[], bool]
    ) -> tuple[State, list[Costs]] | Refusal:
        """The next state and the costs that lead to it. Bundles get back members where they must, up to `most`."""
        world, asleep, spend = self.world, state.asleep | {link}, self.baseline.budget.spend
        if refusal := world.structure.objection_to_adding(state.asleep, link):
            return refusal
        if not has_time():
            return OUT_OF_TIME
        moves = state.routing.move(world.without(state.routing.weight, asleep))
        if refusal := self._too_long(moves):
            return refusal
        spend(_LINK + _PAIR * state.routing.flows + _CELL * state.bounds.size)
        steps = drain_steps(world.topology, link, self._highest_cost, state.asleep)
        if steps is None:
            return Refusal("drain", f"traffic would stay on it even at the highest cost, {self._highest_cost:.0f}")
        awake = state.awake.copy()
        awake[link] = most[link]
        state = replace(state, awake=awake)
        may_gain = (world.has_detour & world.topology.arcs_without(asleep))[: world.arcs]
        trial = _Trial(self, state, self._stages(state, link, steps), most, may_gain, link)
        if objection := next(trial.objections(self._moving_no_route), None):
            return objection.refusal
        bounds, doubtful = self._with_drain(state, link, trial, may_gain)
        if stale := self._suspects_first(doubtful & (state.age >= _STALE)):
            self._refresh(state, stale, has_time)
            bounds, doubtful = self._with_drain(state, link, trial, may_gain)
        if objection := next(trial.objections(self._suspects_first(doubtful), has_time), None):
            return objection.refusal
        bounds = trial.entered_in(bounds)
        bounds[:, :, 2 * link : 2 * link + 2] = 0
        load = state.load + moves.of(0, state.routing.flows)[: world.arcs] @ self.baseline.demand.flows
        load[2 * link : 2 * link + 2] = 0
        bounds[_KNOWN, NOTHING] = load[:, self.matrices].max(axis=1)
        routing = state.routing.after(moves)
        if self.loads is not None:
            self._tighten(bounds[_WORST, NOTHING], state, routing)
        age = np.where(doubtful, 0, state.age + 1)
        return State(routing, asleep, trial.awake, np.maximum(load, 0), bounds, age), steps

    def objections(self, asleep: LinkSet, awake: Ints) -> Iterator[Objection]:
        """To one set, whatever the way to it: for each failure, the first that is found."""
        if refusal := self.world.objection(asleep, awake):
            yield Objection(refusal)
            return
        state = replace(self.start(), awake=awake)
        weight = self.world.without(state.routing.weight, asleep)
        if refusal := self._too_long(state.routing.move(weight)):
            yield Objection(refusal, 0)
        trial = _Trial(self, state, [weight], awake, np.isfinite(weight[: self.world.arcs]))
        yield from trial.objections(self._in_order(np.ones(len(self.world.failures), dtype=bool)))

    def limits(self, failure: int, awake: Ints) -> Floats:
        """Mbit/s by [layer, arc]. The failure -1 stands for any that takes whole links."""
        world, limits = self.world, self.world.limits
        cap = limits.max_utilization if failure == NOTHING else limits.after_failure or 1.0
        capacity = world.capacity(awake, failure)
        if failure == A_MEMBER:
            capacity[np.repeat(world.members == 1, 2)] = np.inf
        return np.outer([cap] if self.loads is None else [cap, max(cap, 1.0)], capacity) * (1 + _ROUNDING)

    def quick_bounds(self, state: State, moves: Moves) -> Floats:
        """By [layer, change, arc]."""
        unharmed, arcs = state.bounds[:, NOTHING], self.world.arcs
        gained = [moves.gains(self.peak_flows)]
        if self.loads is not None:
            gained.append(most_gained(state.routing, moves, self._with_exits(unharmed)[_WORST]))
        return np.asarray((unharmed[:, None] + np.array(gained)[:, :, :arcs]) * np.isfinite(moves.weights[:, :arcs]))

    def _with_drain(self, state: State, link: int, trial: "_Trial", may_gain: Bools) -> tuple[Floats, Bools]:
        """A table that holds while the link is drained, and the failures that it does not clear."""
        carried = state.carried(link)
        bounds = carried[:, :, None] * may_gain
        bounds += state.bounds
        np.minimum(bounds, self._implied(trial.unharmed), out=bounds)
        may_pass_limit = (bounds > self.limits(-1, trial.awake)[:, None]).any(axis=2, where=may_gain)
        return bounds, np.asarray((may_pass_limit & (carried > 0)).any(axis=0))

    def _refresh(self, state: State, failures: list[int], has_time: Callable[[], bool]) -> None:
        weights = (self.world.without(state.routing.weight, self.world.failures[each].links) for each in failures)
        waiting = iter(failures)
        for moves in state.routing.moves(takewhile(lambda _: has_time(), weights)):
            batch = list(islice(waiting, len(moves.weights)))
            state.bounds[:, batch] = np.minimum(state.bounds[:, batch], self.quick_bounds(state, moves))
            state.age[batch] = 0

    def _tighten(self, unharmed: Floats, earlier: State, routing: Routing) -> None:
        """Bounds that are only ever added to grow loose, and then clear no failure."""
        has_grown = unharmed > earlier.bounds[_WORST, NOTHING]
        if len(arcs := np.flatnonzero(has_grown & (unharmed > _HIGH * self.world.capacity(earlier.awake)))):
            afresh = self.baseline.prover.share_bounds(arcs, routing.users[arcs], self.readings)
            unharmed[arcs] = np.minimum(unharmed[arcs], afresh.max(axis=1))

    def _in_order(self, doubtful: Bools) -> list[int]:
        return [*self._moving_no_route, *self._suspects_first(doubtful)]

    def _suspects_first(self, doubtful: Bools) -> list[int]:
        failures = dict.fromkeys([*self.suspects, *np.flatnonzero(doubtful).tolist()])
        return [failure for failure in failures if failure > A_MEMBER and doubtful[failure]]

    def _implied(self, unharmed: Floats) -> Floats:
        """A table from its row for no failure. A failure adds to an arc no more than what crossed it."""
        moved = self.world.entries @ self._with_exits(unharmed).T
        bounds = np.asarray(moved.T[:, :, None] * self.world.has_detour[: self.world.arcs])
        bounds += unharmed[:, None]
        return bounds

    def _with_exits(self, bounds: Floats) -> Floats:
        """From [layer, one of the network's own arcs] to [layer, arc]."""
        outward = len(self.world.topology.arcs) - self.world.arcs
        return np.pad(bounds, [(0, 0), (0, outward)], constant_values=UNKNOWN)

    def _stages(self, state: State, link: int, steps: list[Costs]) -> list[Floats]:
        """The weights after each command, whichever end takes a step first. The last has the link shut."""
        ends = slice(2 * link, 2 * link + 2)
        today = tuple(state.routing.weight[ends])
        mixtures = (product(*zip(before, after, strict=True)) for before, after in pairwise([today, *steps]))
        stages = list(dict.fromkeys(chain.from_iterable(mixtures)))[1:]
        if self.world.longest_path < self._highest_cost:
            stages.pop()  # After no failure would traffic come back to the link, so it is as good as shut.
        weights = np.tile(state.routing.weight, (len(stages) + 1, 1))
        weights[:, ends] = [*stages, (np.inf, np.inf)]
        return list(weights)

    def _too_long(self, moves: Moves) -> Refusal | None:
        spf, bound, names = self.baseline.routing, self.world.limits.max_stretch, self.world.network.names
        source, target = spf.ends(moves.flow)
        stretch = np.where(target < len(names), moves.distance / spf.distance(source, target), 1)
        if bound is None or stretch.max(initial=1) <= bound * SLACK:
            return None
        path = f"the path from {names[source[stretch.argmax()]]} to {names[target[stretch.argmax()]]}"
        return Refusal("max_stretch", f"{path} would be {stretch.max():.2f} times as long")


class _Trial:
    """Some weights, one after another, tried from one state. Only the arcs `watched` can come to harm."""

    def __init__(
        self, judge: Judge, state: State, stages: list[Floats], most: Ints, watched: Bools, drained: int | None = None
    ) -> None:
        """If the stages only drain one link, none adds more to an arc than that link carried."""
        self._judge, self._baseline, self._world = judge, judge.baseline, judge.world
        self._state, self._stages, self._most, self._watched, self._drained = state, stages, most, watched, drained
        self.awake = state.awake.copy()
        self._rows: dict[int, Floats] = {}
        self.unharmed = np.zeros_like(state.bounds[:, NOTHING])
        """The most by [layer, arc] in any stage with no failure, once that has been tried."""

    def entered_in(self, bounds: Floats) -> Floats:
        """The table, with what has been learned of the last stage."""
        for failure, row in self._rows.items():
            bounds[:, failure] = np.minimum(bounds[:, failure], row)
        return bounds

    def objections(self, failures: Sequence[int], has_time: Callable[[], bool] = lambda: True) -> Iterator[Objection]:
        world, suspects = self._world, self._judge.suspects
        cases = product(failures, self._stages)
        owners = (failure for failure, _ in product(failures, self._stages))
        weights = (world.without(stage, world.failures[failure].links) for failure, stage in cases)
        for moves in self._state.routing.moves(weights):
            bounds, batch = self._judge.quick_bounds(self._state, moves), list(islice(owners, len(moves.weights)))
            for failure, group in groupby(range(len(batch)), key=batch.__getitem__):
                changes = list(group)
                if not has_time():
                    yield Objection(OUT_OF_TIME)
                    return
                if objection := self._judged(failure, moves, changes, bounds[:, changes]):
                    suspects[:] = dict.fromkeys([failure, *suspects])
                    yield objection

    def _judged(self, failure: int, moves: Moves, changes: list[int], bounds: Floats) -> Objection | None:
        """`bounds` is by [layer, one of `changes`, arc], and is made tighter where that is needed."""
        if self._drained is not None:
            known = self._state.bounds[:, failure] + self._state.carried(self._drained)[:, failure, None]
            np.minimum(bounds, known[:, None], out=bounds)
        doubtful = (bounds > self._judge.limits(failure, self.awake)[:, None]) & self._watched
        shifts = {
            place: moves.of(change, self._state.routing.flows)
            for place, change in enumerate(changes)
            if doubtful[:, place].any()
        }
        objections: list[Objection] = []
        for place, shift in shifts.items():
            if len(arcs := np.flatnonzero(doubtful[_KNOWN, place])):
                objections += self._over_cap(failure, arcs, shift, bounds[_KNOWN, place])
        if not objections and len(arcs := np.flatnonzero(doubtful[_WORST:].any(axis=(0, 1)))):
            objections += self._could_overload(failure, arcs, shifts, bounds[_WORST])
        self._rows[failure] = bounds[:, -1]
        if failure == NOTHING:
            np.maximum(self.unharmed, bounds.max(axis=1), out=self.unharmed)
        return max(objections, key=lambda objection: objection.utilization, default=None)

    def _over_cap(self, failure: int, arcs: Ints, shift: csr_array, bounds: Floats) -> Iterator[Objection]:
        """An arc may pass the cap only as far as it would with every link awake."""
        judge, baseline, world = self._judge, self._baseline, self._world

        def loads(before: Floats, shift: csr_array) -> Floats:
            rows = shift[arcs]
            baseline.budget.spend(_EXACT + _RATE * rows.nnz * before.shape[1])
            return np.asarray((before[arcs] + rows @ baseline.demand.flows)[:, judge.matrices])

        planned = loads(self._state.load, shift)
        bounds[arcs] = planned.max(axis=1)
        if not (bounds[arcs] > judge.limits(failure, self.awake)[_KNOWN, arcs]).any():
            return
        all_awake = loads(baseline.load, baseline.shift(failure))
        excused = all_awake / world.capacity(world.members, failure)[arcs, None] + _ROUNDING
        for arc, load, excuse in zip(arcs.tolist(), planned, excused, strict=True):
            while True:
                utilization = load / world.capacity(self.awake, failure)[arc]
                over = (load > judge.limits(failure, self.awake)[_KNOWN, arc]) & (utilization > excuse)
                if not over.any() or not self._wake_member(arc):
                    break
            if over.any():
                worst = int((utilization * over).argmax())
                period = int(np.argwhere(baseline.demand.matrices == judge.matrices[worst])[0, 1])
                rule = "max_utilization" if failure == NOTHING else "after_failure"
                yield self._objection(rule, failure, arc, "would", utilization[worst], period)

    def _could_overload(
        self, failure: int, arcs: Ints, shifts: dict[int, csr_array], bounds: Floats
    ) -> Iterator[Objection]:
        """One program serves for several stages: each flow counts with the highest share that it has in any."""
        judge, baseline, world = self._judge, self._baseline, self._world
        assert judge.loads is not None
        standing = self._state.routing.users[arcs]
        planned = reduce(csr_array.maximum, (standing + shift[arcs] for shift in shifts.values()))
        case = WorstCase(baseline.prover, failure, baseline.shift(failure), arcs, planned, judge.readings)
        all_awake = judge.loads.max(axis=1) if failure in (NOTHING, A_MEMBER) else baseline.prover.room
        for row, arc in enumerate(arcs.tolist()):
            while True:
                if not case.is_worse[row] and self.awake[arc // 2] == world.members[arc // 2]:
                    most = all_awake[arc]
                    break
                limit = judge.limits(failure, self.awake)[_WORST, arc]
                most, period = case.bound(row, limit)
                if most <= limit:
                    break
                if not self._wake_member(arc):
                    utilization = most / world.capacity(self.awake, failure)[arc]
                    yield self._objection("worst case", failure, arc, "could", utilization, judge.periods[period])
                    return
            bounds[list(shifts), arc] = np.minimum(bounds[list(shifts), arc], most)

    def _wake_member(self, arc: int) -> bool:
        if self.awake[arc // 2] == self._most[arc // 2]:
            return False
        self.awake[arc // 2] += 1
        return True

    def _objection(self, rule: str, failure: int, arc: int, verb: str, utilization: float, period: int) -> Objection:
        labels = self._baseline.labels or range(len(self._baseline.demand.scale))
        after = f"after the loss of {self._world.failures[failure].name}, " if failure != NOTHING else ""
        level = f"at {utilization:.1%}" if utilization < _NO_FIGURE else "overloaded"
        when = f" in the period {labels[period]}" if len(labels) > 1 else ""
        detail = f"{after}{arc_name(self._world.inside, arc)} {verb} be {level}{when}"
        return Objection(Refusal(rule, detail), float(utilization))
