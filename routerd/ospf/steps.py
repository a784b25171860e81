"""Takes this router's ends of links through their costs: up before a sleep, and down after it.

    awake ─▶ cost raised in steps ─▶ no route left ─▶ port down, and the operator's cost back
    awake ◀─ cost lowered in steps ◀─ OSPF adjacency ◀─ port up ◀─ cost `DRAINED`

So a sleeping link has the operator's cost, and a configuration that is saved meanwhile holds nothing of ours.
"""

from math import inf

from routerd.model.actions import Action, SetInterface, SetPower
from routerd.model.config import Port, RouterConfig
from routerd.model.ospf import DRAINED, OspfInterface
from routerd.model.outbox import Outbox
from routerd.ospf.graph import OspfGraph
from routerd.ospf.holds import blind_detour
from routerd.ospf.local import LocalOspf
from routerd.ospf.overlay import Overlay
from routerd.ospf.power import OspfPower
from routerd.ospf.turns import Turn, digest_of, draining, whose_turn
from routerd.routing.topology import LinkSet
from routerd.routing.view import View
from routerd.sleep.link import LinkEnd, LinkState

_RETRY = 20
"""Recovery windows for which a link stays awake after its drain has failed."""


class CostSteps:
    def __init__(self, config: RouterConfig, overlay: Overlay, local: LocalOspf, power: OspfPower, outbox: Outbox):
        self.turn: Turn | None = None
        self.confirmed = b""
        self.is_awaited = False
        """Whether the next step may be waiting for this router's next reading."""
        self.deadline = inf
        self._own, self._timers, self._outbox = config.id, config.timers, outbox
        self._overlay, self._local, self._power = overlay, local, power
        self._failed: dict[Port, tuple[str, float]] = {}
        """Why a drain was given up, and when it may be tried again."""
        self._waiting_for_cost: set[Port] = set()
        """Ports that are to be set up."""
        self._digest, self._progressed_at = b"", -inf
        self._graph: OspfGraph | None = None
        self._outsiders_routes: object = None
        self._outsiders_settle_at = -inf

    def hold(self, port: Port, now: float) -> str:
        reason, until = self._failed.get(port, ("", -inf))
        return reason if now < until else ""

    def screen(self, actions: list[Action]) -> list[Action]:
        """A port is set up only once its cost is raised, or OSPF would take it into use in one jump."""
        passed = []
        for action in actions:
            if isinstance(action, SetPower) and action.awake:
                self._waiting_for_cost.add(action.port)
            else:
                passed.append(action)
        return passed

    def release(self, actions: list[Action]) -> list[Action]:
        """A port that a reload takes out cannot wait for its cost."""
        passed: list[Action] = []
        for action in actions:
            if isinstance(action, SetInterface) and action.interface is None and action.port in self._waiting_for_cost:
                self._waiting_for_cost.remove(action.port)
                passed.append(SetPower(action.port, awake=True))
            passed.append(action)
        return passed

    def advance(self, view: View, avoided: LinkSet, now: float) -> None:
        local, overlay = self._local, self._overlay
        for end in self._power.ends:
            self._tend(end, now)
        turn = self.turn = whose_turn(overlay, view, avoided)
        leaving = draining(view, avoided)
        self._power.is_rerouting = bool(turn or leaving or view.waking)
        digest = digest_of(turn, view, overlay, local.graph) if turn else b""
        is_paused = bool(turn and turn.is_raising and not self._power.may_begin())
        if digest != self._digest or is_paused or not (turn or leaving):
            self._digest, self._progressed_at = digest, now
        self._follow_outsiders(now)
        self.confirmed = digest if local.has_settled(self._power.ends) else b""
        others = {router: overlay.report(router).confirmed for router in overlay.member_ids - {self._own}}
        is_behind = not self.confirmed or any(theirs not in (b"", digest) for theirs in others.values())
        self.is_awaited = turn is not None and is_behind
        silent = [router for router, theirs in others.items() if theirs != digest]
        if turn and self.confirmed and not silent and not is_paused and now >= self._outsiders_settle_at:
            self._step(turn, view, now)
        overdue_at = self._progressed_at + self._timers.recovery
        if now >= overdue_at:
            self._progressed_at = now
            self._give_up(view, turn, leaving, [*silent, self._own] if turn else [], now)
        self.deadline = min((time for time in (overdue_at, self._outsiders_settle_at) if time > now), default=inf)

    def _tend(self, end: LinkEnd, now: float) -> None:
        """The changes that take no turn."""
        local, name = self._local, end.interface.name
        interface, is_waking = local.of(end), end.port in self._waiting_for_cost
        emergency = self._power.emergency(end.port, now) or (local.is_lost and local.trouble)
        if emergency and end.powered and (is_waking or local.raised(end)):
            self._rush(end, emergency)
        elif is_waking and interface and end.state is LinkState.WAKING and _may_raise(interface):
            if interface.raised != DRAINED and local.is_current:
                local.set_cost(name, DRAINED, "the link is about to wake")
            elif local.is_current:
                self._set_up(end.port)
        elif is_waking:
            self._set_up(end.port)
        elif interface and interface.raised and end.state is LinkState.FAILED:
            local.set_cost(name, None, "the link has failed")
        elif interface and interface.raised and not (end.powered or interface.is_up):
            local.set_cost(name, None, "the link sleeps")

    def _set_up(self, port: Port) -> None:
        self._waiting_for_cost.discard(port)
        self._outbox.put(SetPower(port, awake=True))

    def _rush(self, end: LinkEnd, reason: str) -> None:
        self._outbox.log("warning", "link.rushed", interface=end.interface.name, reason=reason)
        if self._local.raised(end):
            self._local.set_cost(end.interface.name, None, reason)
        if end.port in self._waiting_for_cost:
            self._set_up(end.port)

    def _follow_outsiders(self, now: float) -> None:
        """A router without routerd confirms nothing, so it gets the time that OSPF may take."""
        if self._graph is not self._local.graph:
            self._graph = self._local.graph
            routes = self._graph.routes_beyond(self._overlay.member_ids)
            if routes is not None and routes != self._outsiders_routes:
                self._outsiders_settle_at = now + self._timers.igp
            self._outsiders_routes = routes

    def _own_end(self, view: View, link: int) -> LinkEnd | None:
        ports = (end.port for end in view.topology.links[link] if end.router == self._own)
        return next((self._power.ends[port] for port in ports), None)

    def _step(self, turn: Turn, view: View, now: float) -> None:
        end, local = self._own_end(view, turn.link), self._local
        if end is None or not end.usable or (interface := local.of(end)) is None:
            return
        if local.graph.cost(self._own, interface.data) is None or (turn.is_raising and not _may_raise(interface)):
            return
        name, raised = end.interface.name, interface.raised
        if not turn.is_raising and raised:
            steps = local.graph.steps(interface.data, interface.cost) or ()
            local.set_cost(name, max((cost for cost in steps if cost < raised), default=None), "the link is waking")
        elif turn.is_raising and raised != DRAINED and end.state is LinkState.DRAINING:
            self._raise(end, turn.link, view, now)
        else:
            return
        self.confirmed, self.is_awaited = b"", True

    def _raise(self, end: LinkEnd, link: int, view: View, now: float) -> None:
        local, interface = self._local, self._local.interfaces[end.interface.name]
        ahead = frozenset(each for each in view.requested if self._is_drained(view, each)) | view.off
        if reason := blind_detour(view.topology, self._overlay.unknowns, link, ahead - {link}):
            self._fail(end, reason, now)
        elif steps := local.graph.steps(interface.data, interface.raised or interface.cost):
            local.set_cost(end.interface.name, steps[0], "the link is draining")
        else:
            self._fail(end, f"some traffic would still cross it at a cost of {DRAINED}", now)

    def _is_drained(self, view: View, link: int) -> bool:
        ports = (self._overlay.report(end.router).by_port.get(end.port) for end in view.topology.links[link])
        return all(port and port.raised == DRAINED for port in ports)

    def _give_up(self, view: View, turn: Turn | None, leaving: LinkSet, silent: list[int], now: float) -> None:
        if silent:
            reason = f"the kernel of {self._overlay.name(silent[0])} has not confirmed a change of cost in time"
        else:
            reason = "a route or some traffic has stayed on it, at the highest cost"
        for end in filter(None, (self._own_end(view, link) for link in leaving)):
            self._fail(end, reason, now)
        for end in self._power.ends if turn and not turn.is_raising else ():
            if end.state is LinkState.AWAKE and self._local.raised(end):
                self._rush(end, reason)

    def _fail(self, end: LinkEnd, reason: str, now: float) -> None:
        if not self.hold(end.port, now):
            self._outbox.log("warning", "link.undrained", interface=end.interface.name, reason=reason)
        self._failed[end.port] = reason, now + _RETRY * self._timers.recovery


def _may_raise(interface: OspfInterface) -> bool:
    return interface.cost < DRAINED and not interface.obstacle
