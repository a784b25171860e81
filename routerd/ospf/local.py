"""This router's own ospfd: what was last read of it, and the costs that it has been told."""

from math import inf

from routerd.model.actions import ReadOspf, SetCost
from routerd.model.config import RouterConfig
from routerd.model.events import OspfLost, OspfRead, PortStatus
from routerd.model.ospf import MAX_METRIC, KernelRoutes, Lsdb, OspfInterface
from routerd.model.outbox import Outbox
from routerd.ospf.graph import OspfGraph
from routerd.sleep.link import LinkEnd

_EAGER = 0.05
"""Seconds between readings while the network waits for this router."""


class LocalOspf:
    def __init__(self, config: RouterConfig, outbox: Outbox) -> None:
        self.graph = OspfGraph(Lsdb(), config.id)
        self.interfaces: dict[str, OspfInterface] = {}
        """Of the last reading, also while ospfd does not answer."""
        self.is_lost = False
        self.trouble = ""
        self.stray: str | None = None
        """A prefix that the kernel does not route as the database has it."""
        self._own, self._timers, self._outbox = config.id, config.timers, outbox
        self._reading: OspfRead | None = None
        self._ordered = 0
        self._asked_at, self._is_asking = -inf, False
        self._stray_since = inf

    @property
    def routes(self) -> KernelRoutes:
        return self._reading.routes if self._reading else KernelRoutes()

    @property
    def is_current(self) -> bool:
        """Whether the last reading was taken after the last cost was set."""
        return not self.is_lost and self._reading is not None and self._reading.orders == self._ordered

    def on_read(self, reading: OspfRead, now: float) -> None:
        before, self._reading, self._is_asking = self._reading, reading, False
        if self.is_lost:
            self.is_lost = False
            self._outbox.log("info", "frr.back")
        self.interfaces = dict(reading.interfaces)
        if reading.lsdb != self.graph.lsdb:
            self._follow(OspfGraph(reading.lsdb, self._own))
        if before is None or (before.lsdb, before.routes) != (reading.lsdb, reading.routes):
            self.stray = self.graph.stray_route(reading.routes)
        self._judge_kernel(now)

    def on_lost(self, lost: OspfLost, now: float) -> None:
        if not self.is_lost:
            self._outbox.log("error", "frr.lost", reason=lost.reason)
        self.is_lost, self.trouble, self._is_asking, self._stray_since = True, lost.reason[:200], False, inf
        self._asked_at = now
        # The driver puts every cost back as soon as it can.
        self.interfaces = {name: each._replace(raised=None, in_use=True) for name, each in self.interfaces.items()}

    def read_soon(self) -> None:
        """Not while ospfd is lost: every router is to hear of that, however soon it is back."""
        if not self.is_lost:
            self._asked_at = -inf

    def ask_if_due(self, is_awaited: bool, now: float) -> float:
        """Returns when it is next due."""
        sample = self._timers.sample
        due = self._asked_at + (min(_EAGER, sample) if is_awaited and not self.is_lost else sample)
        if not self._is_asking and now >= due:
            self._asked_at, self._is_asking = now, True
            self._outbox.put(ReadOspf())
        return inf if self._is_asking else due

    def of(self, end: LinkEnd) -> OspfInterface | None:
        return self.interfaces.get(end.interface.name)

    def raised(self, end: LinkEnd) -> int | None:
        interface = self.of(end)
        return interface.raised if interface else None

    def operators_cost(self, interface: OspfInterface) -> int:
        """`max-metric router-lsa` changes the costs in the LSA alone."""
        return MAX_METRIC if self.graph.cost(self._own, interface.data) == MAX_METRIC else interface.cost

    def set_cost(self, name: str, cost: int | None, reason: str) -> None:
        interface = self.interfaces[name]
        self.interfaces[name] = interface._replace(raised=cost, in_use=True)
        self._ordered += 1
        self._outbox.put(SetCost(name, cost))
        event = "cost.restored" if cost is None else "cost.changed"
        fields = {"old": interface.raised or interface.cost, "new": cost or interface.cost}
        self._outbox.log("info", event, interface=name, **fields, reason=reason)
        self.read_soon()

    def is_routable(self, end: LinkEnd) -> bool:
        """A link that is in use stays so while the database catches up with its adjacency."""
        interface = self.of(end)
        if interface is None or not interface.is_adjacent or end.status is not PortStatus.UP:
            return False
        if self.graph.segment_at(self._own, interface.data):
            return False
        return end.usable or self.graph.cost(self._own, interface.data) is not None

    def why_unmanaged(self, end: LinkEnd) -> str | None:
        """For a link that routerd counts as failed, if there is more to say than that."""
        interface = self.of(end)
        if end.status is not PortStatus.UP:
            return None
        if interface is None or not interface.is_adjacent:
            return "OSPF has no adjacency over it"
        if segment := self.graph.segment_at(self._own, interface.data):
            return f"it stays awake, as more than two routers share {segment}"
        return "it stays awake, as OSPF uses it and no routerd answers over it"

    def note_down(self, end: LinkEnd) -> None:
        """The adjacency is gone, whatever the last reading says."""
        if interface := self.of(end):
            self.interfaces[end.interface.name] = interface._replace(is_adjacent=False)

    def has_settled(self, ends: list[LinkEnd]) -> bool:
        """Whether this router's costs are in the database, and its kernel forwards by that."""
        if not self.is_current or self.stray:
            return False
        interfaces = (interface for end in ends if end.usable and (interface := self.of(end)))
        return all(
            self.graph.cost(self._own, each.data) in (each.raised or each.cost, MAX_METRIC) for each in interfaces
        )

    def _follow(self, graph: OspfGraph) -> None:
        known, self.graph = {link.segment for link in self.graph.links}, graph
        for segment in sorted({link.segment for link in graph.links} - known - {""}):
            reason = f"more than two routers share {segment}, so no link sleeps whose traffic would move to it"
            self._outbox.log("info", "frr.unmodelled", reason=reason)

    def _judge_kernel(self, now: float) -> None:
        self._stray_since = min(self._stray_since, now) if self.stray else inf
        if now < self._stray_since + self._timers.recovery:
            self.trouble = ""
        elif not self.trouble:
            self.trouble = f"the kernel's route to {self.stray} does not follow the shortest paths of OSPF's database"
            self._outbox.log("warning", "frr.unmodelled", reason=self.trouble)
