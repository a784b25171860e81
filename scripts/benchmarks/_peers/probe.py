"""Which flows to watch while a link is cut, and the process that sends and counts their packets."""

import os
import random
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from lab.emulator.fabric.network import Fabric
from lab.model.deployment import router_address
from lab.model.network import Network
from scripts.benchmarks._peers.truth import distances

INTERVAL = 0.001
_MOST_PACKETS = 30_000
"""For each flow; then it stops by itself."""


@dataclass(frozen=True)
class Flow:
    source: int
    target: int
    near: bool
    """Whether the link that is cut is the sender's own."""
    tail: int
    """The router before the cut."""
    has_alternate: bool
    """Whether that router has a loop-free alternate (RFC 5286, inequality 1)."""


@dataclass(frozen=True)
class Outcome:
    lost_at: list[float]
    """When each lost packet was sent."""
    seconds: float
    """The sending time that they stand for."""
    whole: bool
    """Whether the first packet and the last arrived."""


def flows_over(network: Network, index: int, chance: random.Random) -> list[Flow]:
    """One flow that starts at the link and one from further away, each with no equally short way around it."""
    before, after = distances(network), distances(network, without=index)
    if np.isinf(after).any():
        return []  # a bridge
    link, flows = network.links[index], []
    pairs = np.argwhere(after > before).tolist()
    for near in (True, False):
        if choices := [pair for pair in pairs if (pair[0] in link.ends) == near]:
            source, target = chance.choice(choices)
            tail = max(link.ends, key=lambda end: before[end, target])
            others = [network.links[other].ends[1 - end] for other, end in network.ports[tail] if other != index]
            alternate = any(before[other, target] < before[other, tail] + before[tail, target] for other in others)
            flows.append(Flow(source, target, near, tail, alternate))
    return flows


@contextmanager
def ahead_of_daemons() -> Iterator[None]:
    """Daemons that are busy with a cut must hold back neither the packets nor the rest of the cut."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def serve(fabric: Fabric, connection: Connection) -> None:
    """Told the flows, it sends until it is told anything else, and answers with each one's `Outcome`."""
    while True:
        flows = connection.recv()
        with ahead_of_daemons(), ExitStack() as stack:
            streams = [_Stream(fabric, flow, stack) for flow in flows]
            connection.send(None)
            for _ in range(_MOST_PACKETS):
                time.sleep(INTERVAL - time.monotonic() % INTERVAL)
                for stream in streams:
                    stream.step()
                if connection.poll():
                    break
            connection.recv()
            time.sleep(0.01)
            connection.send([stream.outcome() for stream in streams])


class _Stream:
    def __init__(self, fabric: Fabric, flow: Flow, stack: ExitStack) -> None:
        with fabric.routers[flow.source].namespace.entered():
            self._sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        with fabric.routers[flow.target].namespace.entered():
            self._receiver = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        self._sender.bind((router_address(flow.source), 0))
        self._receiver.bind((router_address(flow.target), 0))
        self._target = self._receiver.getsockname()
        self._sent_at: list[float] = []
        self._arrived: set[int] = set()

    def step(self) -> None:
        self._sent_at.append(time.monotonic())
        with suppress(OSError):  # no route: the packet is lost
            self._sender.sendto((len(self._sent_at) - 1).to_bytes(4), self._target)
        self._receive()

    def outcome(self) -> Outcome:
        self._receive()
        gaps = np.diff([*self._sent_at, self._sent_at[-1] + INTERVAL])
        lost = [number for number in range(len(gaps)) if number not in self._arrived]
        whole = {0, len(gaps) - 1} <= self._arrived
        return Outcome([self._sent_at[number] for number in lost], float(gaps[lost].sum()), whole)

    def _receive(self) -> None:
        with suppress(BlockingIOError):
            while True:
                self._arrived.add(int.from_bytes(self._receiver.recv(4)))
