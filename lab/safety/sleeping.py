"""S2 and S3: how links go to sleep and come back, and how explicit paths are taken down."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, label_prefixes
from lab.safety.changes import Changes, LinkChange, RouteChange
from lab.safety.ledger import Ledger
from routerd.model.actions import Route
from routerd.model.config import Timers
from routerd.model.events import PortStatus

_ROUNDING = 1e-6


def split_by_sleep(wiring: Wiring, state: Snapshot, paused: Collection[int] = ()) -> tuple[int, int] | None:
    """Two routers that the working links connect and the awake ones do not, if there are any.

    The awake links may lead through a paused router, which its neighbors count on until they give it up. They may also
    be ones that a planned change is adding or removing.
    """
    counted_on = replace(state, running=[running or router in paused for router, running in enumerate(state.running)])
    links = [*wiring.working(counted_on), *wiring.network.removed.links]
    awake = wiring.parts(link for link in links if wiring.passes(state, link))
    owed = wiring.parts(wiring.reliable(state))
    return next(((lowest, at) for at, lowest in enumerate(owed) if awake[at] != awake[lowest]), None)


class SleepRules:
    """With `exact`, every change is seen on its own and at its true time. Otherwise doubt favors the router."""

    def __init__(self, wiring: Wiring, state: Snapshot, timers: Timers, ledger: Ledger, exact: bool) -> None:
        self._wiring = wiring
        self._ledger = ledger
        self._exact = exact
        self._recovery = timers.recovery
        self._quiet = timers.quiet - _ROUNDING if exact else timers.quiet / 2
        self._wake = timers.wake - _ROUNDING if exact else timers.wake / 2
        self._time = 0.0
        self.paused: Collection[int] = ()
        self.uses: defaultdict[int, int] = defaultdict(int)
        """How many next hops, at either end, are on each link."""
        self._backups: defaultdict[int, int] = defaultdict(int)
        self._last_used: defaultdict[int, float] = defaultdict(lambda: -math.inf)
        self._raised: defaultdict[int, float] = defaultdict(lambda: -math.inf)
        self._half_asleep: dict[int, float] = {}
        self._label_left: dict[str, float] = {}
        for tables in (state.routes, state.ingress):
            for router, table in enumerate(tables):
                for route in table.values():
                    self._count(router, route, 1)

    def observe(self, state: Snapshot, time: float, changes: Changes) -> None:
        since, self._time = time if self._exact else self._time, time
        for link_change in changes.links:
            self._port_changed(state, link_change, since)
        # The kernel deletes the routes through an interface as it goes down, so the evidence is in the old counts.
        in_use = [link for link, _ in changes.links if self._exact and (self.uses[link] or self._backups[link])]
        for change in changes.routes:
            self._route_changed(state, change, since)
        for link, old in changes.links:
            if self._lowered(state, link, old) and not self._wiring.failed(state, link):
                self._judge_sleep(link, link in in_use)
        if (
            changes.links
            and not self._ledger.recovering(time)
            and (pair := split_by_sleep(self._wiring, state, self.paused))
        ):
            first, second = self._ledger.names(pair)
            self._ledger.accuse("S2", time, pair, f"the awake links do not connect {first} and {second}", key=pair)

    def audit(self, state: Snapshot, time: float) -> None:
        """Ends that agree go down, and come up, close together."""
        for link, since in self._half_asleep.items():
            if time - since > self._recovery and link in self._wiring.working(state):
                self._accuse(link, "has one end asleep and the other awake", time)

    def _port_changed(self, state: Snapshot, change: LinkChange, since: float) -> None:
        link, new = change.link, self._wiring.statuses(state, change.link)
        if any(was is PortStatus.ASLEEP and now is not was for was, now in zip(change.old, new, strict=True)):
            self._raised[link] = since
        if new.count(PortStatus.ASLEEP) == 1:
            self._half_asleep.setdefault(link, self._time)
        else:
            self._half_asleep.pop(link, None)

    def _lowered(self, state: Snapshot, link: int, old: tuple[PortStatus, PortStatus]) -> bool:
        new = self._wiring.statuses(state, link)
        return any(now is PortStatus.ASLEEP and now is not was for was, now in zip(old, new, strict=True))

    def _judge_sleep(self, link: int, was_in_use: bool) -> None:
        if was_in_use or self.uses[link] or self._backups[link]:
            self._accuse(link, "was set down while a route used it", self._time)
        elif (idle := self._time - self._last_used[link]) < self._quiet:
            self._accuse(link, f"was set down only {idle * 1e3:.0f} ms after its last route was removed", self._time)

    def _route_changed(self, state: Snapshot, change: RouteChange, since: float) -> None:
        router, prefix, ingress, old, new = change
        before = self._count(router, old, -1)
        for link in before:
            self._last_used[link] = since
        for link in self._count(router, new, 1):
            if link not in before and (self._time - self._raised[link] < self._wake or self._is_down(state, link)):
                self._accuse(link, "was given a route before it was awake at both ends", self._time)
        if ingress:
            self._label_left.update(dict.fromkeys(label_prefixes(old), since))
        elif new is None and (idle := self._time - self._label_left.get(prefix, -math.inf)) < self._quiet:
            (name,) = self._ledger.names([router])
            message = f"{name} removed the explicit path {prefix} only {idle * 1e3:.0f} ms after its last use"
            self._ledger.accuse("S3", self._time, [router], message, key=router)

    def _is_down(self, state: Snapshot, link: int) -> bool:
        return PortStatus.ASLEEP in self._wiring.statuses(state, link)

    def _count(self, router: int, route: Route | None, step: int) -> list[int]:
        """Add a route to the counts or take it away, and return its links. A label's own route stands for its hop."""
        if route is None:
            return []
        arcs = self._wiring.arcs[router]
        links = [arcs[hop.port] >> 1 for hop in route.hops if not hop.label]
        for link in links:
            self.uses[link] += step
        if route.backup is not None and not route.bypass:
            self._backups[arcs[route.backup] >> 1] += step
        return links

    def _accuse(self, link: int, what: str, time: float) -> None:
        network = self._wiring.network
        self._ledger.accuse(
            "S3", time, network.links[link].ends, f"{network.link_name(link)} {what}", key=("link", link)
        )
