"""The paths that packets between two routers take, by the routes in the kernels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring, arrivals, label_target, live_hops
from lab.errors import BadInput

MOST_PATHS = 64


@dataclass(frozen=True)
class TraceHop:
    link: int
    interface: str
    """By which it leaves its router."""
    label: str | None = None
    """Of the explicit path or bypass that the packet is wrapped for."""
    backup: bool = False
    """Whether the kernel has fallen back on the route's backup: a loop-free alternate, or with a label a bypass."""


@dataclass(frozen=True)
class Trail:
    routers: tuple[str, ...]
    hops: tuple[TraceHop, ...] = ()
    share: float = 1.0
    """Of the flows between the two routers."""
    outcome: Literal["delivered", "no route", "dead link", "loop"] = "delivered"


def trace_paths(
    wiring: Wiring, state: Snapshot, source: int, target: int, most: int = MOST_PATHS, ipv6: bool = False
) -> list[Trail]:
    """Every branch, the largest first. Equal costs can make very many: past `most`, only failing ones are listed."""
    if ipv6 and len(wiring.sites[target]) == 1:
        raise BadInput("this lab has no IPv6; start one with --ipv6")
    site = wiring.sites[target][ipv6]
    trails: list[Trail] = []
    explored: set[tuple[int, str | None]] = set()
    stack = [_Packet(source, (), Trail((wiring.network.names[source],)), frozenset())]
    while stack:
        packet = stack.pop()
        place, enough = (packet.router, packet.label), len(trails) >= most
        if packet.trail.outcome != "delivered":
            trails.append(packet.trail)
        elif packet.label is None and packet.router in arrivals(state, target):
            trails += [] if enough else [packet.trail]
        elif place in packet.visited:
            trails.append(replace(packet.trail, outcome="loop"))
        elif not (enough and place in explored):
            explored.add(place)
            stack += sorted(_onward(wiring, state, packet, site), key=lambda branch: -branch.trail.share)[::-1]
    return sorted(trails, key=lambda trail: -trail.share)


@dataclass(frozen=True)
class _Packet:
    router: int
    labels: tuple[str, ...]
    """The outermost last."""
    trail: Trail
    visited: frozenset[tuple[int, str | None]]
    """Where the main table has been consulted, and for which label."""
    entering: bool = True
    on_backup: bool = False

    @property
    def label(self) -> str | None:
        return self.labels[-1] if self.labels else None


def _onward(wiring: Wiring, state: Snapshot, packet: _Packet, site: str) -> Iterator[_Packet]:
    router, trail, ports = packet.router, packet.trail, state.ports[packet.router]
    prefix = label_target(packet.label)[0] if packet.label else site
    route, visited = state.ingress[router].get(prefix) if packet.entering else None, packet.visited
    if not live_hops(route, ports):
        route, visited = wiring.route(state, router, prefix), visited | {(router, packet.label)}
    hops = live_hops(route, ports)
    if route is None or not hops:
        yield replace(packet, trail=replace(trail, outcome="no route"))
        return
    for hop in hops:
        branch = replace(trail, share=trail.share * hop.weight / sum(each.weight for each in hops))
        moved = _Packet(router, packet.labels, branch, visited, False, packet.on_backup or hop not in route.hops)
        yield (
            replace(moved, labels=(*packet.labels, hop.label)) if hop.label else _cross(wiring, state, moved, hop.port)
        )


def _cross(wiring: Wiring, state: Snapshot, packet: _Packet, port: int) -> _Packet:
    arc = wiring.arcs[packet.router][port]
    neighbor = wiring.ends[arc ^ 1][0]
    hop = TraceHop(arc // 2, f"eth{port}", packet.label, packet.on_backup)
    trail = replace(
        packet.trail,
        routers=(*packet.trail.routers, wiring.network.names[neighbor]),
        hops=(*packet.trail.hops, hop),
        outcome="delivered" if wiring.arriving(state, arc) else "dead link",
    )
    labels = packet.labels
    while labels and label_target(labels[-1])[1] == neighbor:
        labels = labels[:-1]
    return _Packet(neighbor, labels, trail, packet.visited, entering=False)
