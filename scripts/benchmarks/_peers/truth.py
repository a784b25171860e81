"""The shortest paths, worked out apart from every daemon, and the wait for the kernels to hold them."""

import time
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lab.emulator.fabric.layout import port_index
from lab.emulator.fabric.network import Fabric
from lab.errors import LabFailure
from lab.model.deployment import site_prefix
from lab.model.network import Network
from routerd.linux import fib
from routerd.linux.constants import MAIN_TABLE
from routerd.linux.netlink import Netlink

_PATIENCE = 180.0
_POLL = 0.01

Table = dict[str, set[int]]
"""The interfaces of a router's next hops, by prefix."""


def distances(network: Network, without: int | None = None) -> NDArray[np.float64]:
    size = len(network.routers)
    distance = np.where(np.eye(size), 0.0, np.inf)
    for index, link in enumerate(network.links):
        if index != without:
            for (tail, head), weight in zip((link.ends, link.ends[::-1]), link.weight, strict=True):
                distance[tail, head] = min(distance[tail, head], weight)
    for middle in range(size):
        distance = np.minimum(distance, distance[:, middle, None] + distance[middle])
    return distance


def tables(network: Network, without: int | None = None) -> list[Table]:
    distance = distances(network, without)
    prefixes = [site_prefix(router) for router in range(len(network.routers))]
    found: list[Table] = [{} for _ in prefixes]
    for router, ports in enumerate(network.ports):
        for port, (index, end) in enumerate(ports):
            link = network.links[index]
            if index != without:
                for target in np.flatnonzero(link.weight[end] + distance[link.ends[1 - end]] == distance[router]):
                    found[router].setdefault(prefixes[target], set()).add(port_index(port))
    return found


class Kernels:
    def __init__(self, fabric: Fabric) -> None:
        self._netlinks = []
        for node in fabric.routers:
            with node.namespace.entered():
                self._netlinks.append(Netlink())

    def wait(self, wanted: list[Table], check: Callable[[], None], exact: bool = True) -> float:
        """When every kernel held these next hops or, if not `exact`, any for these prefixes.

        Only the first router that lags is polled, so that watching takes little from the daemons.
        """

        def faults(router: int) -> list[str]:
            held = self._read(router)
            return [
                f"{to} by interfaces {held.get(to)}, not {hops}"
                for to, hops in wanted[router].items()
                if (held.get(to) != hops if exact else to not in held)
            ]

        deadline, routers = time.monotonic() + _PATIENCE, range(len(wanted))
        while True:
            for router in routers:
                while wrong := faults(router):
                    check()
                    if time.monotonic() > deadline:
                        raise LabFailure(f"after {_PATIENCE:.0f} s, router {router} still routes {wrong[0]}")
                    time.sleep(_POLL)
            done = time.monotonic()
            if not any(map(faults, routers)):
                return done

    def has_backup(self, router: int, target: int) -> bool:
        """Whether the kernel holds a second way to a site: another next hop, or another route."""
        rows = map(_parse, fib.dump(self._netlinks[router]))
        return sum(len(hops) for table, to, hops in rows if (table, to) == (MAIN_TABLE, site_prefix(target))) > 1

    def _read(self, router: int) -> Table:
        rows = map(_parse, fib.dump(self._netlinks[router]))
        return {prefix: hops for table, prefix, hops in reversed(list(rows)) if table == MAIN_TABLE}


@lru_cache(maxsize=1 << 17)
def _parse(body: bytes) -> tuple[int, str, set[int]]:
    slot, entry, *_ = fib.parse_row(body)
    return slot.table, slot.prefix, {hop.interface for hop in entry.hops}
