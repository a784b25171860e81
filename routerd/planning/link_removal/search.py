"""Greedy passes and local search over sets of sleeping links."""

import random
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from routerd.model.budget import Budget
from routerd.planning.bridges import bridges
from routerd.planning.cards import Cards
from routerd.routing.topology import Floats, LinkSet, Topology

WALK = 1e-6
"""Seconds charged for each arc in a walk over the graph."""
_BYSTANDERS = 12
"""After a swap, this many links away from it are tried as well."""
_LEAP_EVERY = 4
_SETBACK = 0.1
"""How often the search goes on from a set that is one link worse than the best."""


class Refusal(NamedTuple):
    """The guarantee that a set of sleeping links would break, and how."""

    guarantee: str
    detail: str


OUT_OF_TIME = Refusal("time_limit", "the search ran out of time before it came to this link")


class Search:
    """Every set that it returns is connected and has passed `check` and `confirm`, however early the budget ran out."""

    def __init__(
        self,
        topology: Topology,
        check: Callable[[LinkSet], Refusal | None],
        load: Floats,
        budget: Budget,
        protect: bool = False,
        seed: int = 0,
        confirm: Callable[[LinkSet], Refusal | None] = lambda _: None,
    ) -> None:
        """`load` is what each arc carries with all links awake, which must pass the check.

        `confirm` is for rules too dear to try on every set. Once it has refused a set, `check` must apply the rule
        that was broken: these are lazy constraints, as in branch and cut.
        """
        self.topology, self.cards = topology, Cards(topology)
        self.ceiling = self.cards.ceiling(protect)
        self.reserve = 0.0
        """The part of the budget that the search must leave."""
        self.cut_short = False
        self.pinned: LinkSet = frozenset()
        """Sleeping links that may be woken to keep a guarantee, but not to save more."""
        self._check, self._confirm, self._budget, self._protect = check, confirm, budget, protect
        self._load: list[float] = (load[0::2] + load[1::2]).tolist()
        self._ends = list(zip(topology.tail[0::2].tolist(), topology.head[0::2].tolist(), strict=True))
        self._verdicts: dict[int, Refusal | None] = {0: None}
        self._confirmed: set[LinkSet] = {frozenset()}
        self._bridges = lru_cache(maxsize=128)(partial(_charged_bridges, topology, budget))
        self._old_bridges = bridges(topology)
        self._random = random.Random(seed)

    def has_time(self) -> bool:
        left = self._budget.remaining > self.reserve
        self.cut_short |= not left
        return left

    def allows(self, asleep: LinkSet) -> bool:
        return is_sound(self.topology, asleep, self._protect) and not self._final_verdict(asleep)

    def excuse(self, asleep: LinkSet) -> None:
        """Allow a set that the caller has judged by milder rules."""
        self._confirmed.add(asleep)
        self._verdicts[_key(asleep)] = None

    def explain(self, asleep: LinkSet) -> tuple[LinkSet, dict[int, Refusal]]:
        """Add whatever can still sleep, and say why each of the other links cannot."""
        refusals = {}
        for link in self._hungriest_first():
            if link not in asleep:
                refusal = self._structural_refusal(asleep, link)
                refusal = refusal or (self._final_verdict(asleep | {link}) if self.has_time() else OUT_OF_TIME)
                if not refusal:
                    return self.explain(self.thin(asleep | {link}, self._hungriest_first()))
                refusals[link] = refusal
        return asleep, refusals

    def afresh(self) -> LinkSet:
        """The better of two greedy passes: hungriest link first, and lightest link first."""
        hungriest = self.thin(frozenset(), self._hungriest_first())
        if self.is_unbeatable(hungriest):
            return hungriest
        return max(hungriest, self.thin(frozenset(), self._lightest_first()), key=self.cards.saved)

    def resume(self, running: LinkSet) -> LinkSet:
        """As much of the running set as is still allowed, and whatever can sleep beside it."""
        order = self._hungriest_first()
        kept = running if self.allows(running) else self.thin(frozenset(), [link for link in order if link in running])
        return self.thin(kept, order)

    def salvage(self, running: LinkSet) -> LinkSet:
        """As much of the running set as is still allowed, found quickly if that is nearly all."""
        if self.allows(running):
            return running
        return self.thin(frozenset(), [link for link in self._hungriest_first() if link in running], len(running))

    def better(self, best: LinkSet, rival: LinkSet) -> LinkSet:
        return max(best, rival, key=self.cards.saved) if best & self.pinned <= rival else best

    def is_unbeatable(self, asleep: LinkSet) -> bool:
        return self.cards.saved(asleep) >= self.ceiling - 1e-5

    def thin(self, asleep: LinkSet, order: Sequence[int], batch: int = 0) -> LinkSet:
        """One greedy pass from an allowed set. If its end is not confirmed, it goes on from where it went wrong."""
        while self._final_verdict(trial := self._thin(asleep, order, batch)):
            added = [link for link in order if link in trial - asleep]
            while self._final_verdict(asleep.union(added)):
                del added[self._first_refused(asleep, added) :]
            asleep = asleep.union(added)
            order = order[order.index(added[-1]) :] if added else order
        return trial

    def _first_refused(self, asleep: LinkSet, added: list[int]) -> int:
        """The place in `added` of a link that `check` refuses, though it allows those before it."""
        return bisect_left(range(len(added)), True, key=lambda at: bool(self._verdict(asleep.union(added[: at + 1]))))

    def _thin(self, asleep: LinkSet, order: Iterable[int], batch: int = 0) -> LinkSet:
        """The pass under `check` alone. While link after link is allowed, it tries them in growing batches.

        `batch` is the size of the first.
        """
        pending, streak = [link for link in order if link not in asleep], 2 * batch
        while pending and self.has_time():
            trial, seen = asleep, 0
            while seen < len(pending) and len(trial) - len(asleep) < max(1, streak // 2):
                if not self._structural_refusal(trial, pending[seen]):
                    trial |= {pending[seen]}
                seen += 1
            batch = len(trial) - len(asleep)
            if not batch or not self._verdict(trial):
                asleep, pending, streak = trial, pending[seen:], streak + batch
            elif batch == 1:
                pending, streak = pending[seen:], 0
            else:
                streak = batch
        return asleep

    def improve(self, asleep: LinkSet, patience: int) -> LinkSet:
        """Iterated local search, until `patience` rounds for each sleeping link, or for ten, have brought nothing."""
        best = current = asleep
        record = level = self.cards.saved(asleep)
        setback = float(self.cards.worth().max(initial=0))
        idle = 0
        while idle < patience * max(len(best - self.pinned), 10) and record < self.ceiling - 1e-5 and self.has_time():
            leap = current <= self.pinned or idle % _LEAP_EVERY == _LEAP_EVERY - 1
            trial = self._leap(current) if leap else self._kick(current)
            saved, idle = self.cards.saved(trial), idle + 1
            if saved > record and self._final_verdict(trial):
                trial, saved, level = best, record, record
            elif saved > record:
                best, record, idle = trial, saved, 0
            if saved >= level or (trial and saved >= record - setback and self._random.random() < _SETBACK):
                current, level = trial, saved
        return best

    def nearest(self, asleep: LinkSet, running: LinkSet) -> LinkSet:
        """Undo each difference from the running set that saves nothing."""
        for woken in sorted(running - asleep):
            for slept in sorted(asleep - running):
                trial = asleep - {slept} | {woken}
                if not self.has_time():
                    return asleep
                if self.cards.saved(trial) >= self.cards.saved(asleep) and self.allows(trial):
                    asleep = trial
                    break
        return asleep

    def straighten(self, asleep: LinkSet, running: LinkSet, length: Callable[[LinkSet], float]) -> LinkSet:
        """Swap links that are new to sleep for others that save as much, while that shortens the paths."""
        shortest, pending = length(asleep), sorted(asleep - running)
        while pending and self.has_time():
            woken = pending.pop()
            saved, rest = self.cards.saved(asleep), asleep - {woken}
            for slept in self._detour(asleep, woken):
                trial = rest | {slept}
                if self.cards.saved(trial) >= saved and length(trial) < shortest * (1 - 1e-6) and self.allows(trial):
                    asleep, shortest = trial, length(trial)
                    pending.insert(0, slept)
                    break
        return asleep

    def _kick(self, asleep: LinkSet) -> LinkSet:
        """Wake a few links, and put to sleep what they relieve: above all the links on the cycles that they close."""
        first = self._random.choice(sorted(asleep - self.pinned))
        nearby = self._around([first, *self._detour(asleep, first)]) & asleep - self.pinned
        woken = {first, *self._random.sample(sorted(nearby), min(len(nearby), self._random.randrange(3)))}
        relieved = {link for each in woken for link in self._detour(asleep, each)} | self._around(woken) - asleep
        worth = self.cards.worth(asleep - woken).tolist()
        order = sorted(sorted(relieved), key=lambda link: -worth[link] * self._random.uniform(0.5, 1.5))
        trial = self._thin(asleep - woken, order)
        if trial <= asleep:
            return asleep
        others = sorted(set(range(len(self._ends))) - trial - self._bridges(trial) - woken - relieved)
        trial = self._thin(trial, [*sorted(woken), *self._random.sample(others, min(len(others), _BYSTANDERS))])
        return asleep if self._verdict(trial) else trial  # with plain IP, waking a link can overload it

    def _leap(self, asleep: LinkSet) -> LinkSet:
        """With plain IP, links may be able to sleep together though none can alone: try a few at once."""
        free = sorted(asleep - self.pinned)
        trial = asleep - set(self._random.sample(free, min(len(free), self._random.randrange(3))))
        for _ in range(self._random.randint(2, 3)):
            spare = sorted(set(range(len(self._ends))) - trial - self._bridges(trial))
            if spare and not self._structural_refusal(trial, link := self._random.choice(spare)):
                trial |= {link}
        return asleep if self._verdict(trial) else self._thin(trial, sorted(self._around(trial ^ asleep)))

    def _around(self, links: Iterable[int]) -> set[int]:
        return {arc // 2 for link in links for end in self._ends[link] for arc, _ in self.topology.leaving[end]}

    def _detour(self, asleep: LinkSet, link: int) -> list[int]:
        """The fewest awake links that join a sleeping link's ends."""
        self._budget.spend(WALK * len(self.topology.arcs))
        start, goal = self._ends[link]
        path: dict[int, list[int]] = {start: []}
        queue = deque([start])
        while goal not in path:
            router = queue.popleft()
            for arc, neighbor in self.topology.leaving[router]:
                if neighbor not in path and arc // 2 not in asleep:
                    path[neighbor] = [*path[router], arc // 2]
                    queue.append(neighbor)
        return path[goal]

    def _hungriest_first(self) -> Sequence[int]:
        worth = self.cards.worth().tolist()
        return sorted(self._lightest_first(), key=lambda link: -worth[link])

    def _lightest_first(self) -> Sequence[int]:
        """All but the busiest of parallel links come before the rest, since their sleep lengthens no path."""
        by_load = sorted(range(len(self._ends)), key=self._load.__getitem__)
        left = Counter(frozenset(ends) for ends in self._ends)
        parallel = set()
        for link in by_load:
            left[frozenset(self._ends[link])] -= 1
            if left[frozenset(self._ends[link])]:
                parallel.add(link)
        return sorted(by_load, key=lambda link: link not in parallel)

    def _structural_refusal(self, asleep: LinkSet, link: int) -> Refusal | None:
        if link in self._bridges(asleep):
            return Refusal("connectivity", "no other awake path joins its ends")
        if self._protect and (exposed := self._bridges(asleep | {link}) - self._old_bridges):
            return Refusal("protect", f"{self.topology.link_name(min(exposed))} would be a single point of failure")
        return None

    def _verdict(self, asleep: LinkSet) -> Refusal | None:
        key = _key(asleep)
        if key not in self._verdicts:
            self._verdicts[key] = self._check(asleep)
        return self._verdicts[key]

    def _final_verdict(self, asleep: LinkSet) -> Refusal | None:
        if asleep in self._confirmed:
            return None
        if refusal := self._verdict(asleep):
            return refusal
        if refusal := self._confirm(asleep):
            # `check` is stricter from now on, so only its refusals still stand.
            refused = {key: verdict for key, verdict in self._verdicts.items() if verdict}
            self._verdicts = refused | dict.fromkeys(map(_key, self._confirmed)) | {_key(asleep): refusal}
        else:
            self._confirmed.add(asleep)
        return refusal


def is_sound(topology: Topology, asleep: LinkSet, protect: bool) -> bool:
    """Whether the awake links join all that the topology does and, with `protect`, have no bridge that it lacks."""
    forest = topology.spanning_forest([*(link for link in range(len(topology.links)) if link not in asleep), *asleep])
    return not forest & asleep and not (protect and bridges(topology, asleep) - bridges(topology))


def _key(asleep: LinkSet) -> int:
    return sum(1 << link for link in asleep)


def _charged_bridges(topology: Topology, budget: Budget, asleep: LinkSet) -> LinkSet:
    budget.spend(WALK * len(topology.arcs))
    return bridges(topology, asleep)
