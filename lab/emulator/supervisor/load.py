"""Traffic in the network's own Mbit/s: scales it down on the way in, and what is counted back up."""

import asyncio
from collections.abc import Iterable, Mapping

import numpy as np

from lab.emulator.fabric.network import Fabric
from lab.emulator.fabric.shaping import limit_shapers
from lab.emulator.supervisor.daemons import Daemon
from lab.emulator.traffic.generator import Generator, Tally
from lab.emulator.traffic.scale import Scale
from lab.model.arrays import widened
from lab.model.network import Network
from lab.model.traffic import Matrix

_COARSE = 10
"""Packets a second. On a link with less capacity, a single packet moves the measured utilization a long way."""
_DRAIN_STEP = 0.02
_DRAIN_LIMIT = 30.0


class Load:
    def __init__(self, fabric: Fabric, generator: Generator, scale: Scale, daemons: Mapping[int, Daemon]) -> None:
        self._fabric, self._generator, self._scale, self._daemons = fabric, generator, scale, daemons
        self._changing = asyncio.Lock()
        self._coarse: set[int] = set()
        self._tally = generator.tally()
        self._unit = scale.unit
        """That of the packets now on their way."""
        self.carried = self.excess = np.zeros((len(fabric.wires), 2))
        self.offered = self.delivered = 0.0
        self.matrix: Matrix = np.zeros((len(fabric.routers),) * 2)
        """What is being sent."""
        self._shape(fabric.network.present.links)

    def follow(self, before: Network) -> None:
        """The fabric has changed. Due before anything is measured."""
        network = self._fabric.network
        added = network.present.links - before.present.links
        self._scale.follow(network)
        self._generator.follow(self._fabric, added)
        kept = network.present.links - added
        self._shape([*added, *(link for link in kept if network.links[link].capacity != before.links[link].capacity)])

    @property
    def notices(self) -> list[str]:
        notices = []
        if skipped := self._tally.skipped:
            share = skipped / (skipped + self._tally.sent)
            notices.append(
                f"the traffic generator could not keep up and left out {skipped:,} packets ({share:.2%}), "
                "so some measured loads are too low; the machine was too busy"
            )
        if (surplus := self._tally.received - self._tally.sent) > 0:
            notices.append(f"{surplus:,} more packets arrived than were sent, so a loss may have gone unseen")
        if self._coarse:
            names = [self._fabric.network.link_name(link) for link in sorted(self._coarse)]
            notices.append(
                f"the capacity of {names[0]}{f' and {len(names) - 1} more' if names[1:] else ''} was scaled down to "
                f"under {_COARSE} packets a second, so load and overload there are measured coarsely"
            )
        return notices

    async def offer(self, matrix: Matrix) -> None:
        async with self._changing:
            if rescaled := self._scale.adapt(matrix):
                # The old traffic would overflow the new buckets, or the new traffic the old ones.
                self._account(self._generator.offer(np.zeros_like(matrix)))
                self._shape(self._fabric.network.present.links)
            self._account(self._generator.offer(matrix / self._scale.unit))
            self._unit, self.matrix = self._scale.unit, matrix
            if rescaled:
                await asyncio.gather(*(daemon.rescale(self._scale.factor) for daemon in self._daemons.values()))

    async def drain(self) -> None:
        await self.offer(np.zeros((len(self._fabric.routers),) * 2))
        for _ in range(round(_DRAIN_LIMIT / _DRAIN_STEP)):
            before = self._tally
            if before.received >= before.sent:
                return
            await asyncio.sleep(_DRAIN_STEP)
            now = self.measure()
            if now.received == before.received and not (now.in_flight or now.shaped.queued or before.shaped.queued):
                return

    def measure(self) -> Tally:
        """Bring the volumes up to date."""
        self._account(self._generator.tally())
        return self._tally

    def _account(self, tally: Tally) -> None:
        before, self._tally = self._tally, tally
        shaped, shape = tally.shaped, tally.shaped.packets.shape
        self.carried = (
            widened(self.carried, shape) + (shaped.packets - widened(before.shaped.packets, shape)) * self._unit
        )
        self.excess = widened(self.excess, shape) + (shaped.excess - widened(before.shaped.excess, shape)) * self._unit
        self.offered += (tally.sent - before.sent) * self._unit
        self.delivered += (tally.sent - before.sent - tally.lost + before.lost) * self._unit

    def _shape(self, links: Iterable[int]) -> None:
        network, wires = self._fabric.network, self._fabric.wires
        rates = {link: network.links[link].capacity / self._scale.unit for link in links if wires[link] != "gone"}
        self._fabric.middle.run("tc", limit_shapers(rates))
        self._coarse |= {link for link, rate in rates.items() if rate < _COARSE}
