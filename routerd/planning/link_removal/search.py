"""Greedy passes and local search over sets of sleeping links."""

import random
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

from routerd.model.budget import Budget
from routerd.planning.bridges import bridges
from routerd.planning.bundles import FEWEST
from routerd.planning.cards import Cards
from routerd.planning.failures import Failures
from routerd.planning.link_removal.structure import WALK, Refusal, Structure
from routerd.routing.topology import Floats, LinkSet, Topology

_BYSTANDERS = 12
"""After a swap, this many links away from it are tried as well."""
_LEAP_EVERY = 4
_SETBACK = 0.1
"""How often the search goes on from a set that is one link worse than the best."""

OUT_OF_TIME = Refusal("time_limit", "the search ran out of time before it came to this link")


class Search:
    """Every set that it returns is connected and has passed `check` and `confirm`, however early the budget ran out."""

    def __init__(
        self,
        topology: Topology,
        check: Callable[[LinkSet], Refusal | None],
        load: Floats,
        budget: Budget,
        failures: Failures | None = None,
        seed: int = 0,
        confirm: Callable[[LinkSet], Refusal | None] = lambda _: None,
    ) -> None:
        """`load` is what each arc carries with all links awake, which must pass the check. None of the `failures` may
        split the network.

        `confirm` is for rules too dear to try on every set. Once it has refused a set, `check` must apply the rule
        that was broken: these are lazy constraints, as in branch and cut.
        """
        self.topology, self.cards = topology, Cards(topology)
        self.ceiling = self.cards.ceiling(protect=failures is not None)
        self.reserve = 0.0
        """The part of the budget that the search must leave."""
        self.cut_short = False
        self.has_learned = False
        """Whether `confirm` has made `check` stricter, so that the next search will fare better."""
        self.pinned: LinkSet = frozenset()
        """Sleeping links that may be woken to keep a guarantee, but not to save more."""
        self._check, self._confirm, self._budget = check, confirm, budget
        self._structure = Structure(failures or Failures(topology, []), budget)
        self._load: list[float] = (load[0::2] + load[1::2]).tolist()
        self._ends = list(zip(topology.tail[0::2].tolist(), topology.head[0::2].tolist(), strict=True))
        self._verdicts: dict[int, Refusal | None] = {0: None}
        self._confirmed: set[LinkSet] = {frozenset()}
        self._wholes = [*self.cards.worth_emptying(), *topology.bundles]
        """Links that may be worth more asleep together than one by one."""
        self._random = random.Random(seed)

    def has_time(self) -> bool:
        left = self._budget.remaining > self.reserve
        self.cut_short |= not left
        return left

    def allows(self, asleep: LinkSet) -> bool:
        return not self._structure.objection(asleep) and not self._final_verdict(asleep)

    def excuse(self, asleep: LinkSet) -> None:
        """Allow a set that the caller has judged by milder rules."""
        self._confirmed.add(asleep)
        self._verdicts[_key(asleep)] = None

    def explain(self, asleep: LinkSet) -> tuple[LinkSet, dict[int, Refusal]]:
        """Add whatever can still sleep, and say why each of the other links cannot."""
        refusals = {}
        for link in self._hungriest_first():
            if link not in asleep:
                trial, refusal = self._structure.adding(asleep, link), self._structure.objection_to_adding(asleep, link)
                refusal = refusal or (self._final_verdict(trial) if self.has_time() else OUT_OF_TIME)
                if not refusal:
                    return self.explain(self.thin(trial, self._hungriest_first()))
                refusals[link] = refusal
        return asleep, refusals

    def afresh(self) -> LinkSet:
        """The best of some greedy passes: hungriest link first, lightest link first, and whole line cards first."""
        hungriest = self.thin(frozenset(), self._hungriest_first())
        if self.is_unbeatable(hungriest):
            return hungriest
        passes = [hungriest, self.thin(frozenset(), self._lightest_first())]
        if emptied := self._empty_cards():
            passes.append(self.thin(emptied, self._hungriest_first()))
        return max(passes, key=self.cards.saved)

    def resume(self, running: LinkSet) -> LinkSet:
        """As much of the running set as is still allowed, and whatever can sleep beside it."""
        kept = running if self.allows(running) else self.thin(frozenset(), self._one_by_one(running))
        return self.thin(kept, self._hungriest_first())

    def salvage(self, running: LinkSet) -> LinkSet:
        """As much of the running set as is still allowed, found quickly if that is nearly all."""
        if self.allows(running):
            return running
        return self.thin(frozenset(), self._one_by_one(running), len(running))

    def better(self, best: LinkSet, rival: LinkSet) -> LinkSet:
        return max(best, rival, key=self.cards.saved) if best & self.pinned <= rival else best

    def is_unbeatable(self, asleep: LinkSet) -> bool:
        return self.cards.saved(asleep) >= self.ceiling - 1e-5

    def thin(self, asleep: LinkSet, order: Sequence[int], batch: int = 0) -> LinkSet:
        """One greedy pass from an allowed set. If its end is not confirmed, it goes on from where it went wrong."""
        while self._final_verdict(trial := self._thin(asleep, order, batch)):
            added = [link for link in order if link in trial - asleep]
            while self._final_verdict(self._joined(asleep, added)):
                del added[self._first_refused(asleep, added) :]
            asleep = self._joined(asleep, added)
            order = order[order.index(added[-1]) :] if added else order
        return trial

    def _one_by_one(self, running: LinkSet) -> list[int]:
        """A bundle that has lost a member wakes another, rather than lose its last."""
        wanted = self._structure.waking(running, set())
        return [link for link in self._hungriest_first() if link in wanted]

    def _first_refused(self, asleep: LinkSet, added: list[int]) -> int:
        """The place in `added` of a link that `check` refuses, though it allows those before it."""
        places = range(len(added))
        return bisect_left(places, True, key=lambda at: bool(self._verdict(self._joined(asleep, added[: at + 1]))))

    def _joined(self, asleep: LinkSet, links: Iterable[int]) -> LinkSet:
        return reduce(self._structure.adding, links, asleep)

    def _empty_cards(self) -> LinkSet:
        """A card saves its base watts only once all its links sleep. Those that save most for each link go first."""
        asleep: LinkSet = frozenset()
        for links in sorted(self.cards.worth_emptying(), key=lambda links: -self.cards.saved(links) / len(links)):
            trial = self._joined(asleep, sorted(links))
            if self.has_time() and self.allows(trial):
                asleep = trial
        return asleep

    def _thin(self, asleep: LinkSet, order: Iterable[int], batch: int = 0) -> LinkSet:
        """The pass under `check` alone. While link after link is allowed, it tries them in growing batches.

        `batch` is the size of the first.
        """
        pending, streak = [link for link in order if link not in asleep], 2 * batch
        while pending and self.has_time():
            trial, seen, batch = asleep, 0, 0
            while seen < len(pending) and batch < max(1, streak // 2):
                if pending[seen] not in trial and not self._structure.objection_to_adding(trial, pending[seen]):
                    trial, batch = self._structure.adding(trial, pending[seen]), batch + 1
                seen += 1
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
            trial = self._neighbor(current, idle)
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

    def _neighbor(self, asleep: LinkSet, turn: int) -> LinkSet:
        if self._wholes and turn % _LEAP_EVERY == 0:
            return self._clear(asleep, self._random.choice(self._wholes))
        if asleep <= self.pinned or turn % _LEAP_EVERY == _LEAP_EVERY - 1:
            return self._leap(asleep)
        return self._kick(asleep)

    def _clear(self, asleep: LinkSet, links: LinkSet) -> LinkSet:
        """Put a whole card or bundle to sleep. The links around it wake to take its place, if they are needed."""
        woken = (self._around(links - asleep) & asleep) - links - self.pinned
        trial = self._joined(self._structure.waking(asleep, woken), sorted(links))
        if self._structure.objection(trial) or self._verdict(trial):
            return asleep
        return self._thin(trial, self._by_worth(self._around(woken | links), trial))

    def _by_worth(self, links: set[int], asleep: LinkSet) -> list[int]:
        """The dearest first, roughly."""
        worth = self.cards.worth(asleep).tolist()
        return sorted(sorted(links), key=lambda link: -worth[link] * self._random.uniform(0.5, 1.5))

    def _kick(self, asleep: LinkSet) -> LinkSet:
        """Wake a few links, and put to sleep what they relieve: above all the links on the cycles that they close."""
        first = self._random.choice(sorted(asleep - self.pinned))
        nearby = self._around([first, *self._detour(asleep, first)]) & asleep - self.pinned
        woken = {first, *self._random.sample(sorted(nearby), min(len(nearby), self._random.randrange(3)))}
        relieved = {link for each in woken for link in self._detour(asleep, each)} | self._around(woken) - asleep
        rest = self._structure.waking(asleep, woken)
        trial = self._thin(rest, self._by_worth(relieved - woken, rest))
        if trial <= asleep:
            return asleep
        others = sorted(self._spare(trial) - woken - relieved)
        trial = self._thin(trial, [*sorted(woken), *self._random.sample(others, min(len(others), _BYSTANDERS))])
        return asleep if self._verdict(trial) else trial  # with plain IP, waking a link can overload it

    def _leap(self, asleep: LinkSet) -> LinkSet:
        """With plain IP, links may be able to sleep together though none can alone: try a few at once."""
        free = sorted(asleep - self.pinned)
        trial = self._structure.waking(
            asleep, set(self._random.sample(free, min(len(free), self._random.randrange(3))))
        )
        for _ in range(self._random.randint(2, 3)):
            spare = sorted(self._spare(trial))
            if spare and not self._structure.objection_to_adding(trial, link := self._random.choice(spare)):
                trial = self._structure.adding(trial, link)
        return asleep if self._verdict(trial) else self._thin(trial, sorted(self._around(trial ^ asleep)))

    def _spare(self, asleep: LinkSet) -> set[int]:
        """The awake links that are no bridges."""
        self._budget.spend(WALK * len(self.topology.arcs))
        return set(range(len(self._ends))) - asleep - bridges(self.topology, asleep)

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
        for bundle in self.topology.bundles:
            parallel -= set(sorted(bundle, key=by_load.index)[-FEWEST:])
        return sorted(by_load, key=lambda link: link not in parallel)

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
            self.has_learned = True
            refused = {key: verdict for key, verdict in self._verdicts.items() if verdict}
            self._verdicts = refused | dict.fromkeys(map(_key, self._confirmed)) | {_key(asleep): refusal}
        else:
            self._confirmed.add(asleep)
        return refusal


def _key(asleep: LinkSet) -> int:
    return sum(1 << link for link in asleep)
