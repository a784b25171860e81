"""Judges each state that a back end reports, at a cost in proportion to what has changed."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, label_prefixes, live_hops, prefixes_through
from lab.model.result import Rule
from lab.safety.changes import Changes, ChangeTracker
from lab.safety.ledger import Ledger
from lab.safety.sleeping import SleepRules, split_by_sleep
from lab.safety.walk import SOUND, Paths, Verdict
from routerd.model.config import Timers
from routerd.model.events import PortStatus


class Monitor:
    """Starts from a state in which every destination is sound. That state's time is time 0."""

    def __init__(self, wiring: Wiring, state: Snapshot, timers: Timers, ledger: Ledger, exact: bool) -> None:
        self._wiring = wiring
        self._ledger = ledger
        self._origin = state.time
        self._tracker = ChangeTracker(wiring, state)
        self.state = self._tracker.state
        self.paths = Paths(wiring, state)
        self.sleeping = SleepRules(wiring, state, timers, ledger, exact)
        self.changes = self.sleeps = self.wakes = 0
        self.changed_at = 0.0
        self.listeners: list[Callable[[float, Changes], None]] = []
        """Each hears of every change, with its time, once it has been judged."""
        self.is_rewired = False
        self.asleep_history = [(0.0, self._asleep())]
        """The links asleep, from each time on."""
        self.touched: set[int] = set()
        """Routers whose routes or ports have changed since the set was last emptied."""
        self._label_users: defaultdict[str, set[tuple[int, str]]] = defaultdict(set)
        for tables in (state.routes, state.ingress):
            for router, table in enumerate(tables):
                for prefix, route in table.items():
                    for label in label_prefixes(route):
                        self._label_users[label].add((router, prefix))

    def rewire(self) -> None:
        """The wiring has changed. Every destination is examined anew in the next state, the first that is of it."""
        self._tracker.grow()
        self.paths.rewire(self.state)
        self.is_rewired = True

    def observe(self, snapshot: Snapshot, prefixes: Mapping[int, Collection[str]] | None) -> None:
        changes = self._tracker.update(snapshot, prefixes)
        time = round(snapshot.time - self._origin, 6)
        self.sleeping.observe(self.state, time, changes)
        is_rewired, self.is_rewired = self.is_rewired, False
        if not (any(changes) or is_rewired):
            return
        self.changes, self.changed_at = self.changes + 1, time
        self._count_sleeps(time, changes)
        suspects: dict[int, set[int] | None] = dict(self._suspects(changes))
        owes_others = (changes.links or changes.daemons or changes.exits) and self.paths.read_links(self.state)
        if owes_others or is_rewired or changes.exits:
            suspects = dict.fromkeys(self._wiring.sites)
        for destination, routers in suspects.items():
            before = self.paths.unsound.get(destination, SOUND)
            if (verdict := self.paths.examine(self.state, destination, routers)) != before:
                self._ledger.set_loop(time, destination, verdict.loop and verdict.loop.routers)
                if before == SOUND:
                    self._accuse("S1", time, destination, verdict)
        self._ledger.set_failing(time, not self.paths.delivers)
        for listener in self.listeners:
            listener(time, changes)

    def judge_recovery(self, time: float) -> None:
        """S4, and with it S2, as a recovery window closes."""
        for destination in sorted(self.paths.unsound):
            self._accuse("S4", time, destination, self.paths.examine(self.state, destination))
        if pair := split_by_sleep(self._wiring, self.state):
            first, second = self._ledger.names(pair)
            message = f"after the recovery window the awake links do not connect {first} and {second}"
            self._ledger.accuse("S4", time, pair, message, key=pair, always=True)

    def _suspects(self, changes: Changes) -> dict[int, set[int]]:
        """For each destination, the routers whose way to it may have changed."""
        entries = [(change.router, change.prefix) for change in changes.routes]
        for change in changes.routes:
            self.touched.add(change.router)
            for label in label_prefixes(change.old):
                self._label_users[label].discard((change.router, change.prefix))
            for label in label_prefixes(change.new):
                self._label_users[label].add((change.router, change.prefix))
        for link, _ in changes.links:
            for router, port in self._wiring.ends[2 * link : 2 * link + 2]:
                self.touched.add(router)
                entries += [(router, prefix) for prefix in prefixes_through(self.state, router, port)]
        self.touched.update(changes.daemons)
        suspects = defaultdict(set)
        labels = set()
        for router, prefix in entries:  # it grows: a bypass may carry an explicit path, which carries destinations
            if prefix in self._wiring.owner:
                for destination in self._wiring.destinations_under(self.state, router, prefix):
                    suspects[destination].add(router)
            elif prefix not in labels:
                labels.add(prefix)
                entries += [user for user in sorted(self._label_users.get(prefix, ())) if self._is_wrapping(*user)]
        return suspects

    def _asleep(self) -> tuple[int, ...]:
        return tuple(link for link in self._wiring.links if self._wiring.asleep(self.state, link))

    def _is_wrapping(self, router: int, prefix: str) -> bool:
        """False where the only tunnel is a bypass that stands by."""
        state = self.state
        hops = live_hops(state.routes[router].get(prefix), state.ports[router])
        return prefix in state.ingress[router] or any(hop.label for hop in hops)

    def _count_sleeps(self, time: float, changes: Changes) -> None:
        if changes.links and (now_asleep := self._asleep()) != self.asleep_history[-1][1]:
            self.asleep_history.append((time, now_asleep))
        for link, old in changes.links:
            asleep = self._wiring.asleep(self.state, link)
            disabled = PortStatus.DISABLED in self._wiring.statuses(self.state, link)
            if asleep != (old == (PortStatus.ASLEEP, PortStatus.ASLEEP)) and not disabled:
                self.sleeps += asleep
                self.wakes += not asleep
                kind, verb = ("asleep", "sleeps") if asleep else ("awake", "wakes")
                self._ledger.note(time, kind, f"{self._wiring.network.link_name(link)} {verb}", [link])

    def _accuse(self, rule: Rule, time: float, destination: int, verdict: Verdict) -> None:
        if (defect := verdict.loop or verdict.hole) is None:
            return
        target, way = self._wiring.network.target_name(destination), self._ledger.names(defect.routers)
        if verdict.loop:
            message, key = f"traffic for {target} loops: {' → '.join([*way, way[0]])}", frozenset(defect.routers)
        else:
            message, key = f"traffic for {target} is lost at {way[-1]}", frozenset(defect.routers[-1:])
            message += f", by way of {' → '.join(way)}" if len(way) > 1 else ""
        message = f"IPv6 {message}" if defect.ipv6 else message
        if rule == "S4":
            message = f"after the recovery window {message}"
        self._ledger.accuse(rule, time, defect.routers, message, key=key, always=rule == "S4" or self._ledger.protected)
