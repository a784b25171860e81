"""A plan's explicit paths, in the form in which they are flooded."""

from typing import Annotated

from msgspec import Meta, Struct

from routerd.model.config import RouterId
from routerd.protocol.messages import Path
from routerd.routing.steering import arcs_of
from routerd.routing.topology import Topology
from routerd.schemes.greente.balance import Steering

DIGITS = 6
"""Of a share."""


class Tunnel(Struct, frozen=True, array_like=True):
    source: RouterId
    destination: RouterId
    path: Path
    share: Annotated[float, Meta(ge=0, le=1)]


class Routes(Struct, frozen=True, array_like=True):
    tunnels: tuple[Tunnel, ...]
    shun: bool
    """Plain IP keeps off the plan's sleeping links even while they are awake. Set where it would otherwise overload a
    link, for overload keeps every link awake, and the plan would never take effect."""


def named(topology: Topology, steering: Steering) -> tuple[Tunnel, ...]:
    """By router ids and ports, which keep their meaning when the topology changes."""
    return tuple(
        Tunnel(
            topology.routers[source].id,
            topology.routers[destination].id,
            tuple((topology.arcs[arc].router, topology.arcs[arc].port) for arc in arcs),
            round(share, DIGITS),
        )
        for (source, destination), split in sorted(steering.items())
        for arcs, share in sorted(split.items())
    )


def numbered(topology: Topology, tunnels: tuple[Tunnel, ...]) -> Steering:
    steering: Steering = {}
    for tunnel in tunnels:
        if arcs := arcs_of(topology, tunnel.path, tunnel.source, tunnel.destination):
            pair = topology.number[tunnel.source], topology.number[tunnel.destination]
            steering.setdefault(pair, {})[tuple(arcs)] = tunnel.share
    return steering
