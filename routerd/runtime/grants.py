"""Permission to sleep, for schemes that empty links without a plan for the whole network.

Two links that can each be spared may split the network together, so one router decides which idle links sleep.

1. Each router floods a note: its idle ports, and the links that it wants awake.
2. The coordinator grants the idle links that a spanning forest can do without. It moves no traffic.
3. A link sleeps while it is granted, idle and not wanted. Waking needs no permission.
4. After it takes a grant back, the coordinator makes no new one until every router has acknowledged that. So no two
   routers act on grants that conflict.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct

from routerd.model.config import Port, RouterId
from routerd.model.limits import MAX_FOLLOWED, MAX_PORTS
from routerd.planning.bundles import IS_NEEDED, IS_SPARE, bundles_of
from routerd.protocol.lsa import Count, Directive
from routerd.routing.topology import LinkId, LinkSet, Topology
from routerd.runtime.scheme import Host


class Status(Struct, frozen=True, array_like=True):
    """A router's note."""

    idle: Annotated[tuple[Port, ...], Meta(max_length=MAX_PORTS)] = ()
    wanted: tuple[tuple[RouterId, Port], ...] = ()
    obeyed: tuple[RouterId, Count] | None = None
    """The author and term of the last directive that asked for an acknowledgement, once this router acts on it."""


_ACKNOWLEDGE = b"acknowledge"
"""The payload of a directive that takes grants back, or is its author's first."""


def grantable(topology: Topology, idle: LinkSet, granted: LinkSet, off: LinkSet) -> LinkSet:
    """The idle links that a spanning forest can do without. It prefers links that are awake, and then frugal ones."""

    def reluctance(link: int) -> tuple[bool, bool, bool, float]:
        watts = sum(end.card.base_watts + end.card.port_watts for end in topology.links[link])
        return link in idle, link in granted, link in off, watts

    return idle - topology.spanning_forest(sorted(range(len(topology.links)), key=reluctance))


