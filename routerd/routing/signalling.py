"""Builds and removes explicit paths, hop by hop, in the manner of RSVP-TE (RFC 3209).

A path's label is an address of its egress, which every router on the path routes as a /32. Routes are made from the
egress backward and removed from the ingress forward, so a labelled packet always finds the next one. The state is
hard: it ends with a release or with an adjacency, never with a timer that lost packets could run out.

When a link of a path fails, a bypass may be carrying the path's packets around it. So the routes of a broken path
linger for a moment, in which the ingress hears of the break and moves its traffic (RFC 4090, section 6.5). Where there
is no way on, the label is discarded meanwhile.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from math import inf

from routerd.model.actions import Route, SetRoute
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.limits import MAX_PATHS
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed
from routerd.protocol.messages import PathBroken, PathId, PathMessage, PathReady, PathRelease, PathRequest
from routerd.routing.plan import Plan
from routerd.routing.table import exact_hops

_LINGER = 5
"""Retransmission intervals."""


@dataclass
class PathState:
    upstream: Port | None
    """None at the ingress."""
    downstream: Port | None
    """None at the egress."""
    is_bypass: bool
    label: str | None = None
    route: Route | None = None
    """For the label, as the kernel has it."""
    expires: float | None = None


class Signalling:
    def __init__(
        self, config: RouterConfig, outbox: Outbox, incarnation: int, send: Callable[[Port, PathMessage], None]
    ) -> None:
        self.paths: dict[PathId, PathState] = {}
        self.changes = 0
        self.deadline = inf
        self.has_given_label = False
        self.news: set[PathId] = set()
        """Schemes' paths that start here, and have become ready or have broken."""
        self._own, self._outbox, self._send = config.id, outbox, send
        self._linger = _LINGER * config.timers.retransmit
        self._block = IPv4Network(config.labels) if config.labels else None
        self._unwraps = True
        self._usable: frozenset[Port] = frozenset()
        self._labelled: dict[str, PathId] = {}
        self._lingering: dict[PathId, PathState] = {}
        self._exposed: Counter[Port] = Counter()
        """How many of the schemes' paths leave by each port, those that linger included."""
        self._bypasses: dict[Port, tuple[Port | None, str | None]] = {}
        self._bundles: dict[Port, dict[Port, float]] = {}
        """For each member of a bundle, the share of each that is awake."""
        self._last_path = self._last_label = incarnation

    @property
    def can_unwrap(self) -> bool:
        return self._block is not None and self._unwraps

    def uses(self, port: Port) -> bool:
        return any(port == state.downstream or port in self._members(state) for state in self._states())

    def routes(self) -> list[tuple[str, Route]]:
        return [(f"{state.label}/32", state.route) for state in self._states() if state.route]

    def label(self, path: PathId) -> str | None:
        """None until the path is ready, and once it has broken."""
        return self.paths[path].label if path in self.paths else None

    def is_alive(self, label: str) -> bool:
        """False once its path has broken, though its route may linger."""
        return self._labelled.get(label) in self.paths

    def build(self, ports: tuple[Port, ...], bypass: bool = False) -> PathId:
        """The path is ready once it has a label, and broken once it is gone from `paths`."""
        self._last_path += 1
        path = self._own, self._last_path
        self._on_request(None, PathRequest(path, ports, bypass))
        return path

    def release(self, path: PathId) -> None:
        if (state := self._forget(path)) and state.downstream is not None:
            self._send(state.downstream, PathRelease(path))

    def receive(self, port: Port, message: PathMessage) -> None:
        state = self.paths.get(message.id)
        match message:
            case PathRequest():
                self._on_request(port, message)
            case PathReady() if state and state.downstream == port and state.label is None:
                self._on_ready(message.id, state, _checked(message.label))
            case PathBroken() if state and state.downstream == port:
                self._break(message.id)
            case PathRelease() if state and state.upstream == port:
                self.release(message.id)

    def is_usable(self, port: Port) -> bool:
        return port in self._usable

    def set_usable(self, ports: frozenset[Port]) -> None:
        changed, self._usable = ports ^ self._usable, ports
        if not changed.isdisjoint(self._bundles):
            self._rewrite(*self._bundles)

    def set_bundles(self, plan: Plan) -> None:
        """A path that crosses a bundle uses all its awake members."""
        topology, bundles = plan.topology, {}
        for arc, _ in topology.leaving[topology.number[self._own]] if topology.bundles else ():
            if len(bundle := topology.bundle_of(arc // 2)) > 1:
                awake = [2 * link + arc % 2 for link in sorted(bundle - plan.avoided)]
                shares = {topology.arcs[each].port: topology.arc_share(each, plan.avoided) for each in awake}
                bundles[topology.arcs[arc].port] = shares
        if bundles != self._bundles:
            before, self._bundles = self._bundles, bundles
            self._rewrite(*before, *bundles)
            self.changes += 1

    def set_unwrapping(self, works: bool) -> None:
        self._unwraps = works
        if not works:
            self._break_those_ending_here()

    def set_labels(self, prefix: str | None) -> None:
        self._block = IPv4Network(prefix) if prefix else None
        self._break_those_ending_here()

    def on_adjacency_lost(self, port: Port) -> None:
        self._usable -= {port}
        for path, state in list(self.paths.items()):
            if state.downstream == port:
                self._break(path)
            elif state.upstream == port and not self._let_linger(path):
                self.release(path)
        self._rewrite(port, *self._bundles.get(port, ()))

    def advance(self, now: float, hung: Container[RouterId] = ()) -> None:
        """The daemon of a `hung` ingress cannot move its traffic, so its paths linger for as long as it hangs."""
        self.deadline = inf
        for path, state in list(self._lingering.items()):
            ingress, _ = path
            if ingress in hung:
                continue
            state.expires = state.expires or now + self._linger
            if now >= state.expires:
                self.release(path)
            else:
                self.deadline = min(self.deadline, state.expires)

    def exposed_ports(self) -> list[Port]:
        """Those by which the schemes' paths leave."""
        return sorted(port for port, paths in self._exposed.items() if paths)

    def bundle_of(self, port: Port) -> tuple[Port, ...]:
        """The awake members of its bundle, or the port alone."""
        return tuple(self._bundles.get(port) or (port,))

    def bypass_of(self, port: Port) -> str | None:
        return self._bypasses.get(port, (None, None))[1]

    def protect(self, port: Port, backup: Port | None, bypass: str | None) -> None:
        """Give the schemes' paths that leave by a port this backup: see `Route`."""
        if bypass != self.bypass_of(port):
            self._bypasses[port] = backup, bypass
            self._rewrite(port)

    def _states(self) -> Iterator[PathState]:
        yield from self.paths.values()
        yield from self._lingering.values()

    def _on_request(self, upstream: Port | None, request: PathRequest) -> None:
        path, ahead = request.id, request.ports
        state = PathState(upstream, ahead[0] if ahead else None, request.bypass)
        if path in self.paths or path in self._lingering or len(self.paths) >= MAX_PATHS:
            self._report(state, PathBroken(path))
        elif ahead and ahead[0] in self._usable:
            self.paths[path] = state
            self._exposed[ahead[0]] += not request.bypass
            self._send(ahead[0], PathRequest(path, ahead[1:], request.bypass))
        elif not ahead and (label := self._free_label()):
            self.paths[path], self.has_given_label = state, True
            self._on_ready(path, state, label)
        else:
            self._report(state, PathBroken(path))

    def _on_ready(self, path: PathId, state: PathState, label: str) -> None:
        # The egress has given the label away, so the path that had it is gone there already.
        if (stale := self._labelled.get(label)) in self.paths:
            self._break(stale)
        if stale:
            self._forget(stale)
        state.label, self._labelled[label] = label, path
        self._write(state)
        self._report(state, PathReady(path, label))

    def _break(self, path: PathId) -> None:
        state = self.paths[path]
        if not self._let_linger(path):
            self._forget(path)
        self._report(state, PathBroken(path))

    def _break_those_ending_here(self) -> None:
        for path, state in list(self.paths.items()):
            if state.downstream is None:
                self._break(path)

    def _let_linger(self, path: PathId) -> bool:
        if lingers := self.paths[path].label is not None:
            self._lingering[path] = self.paths.pop(path)
        return lingers

    def _report(self, state: PathState, message: PathReady | PathBroken) -> None:
        self.changes += 1
        if state.upstream is not None:
            self._send(state.upstream, message)
        elif not state.is_bypass:
            self.news.add(message.id)

    def _members(self, state: PathState) -> dict[Port, float]:
        """The ports that a path's packets may leave by, with their shares."""
        if state.downstream is None:
            return {}
        shares = self._bundles.get(state.downstream)
        return {port: share for port, share in (shares or {state.downstream: 1.0}).items() if port in self._usable}

    def _rewrite(self, *ports: Port) -> None:
        for state in self._states():
            if state.downstream in ports and state.label:
                self._write(state)

    def _write(self, state: PathState) -> None:
        if (port := state.downstream) is None:
            return
        backup = (None, None) if state.is_bypass else self._bypasses.get(port, (None, None))
        members = self._members(state)
        route = Route(exact_hops(tuple(members), tuple(members.values())), *backup)
        if route != state.route:
            state.route = route
            self._outbox.put(SetRoute(f"{state.label}/32", route))

    def _forget(self, path: PathId) -> PathState | None:
        state = self.paths.pop(path, None) or self._lingering.pop(path, None)
        self.changes += 1
        if state and state.label:
            del self._labelled[state.label]
            if state.route:
                self._outbox.put(SetRoute(f"{state.label}/32", None))
        if state and state.downstream is not None:
            self._exposed[state.downstream] -= not state.is_bypass
            if not self._exposed[state.downstream]:
                self._bypasses.pop(state.downstream, None)
        return state

    def _free_label(self) -> str | None:
        """In rotation, so that a label rests as long as it can before it is used again."""
        if self._block is None or not self._unwraps:
            return None
        size = self._block.num_addresses - 2  # not the network's address, nor its broadcast address
        for _ in range(min(size, MAX_PATHS)):
            self._last_label += 1
            if (label := str(self._block[1 + self._last_label % size])) not in self._labelled:
                return label
        return None


def _checked(label: str) -> str:
    try:
        return str(IPv4Address(label))
    except ValueError as error:
        raise Malformed("ill-typed", f"a path's label is no address: {error}") from None
