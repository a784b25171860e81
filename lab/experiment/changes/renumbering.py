"""Between a running lab's own numbers, among which a removal leaves a gap, and users', which count what is there."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec.structs import replace

from lab.dataplane.trace import Trail
from lab.model.network import Network
from lab.model.result import Fault, Interval
from lab.model.traffic import Traffic


class Renumbering:
    def __init__(self, network: Network) -> None:
        self._size = len(network.routers)
        self._routers = {router: number for number, router in enumerate(sorted(network.present.routers))}
        self._links = {link: number for number, link in enumerate(sorted(network.present.links))}

    def traffic(self, traffic: Traffic) -> Traffic:
        """From that of `network.compact()` to the lab's. The others go the other way."""
        if len(self._routers) == self._size:
            return traffic
        periods, routers = range(len(traffic)), list(self._routers)
        matrices = np.zeros((len(traffic), self._size, self._size))
        matrices[np.ix_(periods, routers, routers)] = traffic.matrices
        to_exit = None
        if traffic.to_exit is not None:
            to_exit = np.zeros((len(traffic), self._size))
            to_exit[:, routers] = traffic.to_exit
        return dataclasses.replace(traffic, matrices=matrices, to_exit=to_exit)

    def trail(self, trail: Trail) -> Trail:
        hops = tuple(dataclasses.replace(hop, link=self._links.get(hop.link, -1)) for hop in trail.hops)
        return dataclasses.replace(trail, hops=hops)

    def fault(self, fault: Fault) -> Fault:
        return replace(fault, links=_among(self._links, fault.links))

    def interval(self, interval: Interval) -> Interval:
        exposure = interval.exposure
        return replace(
            interval,
            asleep=_among(self._links, interval.asleep),
            idle=_among(self._links, interval.idle),
            failed=_among(self._links, interval.failed),
            stopped=_among(self._routers, interval.stopped),
            load=[interval.load[link] for link in self._links],
            exposure=exposure and replace(exposure, cuts_needing_wake=_among(self._links, exposure.cuts_needing_wake)),
        )


def _among(numbers: Mapping[int, int], places: Iterable[int]) -> list[int]:
    return [numbers[place] for place in places if place in numbers]