class Grants:
    """Call `report` when this router's own part changes, and `review` on each new plan and each flood."""

    def __init__(self, host: Host, cap: float = 1.0) -> None:
        """`cap` is on the utilization of a bundle that has members asleep."""
        self._host, self._cap = host, cap
        self._status = Status()
        self._flooded: Status | None = None
        self._due = False
        self._published: Directive | None = None
        self._waiting: LinkSet = frozenset()
        self._waiting_since = self._changed_at = host.now
        self._awaited: int | None = None
        """As the coordinator: the term that every router must acknowledge before anything more is granted."""

    def report(self, idle: Iterable[Port], wanted: Iterable[LinkId]) -> None:
        status = Status(tuple(sorted(idle)), tuple(sorted(wanted)), self._status.obeyed)
        if status != self._flooded:
            self._status = status
            self._review()
        elif self._coordinating:
            self.review()  # Time alone can make a grant due.

    def review(self) -> None:
        if not self._due:
            self._due = True
            self._host.call_at(self._host.now + self._host.config.timers.coalesce, self._review)

    def describe(self) -> dict[str, Any]:
        topology = self._host.plan.topology
        return {
            "coordinator": topology.routers[topology.number[topology.coordinator]].name,
            "granted": [topology.link_name(link) for link in sorted(self._granted())],
            "wanted": [topology.link_name(link) for link in sorted(topology.link_numbers(self._status.wanted))],
        }

    @property
    def _coordinating(self) -> bool:
        return self._host.plan.topology.coordinator == self._host.config.id

    def _granted(self) -> LinkSet:
        plan = self._host.plan
        return plan.topology.link_numbers(plan.directive.sleep if plan.directive else ())

    def _review(self) -> None:
        self._due = False
        host, plan = self._host, self._host.plan
        if plan.directive and plan.directive.payload == _ACKNOWLEDGE:
            obeyed = (plan.topology.coordinator, plan.directive.term)
            self._status = Status(self._status.idle, self._status.wanted, obeyed)
        notes = {**host.notes(Status), host.config.id: self._status}
        self._obey(notes)
        if self._status != self._flooded:
            self._flooded = self._status
            host.advertise(self._status)
        if self._coordinating:
            self._coordinate(notes)
        elif self._published:
            self._published = None
            host.publish(None)

    def _obey(self, notes: Mapping[RouterId, Status]) -> None:
        """Waking needs no permission, so a wish or traffic wakes a link before the coordinator has heard of it."""
        topology, me, granted = self._host.plan.topology, self._host.config.id, self._granted()
        wishers = {link: router for router, note in notes.items() for link in topology.link_numbers(note.wanted)}
        idle = topology.link_numbers((me, port) for port in self._status.idle)
        bundles = bundles_of(topology)
        whole = bundles.cables(bundles.down((granted & idle) - wishers.keys()))
        spare = self._spare_members() - whole

        def why(link: int) -> str:
            if link not in whole and len(bundles.siblings(link)) > 1:
                return IS_SPARE if link in spare else IS_NEEDED
            if link in wishers:
                return f"{topology.routers[topology.number[wishers[link]]].name} needs a path over it"
            if link not in idle:
                return "traffic uses it"
            if link not in granted:
                return "the coordinator does not grant its sleep"
            return "no traffic uses it, and the coordinator grants its sleep"

        self._host.allow_sleep(whole | spare, why)

    def _spare_members(self) -> LinkSet:
        """They need no grant, since their sleep splits nothing."""
        plan, bundles = self._host.plan, bundles_of(self._host.plan.topology)
        if not plan.topology.bundles:
            return frozenset()
        return bundles.spare(bundles.pooled(self._host.loads()), self._cap, plan.avoided)

    def _coordinate(self, notes: Mapping[RouterId, Status]) -> None:
        plan = self._host.plan
        if self._published is None:
            if self._host.calm:
                self._publish(frozenset(), notes, "a new coordinator settles the grants of the last", acknowledge=True)
            return
        granted = plan.topology.link_numbers(self._published.sleep)
        bundles = bundles_of(plan.topology)
        idle, off = bundles.down(_idle_links(plan.topology, notes)), bundles.down(plan.avoided)
        best = bundles.cables(grantable(bundles.merged, idle, bundles.down(granted), off))
        is_obeyed = bundles.cables(off) <= granted
        # A failed link loses its grant too, or it would bring it back when repaired.
        if granted - best or len(granted) < len(self._published.sleep):
            self._publish(granted & best, notes, "a granted link is wanted, needed or gone", acknowledge=True)
        elif self._ripe(best - granted) and self._host.calm and is_obeyed and self._acknowledged(notes):
            self._publish(best, notes, "idle links that connectivity does not need", acknowledge=False)

    def _ripe(self, links: LinkSet) -> bool:
        """Each grant costs every router a new plan, so links that fall idle one after another are granted together."""
        now, hold = self._host.now, self._host.config.timers.hold
        if not self._waiting:
            self._waiting_since = now
        if links != self._waiting:
            self._waiting, self._changed_at = links, now
        return bool(links) and (now >= self._changed_at + hold or now >= self._waiting_since + 4 * hold)

    def _acknowledged(self, notes: Mapping[RouterId, Status]) -> bool:
        """Whether no router can still be acting on a grant that was taken back."""
        if self._awaited is not None:
            receipt = (self._host.config.id, self._awaited)
            routers = self._host.plan.topology.routers
            if all(notes.get(node.id, Status()).obeyed == receipt for node in routers):
                self._awaited = None
        return self._awaited is None

    def _publish(self, links: LinkSet, notes: Mapping[RouterId, Status], reason: str, *, acknowledge: bool) -> None:
        topology = self._host.plan.topology
        heard = [note.obeyed[1] for note in notes.values() if note.obeyed and note.obeyed[1] <= MAX_FOLLOWED]
        term = 1 + max([self._published.term if self._published else 0, *heard])
        if acknowledge:
            self._awaited = term
        self._waiting = frozenset()
        sleep = tuple(topology.link_id(link) for link in sorted(links))
        self._published = Directive(term, sleep, _ACKNOWLEDGE if acknowledge else b"")
        self._host.publish(self._published)
        self._host.log("info", "grants.published", term=term, links=len(links), reason=reason)


def _idle_links(topology: Topology, notes: Mapping[RouterId, Status]) -> LinkSet:
    """Those that both ends call idle, and that nobody wants or holds awake."""
    ends = {(router, port) for router, note in notes.items() for port in note.idle}
    idle = frozenset(n for n, link in enumerate(topology.links) if all((end.router, end.port) in ends for end in link))
    return idle - topology.held - topology.link_numbers(link for note in notes.values() for link in note.wanted)
