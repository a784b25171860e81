"""A router on its own, whose two neighbors have the key and say whatever they are told to.

What they say is written as lines of JSON, which a fuzzer can change without breaking the lengths inside msgpack.
A line is a port and a message. Bytes are `{"hex": ...}`, or `{"packed": VALUE}` if they hold more msgpack.
"""

import asyncio
import json
from contextlib import suppress
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

from lab.model.deployment import Deployment
from lab.model.network import Link, Network
from lab.model.network import Router as Site
from lab.simulator.driver import _compute
from lab.simulator.simulator import Simulator
from routerd.daemon.log import encode_json
from routerd.model.actions import Compute, Log, Measure, Send
from routerd.model.config import Card
from routerd.model.events import Measured, PortChanged, PortStatus, Received
from routerd.model.loop_lag import LoopLag
from routerd.protocol.codec import VERSION, Malformed, PacketAuthenticator, pack, unpack
from routerd.protocol.messages import Hello
from routerd.protocol.neighbor import Neighbor
from routerd.protocol.speaker import Speaker
from routerd.router.core import Router
from routerd.router.inspection import TOPICS, show
from routerd.runtime.registry import scheme_names

_STEP = 0.05
_MOST_LINES = 120


@cache
def triangle(scheme):
    links = tuple(Link(ends, 1000.0, (1.0, 1.0), 0.0, groups=("duct",)) for ends in [(0, 1), (0, 2), (1, 2)])
    network = Network("triangle", tuple(map(Site, "abc")), links)
    return Deployment(network, [(Card(), Card())] * 3, "key", scheme, ipv6=True)


class Bench:
    """It fails if the router's scheme crashes, or if the router sends what its neighbors cannot read."""

    def __init__(self, scheme):
        own, *others = triangle(scheme).configs
        self.now, self.router = 0.0, Router(own, 0.0, 0)
        self.neighbors = [Neighbor(config, 0, LoopLag(config.timers), 0, lambda *_: None) for config in others]
        self.sign = PacketAuthenticator(own.key, own.interfaces[0].peer, own.interfaces[0].address).sign
        self.is_forged = False
        """Whether packets have come that the neighbors did not make, so that they may be out of step."""
        for port, neighbor in enumerate(self.neighbors):
            neighbor.enable(self.now)
            self.router.handle(PortChanged(port, PortStatus.UP), self.now)
        self.run(3)

    def run(self, steps, seconds=_STEP):
        for _ in range(steps):
            self.now += seconds
            for port, neighbor in enumerate(self.neighbors):
                for datagram in neighbor.datagrams(self.now):
                    self.router.handle(Received(port, datagram), self.now)
            for action in self.router.poll(self.now):
                self._carry_out(action)

    def finish(self):
        self.run(6, 0.3)
        for topic in TOPICS:
            encode_json(show(self.router, topic))

    def _receive(self, neighbor, datagram):
        packet, key = neighbor.keyring.open(datagram)
        if isinstance(packet.body, Hello):
            neighbor.on_hello(packet, packet.body, key, self.now)
        else:
            neighbor.on_segment(packet, packet.body, self.now)

    def _carry_out(self, action):
        match action:
            case Send(port, datagram):
                try:
                    self._receive(self.neighbors[port], datagram)
                except Malformed as error:
                    assert self.is_forged or error.kind == "replayed", f"the router's own packet is bad: {error}"
            case Measure():
                self.router.handle(Measured([10.0, 10.0], {1: 10.0, 2: 10.0}), self.now)
            case Compute():
                self.router.handle(_compute(action), self.now)
            case Log():
                assert "traceback" not in action.fields, action.fields["traceback"]


def datagram(data, _folder):
    """As it is, and then with a tag that makes it authentic."""
    bench = Bench("spf")
    bench.is_forged = True
    for each in (data, bench.sign(data)):
        bench.router.handle(Received(0, each), bench.now)
    bench.finish()


def messages(data, _folder):
    replayed(data).finish()


def replayed(data):
    """The first line names the scheme."""
    scheme, *lines = data.decode(errors="replace").split("\n")
    bench = Bench(scheme if scheme in scheme_names() else "spf")
    for line in lines[:_MOST_LINES]:
        try:
            port, message = json.loads(line, object_hook=_as_bytes)
            bench.neighbors[port].send(message)
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            continue  # the line is no message at all
        bench.run(1)
    return bench


def _as_bytes(value):
    return bytes.fromhex(value["hex"]) if "hex" in value else pack(value["packed"]) if "packed" in value else value


def _spelled(data):
    with suppress(Malformed, TypeError):
        if isinstance(value := unpack(data, Any), list) and _as_bytes({"packed": value}) == data:
            return {"packed": value}
    return {"hex": data.hex()}


def datagram_seeds():
    return [datagram[:-16] for datagram in _heard("spf")[0][:24]] + [bytes([VERSION])]


@cache
def message_seed(scheme):
    lines = (json.dumps(unpack(pack(each), Any), default=_spelled) for each in _heard(scheme)[1])
    return "\n".join([scheme, *lines]).encode()


@cache
def _heard(scheme):
    """The datagrams, and the ports and messages, that the first router gets in the simulator."""
    datagrams, said, receive, on_segment = [], [], Speaker.receive, Neighbor.on_segment

    def recording_datagram(speaker, port, datagram, now):
        datagrams.extend([datagram] * (speaker.config.id == port == 0))
        return receive(speaker, port, datagram, now)

    def recording_messages(neighbor, *arguments):
        found = on_segment(neighbor, *arguments)
        said.extend((neighbor.port, message) for message in found if neighbor._id == 0)
        return found

    async def run():
        simulator = Simulator(triangle(scheme))
        await simulator.start()
        await simulator.offer(10 * (1 - np.eye(3)))
        await simulator.sleep(4)

    with patch.object(Speaker, "receive", recording_datagram), patch.object(Neighbor, "on_segment", recording_messages):
        asyncio.run(run())
    return datagrams, said[:_MOST_LINES]
