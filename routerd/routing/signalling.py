"""Builds and removes explicit paths, hop by hop, in the manner of RSVP-TE (RFC 3209).

A path's label is an address of its egress, which every router on the path routes as a /32. Routes are made from the
egress backward and removed from the ingress forward, so a labelled packet always finds the next one. The state is
hard: it ends with a release or with an adjacency, never with a timer that lost packets could run out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network

from routerd.model.actions import NextHop, Route, SetRoute
from routerd.model.config import Port, RouterConfig
from routerd.model.limits import MAX_PATHS
from routerd.model.outbox import Outbox
from routerd.protocol.codec import Malformed
from routerd.protocol.messages import PathBroken, PathId, PathMessage, PathReady, PathRelease, PathRequest


@dataclass
class PathState:
    upstream: Port | None
    """None at the ingress."""
    downstream: Port | None
    """None at the egress."""
    label: str | None = None

    def route(self) -> tuple[str, Route] | None:
        if self.label is None or self.downstream is None:
            return None
        return f"{self.label}/32", Route((NextHop(self.downstream),))


class Signalling:
    def __init__(
        self, config: RouterConfig, outbox: Outbox, incarnation: int, send: Callable[[Port, PathMessage], None]
    ) -> None:
        self.hops: dict[PathId, PathState] = {}
        self.removals = 0
        self.has_given_label = False
        self.news = False
        """Set when a path that starts here has become ready or has broken."""
        self._own, self._outbox, self._send = config.id, outbox, send
        self._block = IPv4Network(config.labels) if config.labels else None
        self._usable: frozenset[Port] = frozenset()
        self._labelled: dict[str, PathId] = {}
        self._last_path = self._last_label = incarnation

    def uses(self, port: Port) -> bool:
        return any(hop.downstream == port for hop in self.hops.values())

    def routes(self) -> list[tuple[str, Route]]:
        return [route for hop in self.hops.values() if (route := hop.route())]

    def build(self, ports: tuple[Port, ...]) -> PathId:
        """The path is ready once its hop has a label, and broken once it has no hop."""
        self._last_path += 1
        path = self._own, self._last_path
        self._on_request(None, PathRequest(path, ports))
        return path

    def release(self, path: PathId) -> None:
        if (hop := self._forget(path)) and hop.downstream is not None:
            self._send(hop.downstream, PathRelease(path))

    def receive(self, port: Port, message: PathMessage) -> None:
        hop = self.hops.get(message.id)
        match message:
            case PathRequest():
                self._on_request(port, message)
            case PathReady() if hop and hop.downstream == port and hop.label is None:
                self._on_ready(message.id, hop, _checked(message.label))
            case PathBroken() if hop and hop.downstream == port:
                self._break(message.id)
            case PathRelease() if hop and hop.upstream == port:
                self.release(message.id)

    def set_usable(self, ports: frozenset[Port]) -> None:
        self._usable = ports

    def on_adjacency_lost(self, port: Port) -> None:
        for path, hop in list(self.hops.items()):
            if hop.downstream == port:
                self._break(path)
            elif hop.upstream == port:
                self.release(path)

    def _on_request(self, upstream: Port | None, request: PathRequest) -> None:
        if request.id in self.hops or len(self.hops) >= MAX_PATHS:
            self._report(upstream, PathBroken(request.id))
        elif request.ports and request.ports[0] in self._usable:
            self.hops[request.id] = PathState(upstream, request.ports[0])
            self._send(request.ports[0], PathRequest(request.id, request.ports[1:]))
        elif not request.ports and (label := self._free_label()):
            self.hops[request.id], self.has_given_label = PathState(upstream, None), True
            self._on_ready(request.id, self.hops[request.id], label)
        else:
            self._report(upstream, PathBroken(request.id))

    def _on_ready(self, path: PathId, hop: PathState, label: str) -> None:
        if stale := self._labelled.get(label):
            self._break(stale)  # the egress has given its label away, so it is gone there already
        hop.label, self._labelled[label] = label, path
        if route := hop.route():
            self._outbox.put(SetRoute(*route))
        self._report(hop.upstream, PathReady(path, label))

    def _break(self, path: PathId) -> None:
        if hop := self._forget(path):
            self._report(hop.upstream, PathBroken(path))

    def _report(self, upstream: Port | None, message: PathReady | PathBroken) -> None:
        if upstream is None:
            self.news = True
        else:
            self._send(upstream, message)

    def _forget(self, path: PathId) -> PathState | None:
        hop = self.hops.pop(path, None)
        self.removals += 1
        if hop and hop.label:
            del self._labelled[hop.label]
            if route := hop.route():
                self._outbox.put(SetRoute(route[0], None))
        return hop

    def _free_label(self) -> str | None:
        """In rotation, so that a label rests as long as it can before it is used again."""
        if self._block is None:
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
