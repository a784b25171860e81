"""Floods every link far beyond a bottleneck that probes and hellos must share, in bursts that come without warning."""

import random
import socket
import time
from contextlib import ExitStack, suppress

from lab.emulator.fabric.layout import wire_name
from lab.emulator.fabric.network import Fabric
from lab.model.deployment import link_address, port_name

_BOTTLENECKS = ("tbf rate 4mbit burst 6kb latency 200ms", "tbf rate 4mbit burst 6kb latency 10ms")
_PACKET = bytes(1400)
_PACKETS_A_SECOND = 1100
"""Three times what a bottleneck passes."""
_SPELL = 3.0
"""Seconds, after which each direction of each link is flooded or left idle anew."""
_FLOODED_SHARE = 0.6
_PAUSE, _MOST_AT_ONCE = 0.004, 50


def saturate(fabric: Fabric, seconds: float) -> None:
    _add_bottlenecks(fabric)
    chance, end = random.Random(0), time.monotonic() + seconds
    with ExitStack() as stack:
        flows = [_flow(fabric, link, side, stack) for link in range(len(fabric.network.links)) for side in (0, 1)]
        while time.monotonic() < end:
            _flood([flow for flow in flows if chance.random() < _FLOODED_SHARE])


def _add_bottlenecks(fabric: Fabric) -> None:
    """Deep and shallow queues, in the routers and in the middle of wires, where no router can see them."""
    for router, ports in enumerate(fabric.network.ports):
        for port, (link, side) in enumerate(ports):
            in_the_middle, depth = divmod(link % 4, 2)
            device = wire_name(link, side) if in_the_middle else port_name(port)
            space = fabric.middle if in_the_middle else fabric.routers[router].namespace
            space.run("tc", [f"qdisc replace dev {device} root handle 9: {_BOTTLENECKS[depth]}"])


def _flow(fabric: Fabric, link: int, side: int, stack: ExitStack) -> socket.socket:
    """To a socket that is never read, so that nothing comes back."""
    sockets = []
    for end in (side, 1 - side):
        with fabric.routers[fabric.network.links[link].ends[end]].namespace.entered():
            sockets.append(stack.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)))
        sockets[-1].bind((link_address(link, end), 0))
    sender, sink = sockets
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
    sender.connect(sink.getsockname())
    return sender


def _flood(flows: list[socket.socket]) -> None:
    began, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - began) < _SPELL:
        owed = int(elapsed * _PACKETS_A_SECOND) - sent
        sent += owed
        for flow in flows * min(owed, _MOST_AT_ONCE):
            with suppress(OSError):
                flow.send(_PACKET)
        time.sleep(_PAUSE)
