"""The reasons to sleep and to wake, where OSPF makes the routes."""

from collections.abc import Sequence
from math import inf

from routerd.model.config import Port, RouterConfig
from routerd.model.ospf import DRAINED
from routerd.ospf.local import LocalOspf
from routerd.ospf.overlay import Overlay
from routerd.routing.plan import Plan
from routerd.routing.view import View
from routerd.sleep.link import LinkEnd, LinkState, Verdict
from routerd.sleep.manager import PowerManager

_IDLE_SHARE, _IDLE_PACKETS = 1e-4, 2
"""Of its capacity, and in a sample: a drained link still carries OSPF's own packets."""
_OUT_OF_TOUCH = Verdict(False, "routerd cannot reach the far router over the awake links that it manages")
_USED_AGAIN = Verdict(False, "the kernel has a route over it again")


class OspfPower(PowerManager):
    def __init__(self, config: RouterConfig, ends: list[LinkEnd], overlay: Overlay, local: LocalOspf) -> None:
        super().__init__(config, ends, overlay, self._has_routes)
        self.observes = config.observe
        self.patience = inf  # a link waits for its turn, and `CostSteps` gives up
        self._overlay, self._local = overlay, local
        self._holds: dict[Port, Verdict] = {}
        self._out_of_touch: set[Port] = set()
        self._idle: set[Port] = set()

    def follow(self, view: View, plan: Plan, now: float) -> None:
        super().follow(view, plan, now)
        arcs = (arc for arc, _ in view.topology.leaving[view.topology.number[self._own]])
        holds = ((view.topology.arcs[arc].port, self._overlay.holds.get(arc // 2)) for arc in arcs)
        self._holds = {port: Verdict(False, reason) for port, reason in holds if reason}
        members = self._overlay.members
        me = members.topology.number[self._own]
        in_touch = members.topology.reachable(me, members.off)
        leaving = members.topology.leaving[me]
        self._out_of_touch = {members.topology.arcs[arc].port for arc, far in leaving if far not in in_touch}

    def on_loads(self, load: Sequence[float], resolution: float) -> None:
        limits = (_IDLE_SHARE * end.interface.capacity + _IDLE_PACKETS * resolution for end in self.ends)
        self._idle = {port for port, limit in enumerate(limits) if load[port] <= limit}
        if any(end.state is LinkState.DRAINING for end in self.ends):
            self.mark_dirty()

    def emergency(self, port: Port, now: float) -> str | None:
        """Why the link must be back at once, at the price of a brief loop."""
        if now < self._overloaded_until:
            return self._overload.reason
        return super().verdict(port).reason if port in self._cut_off else self._overlay.trouble()

    def wish_for(self, port: Port) -> Verdict:
        """The verdict, were this router not observing."""
        end, verdict = self.ends[port], super().verdict(port)
        if port in self._cut_off:
            return verdict
        if port in self._out_of_touch:
            return _OUT_OF_TOUCH
        if end.state is LinkState.ASLEEP and end.powered and self.in_use(port):
            return _USED_AGAIN
        return self._holds.get(port, verdict)

    def verdict(self, port: Port) -> Verdict:
        verdict = self.wish_for(port)
        if self.observes and verdict.may_sleep:
            return Verdict(False, f"it would sleep, but for `observe: true`: {verdict.reason}")
        return verdict

    def why_unroutable(self, port: Port) -> str | None:
        return None if self._local.is_routable(self.ends[port]) else "OSPF has no adjacency over it"

    def drained(self, port: Port) -> bool:
        interface = self._local.of(self.ends[port])
        is_raised = interface is not None and self._local.graph.cost(self._own, interface.data) == DRAINED
        return is_raised and port in self._idle and super().drained(port)

    def _has_routes(self, port: Port) -> bool:
        interface = self._local.of(self.ends[port])
        return interface is None or interface.in_use
