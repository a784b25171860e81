"""The loads between a failure and convergence, while the kernels forward by their old routes and their backups.

A router that has lost some next hops splits the traffic over the rest. One that has lost them all takes the backup that
`routing.backups` chose. Only the difference is followed: what such a cell now sends, less what it sent before, hop by
hop. So the work grows with the length of the paths, and many failures are taken at once.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.failures import Failure
from routerd.routing.backups import Backup, backups
from routerd.routing.hops import Hops
from routerd.routing.masks import members
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import ShortestPaths
from routerd.routing.topology import Bools, Floats, Ints, LinkSet, Topology

TTL = 64
"""Backups that meet a second lost link can form a loop, which a packet goes round until this runs out."""
_NOWHERE = -1
_NO_BACKUP = Backup((), is_tunnel=False)
_ROUNDING = 1e-9
_FAILURES_PER_BATCH = 256
_STEP, _CELL = 5e-4, 2e-7
"""Seconds charged for a batch, and for each cell."""
_CHOICE, _CHOICE_PER_ARC = 8e-5, 2.5e-7
"""And for each link of a router that chooses its backups."""


class _Steps(NamedTuple):
    """As in `Hops`. A backup takes one step for each of its links, of which only the last leads anywhere."""

    here: Ints
    there: Ints
    share: Floats
    slot: Ints
    """An arc or, numbered after those, a merged arc whose live members share the traffic."""

    def followed_by(self, more: "_Steps") -> "_Steps":
        joined: list[Any] = [np.concatenate(parts) for parts in zip(self, more, strict=True)]
        return _Steps(*joined)


class _Index:
    """Finds the places at which keys stand in an array."""

    def __init__(self, keys: Ints, size: int) -> None:
        self._places, self._count = np.argsort(keys, kind="stable"), np.bincount(keys, minlength=size)
        self._first = np.cumsum(self._count) - self._count

    def find(self, keys: Ints) -> tuple[Ints, Ints]:
        """For each match: which of `keys` it is, and its place."""
        count = self._count[keys]
        which = np.repeat(np.arange(len(keys)), count)
        offset = self._first[keys] - np.cumsum(count) + count
        return which, self._places[offset[which] + np.arange(len(which))]


class Choices:
    """The backups that routers choose while some links sleep. They do not depend on the traffic."""

    def __init__(self, topology: Topology, asleep: LinkSet) -> None:
        self.asleep = asleep
        self._plan = Plan(topology, asleep, None, False, ShortestPaths(topology, asleep))
        self._chosen: dict[int, dict[int, Backup]] = {}

    def of(self, router: int, budget: Budget) -> dict[int, Backup]:
        """By target."""
        if router not in self._chosen:
            topology = self._plan.topology
            budget.spend((_CHOICE + _CHOICE_PER_ARC * len(topology.arcs)) * len(topology.leaving[router]))
            chosen = backups(self._plan, router).items()
            self._chosen[router] = {target: backup for backup, targets in chosen for target in members(targets)}
        return self._chosen[router]


class OnBackups:
    def __init__(self, awake: Awake, choices: Choices, demands: Floats, budget: Budget) -> None:
        self.choices, self.asleep, self._bundles, self._budget = choices, choices.asleep, awake.bundles, budget
        self._topology = topology = awake.topology
        awake.move(self.asleep)
        self._hops = hops = Hops.of(topology, awake.next_hops())
        self._by_arc, self._by_cell = _Index(hops.arc, len(topology.arcs)), _Index(hops.here, hops.cells)
        self._load, self._passing = awake.load(), [hops.passing(demand) for demand in demands]
        self._targets = demands.shape[2]
        budget.spend(_CELL * hops.cells * len(demands))

    def after(self, failures: Sequence[Failure]) -> Iterator[Floats]:
        """For each failure, Mbit/s by [matrix, arc]."""
        for start in range(0, len(failures), _FAILURES_PER_BATCH):
            batch = failures[start : start + _FAILURES_PER_BATCH]
            self._budget.spend(_STEP * len(self._load))
            shares = np.array([self._topology.arc_shares(self.asleep | failure.links) for failure in batch])
            yield from self._load + self._changes(shares, self._lost_uplinks(batch))

    def _lost_uplinks(self, failures: Sequence[Failure]) -> Ints:
        """The cases in which an exit has lost its way out."""
        target, cells = self._topology.exit, self._hops.cells
        if target is None or target >= self._targets:
            return np.zeros(0, dtype=np.intp)
        cell_of = {router: router * self._targets + target for router in self._topology.targets[target]}
        cases = [number * cells + cell_of[each.exit] for number, each in enumerate(failures) if each.exit in cell_of]
        return np.array(cases, dtype=np.intp)

    def _changes(self, shares: Floats, lost_uplinks: Ints) -> Floats:
        """By [failure, matrix, arc], given each arc's share of its link after each failure.

        A case is a cell that has lost a next hop or its uplink, under one failure.
        It is numbered `failure * cells + cell`.
        """
        hops, arcs = self._hops, len(self._topology.arcs)
        failure, lost = np.nonzero(shares == 0)
        which, step = self._by_arc.find(lost)
        cases = np.union1d(failure[which] * hops.cells + hops.here[step], lost_uplinks)
        # The steps of the cases are appended to the old ones, as if from further cells.
        repairs = self._repairs(cases, shares > 0)
        usual = _Steps(hops.here, hops.there, hops.share, hops.arc)
        steps = usual.followed_by(repairs._replace(here=hops.cells + repairs.here))
        index = _Index(steps.here, hops.cells + len(cases))
        changes = np.zeros((len(shares), len(self._load), arcs + len(self._bundles.merged.arcs)))
        for matrix, passing in enumerate(self._passing):
            self._follow(steps, index, cases, passing, changes[:, matrix])
        return changes[..., :arcs] + changes[..., arcs + self._bundles.arc_of] * shares[:, None]

    def _follow(self, steps: _Steps, index: _Index, cases: Ints, passing: Floats, change: Floats) -> None:
        """Adds to `change[failure, slot]`."""
        cells = self._hops.cells
        failure, cell = np.divmod(cases, cells)
        at = np.concatenate([cells + np.arange(len(cases)), cell])
        failure, rate = np.tile(failure, 2), np.concatenate([passing[cell], -passing[cell]])
        for _ in range(max(TTL, len(self._topology.routers))):
            moving = np.abs(rate) > _ROUNDING
            if not moving.any():
                return
            which, step = index.find(at[moving])
            failure, sent = failure[moving][which], rate[moving][which] * steps.share[step]
            np.add.at(change, (failure, steps.slot[step]), sent)
            self._budget.spend(_CELL * len(step))

            goes_on = steps.there[step] != _NOWHERE
            reached, place = np.unique((failure * cells + steps.there[step])[goes_on], return_inverse=True)
            rate = np.bincount(place, sent[goes_on]).astype(float)
            failure, cell = np.divmod(reached, cells)
            case = np.searchsorted(cases, reached).clip(max=len(cases) - 1)
            at = np.where(cases[case] == reached, cells + case, cell)

    def _repairs(self, cases: Ints, is_up: Bools) -> _Steps:
        """The steps from each case. `is_up` is by [failure, arc]."""
        hops = self._hops
        failure, cell = np.divmod(cases, hops.cells)
        case, step = self._by_cell.find(cell)
        is_left = is_up[failure[case], hops.arc[step]]
        case, step = case[is_left], step[is_left]
        left = np.bincount(case, hops.share[step], len(cases))
        over_the_rest = _Steps(case, hops.there[step], hops.share[step] / left[case], hops.arc[step])
        stranded = np.flatnonzero(left == 0)
        over_backups = self._backup_steps(failure[stranded], cell[stranded], is_up)
        return over_the_rest.followed_by(over_backups._replace(here=stranded[over_backups.here]))

    def _backup_steps(self, failures: Ints, cells: Ints, is_up: Bools) -> _Steps:
        """`here` is a place in `cells`. A backup has no backup, so it drops its traffic at a lost link."""
        topology, arc_of = self._topology, self._bundles.arc_of
        routers, targets = np.divmod(cells, self._targets)
        routes = zip(routers.tolist(), targets.tolist(), strict=True)
        chosen = [self.choices.of(router, self._budget).get(target, _NO_BACKUP) for router, target in routes]
        length = np.array([len(backup.arcs) for backup in chosen], dtype=np.intp)
        arc = np.array([arc for backup in chosen for arc in backup.arcs], dtype=np.intp)
        here = np.repeat(np.arange(len(chosen)), length)
        end = np.cumsum(length)[here]
        is_tunnel = np.array([backup.is_tunnel for backup in chosen], dtype=bool)[here]
        slot = np.where(is_tunnel, len(topology.arcs) + arc_of[arc], arc)

        has_member_up = np.zeros((len(is_up), len(self._bundles.merged.arcs)), dtype=bool)
        up_in, up_arc = np.nonzero(is_up)
        has_member_up[up_in, arc_of[up_arc]] = True
        is_slot_up = np.hstack([is_up, has_member_up])
        lost_so_far = np.append(0, np.cumsum(~is_slot_up[failures[here], slot]))
        is_taken = lost_so_far[1:] == lost_so_far[end - length[here]]
        is_last = np.arange(len(arc)) == end - 1
        there = np.where(is_last, topology.head[arc] * self._targets + targets[here], _NOWHERE)
        return _Steps(here[is_taken], there[is_taken], np.ones(is_taken.sum()), slot[is_taken])
