"""What every router's kernel holds, read from outside the daemons.

Namespaces cannot all be read at once, and tables read at different times can show a loop that never existed. So a
router is read again whenever its kernel announces a change. At an instant when none has an announcement waiting,
the copies are together the true state.
"""

import asyncio
import os
import select
import socket
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

from pyroute2.netlink import rtnl

from lab.emulator.contract import KernelState
from lab.emulator.fabric.layout import port_index
from lab.emulator.fabric.network import Fabric
from lab.emulator.system.namespaces import Namespace
from lab.model.deployment import port_name, site_prefixes
from routerd.linux import fib
from routerd.linux.constants import INGRESS_TABLE
from routerd.linux.links import glance_at_links
from routerd.linux.monitor import read_news, subscribe
from routerd.model.events import PortStatus

_NEWS = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV4_ROUTE
_TURN = 0.02
"""Seconds spent on reading kernels before other calls get their turn."""
_EAGER = 0.25
"""Seconds of trying for an instant at which no kernel is changing, after which the reader rests between tries."""
_REST = 4
"""After a reading that overran its turn, the next waits this many times the excess: the daemons need the time."""
_LULL = 0.05
"""Seconds without an announcement that end a rest early."""


class KernelReader:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._kernels: dict[int, _Kernel] = {}
        self._router_of: dict[int, int] = {}
        """By the descriptor of its bell."""
        self._bells = select.epoll()
        self._stale: set[int] = set()
        """Routers whose bells have rung since they were read."""
        self._rested_at = self._rang_at = 0.0
        self._former_discards = 0, 0
        """Of the routers that have been removed."""
        self.states: list[KernelState] = []
        self.version = 0
        self.versions: list[int] = []
        """For each router, the version at which its state last changed."""
        self.route_changes = 0
        self.follow()

    def follow(self) -> None:
        """The fabric has changed."""
        fabric, network = self._fabric, self._fabric.network
        for _ in network.routers[len(self.states) :]:
            self.states.append(KernelState({}, {}, ()))
            self.versions.append(0)
        for router in sorted(network.present.routers - self._kernels.keys()):
            kernel = self._kernels[router] = _Kernel(fabric.routers[router].namespace, fabric.ipv6)
            self._bells.register(kernel.bell, select.EPOLLIN)
            self._router_of[kernel.bell.fileno()] = router
        sites = [site_prefixes(router, fabric.ipv6) for router in range(len(network.routers))]
        every_prefix = frozenset().union(*sites)
        for router, kernel in self._kernels.items():
            kernel.expect(len(network.ports[router]), every_prefix.difference(sites[router]))
            if len(network.ports[router]) != len(self.states[router].ports) or not self.versions[router]:
                self._note(router, kernel.read(self.states[router]))

    def forget(self, routers: Iterable[int]) -> None:
        """Due before their namespaces go."""
        for router in routers:
            kernel = self._kernels.pop(router)
            self._stale.discard(router)
            self._former_discards = _summed([self._former_discards, kernel.discards()])
            self._bells.unregister(kernel.bell)
            del self._router_of[kernel.bell.fileno()]
            kernel.close()
            self._note(router, KernelState({}, {}, (PortStatus.DISABLED,) * len(self.states[router].ports)))

    async def settle(self) -> None:
        """Catch up until `states` all held together as this returned."""
        eager_until = time.monotonic() + _EAGER
        while not self._take_turn():
            await (asyncio.sleep(0) if time.monotonic() < eager_until else self._rest())

    async def catch_up(self) -> None:
        """Read the routers that have changed, though they may go on changing."""
        await self._rest()
        self._take_turn()

    def outline(self) -> dict[int, KernelState]:
        """Every router's ports as they are now, without routes. It waits for nothing."""
        self._listen()
        ports = {router: state.ports for router, state in enumerate(self.states)}
        ports |= {router: self._kernels[router].read_ports() for router in self._stale}
        return {router: KernelState({}, {}, own) for router, own in ports.items()}

    async def _rest(self) -> None:
        while True:
            self._listen()
            left = min(self._rested_at, self._rang_at + _LULL) - time.monotonic()
            await asyncio.sleep(left)
            if left <= 0:
                return

    def _take_turn(self) -> bool:
        """Says whether it has caught up."""
        deadline, began = time.monotonic() + _TURN, time.thread_time()
        self._listen()
        while self._stale and time.monotonic() <= deadline:
            while self._stale:
                self._read(self._stale.pop())
            self._rested_at = time.monotonic() + _REST * (time.thread_time() - began - _TURN)
            self._listen()
        return not self._stale

    def _listen(self) -> None:
        for router in [self._router_of[bell] for bell, _ in self._bells.poll(0, len(self._router_of))]:
            self._kernels[router].silence_bell()
            self._stale.add(router)
            self._rang_at = time.monotonic()

    def _read(self, router: int) -> None:
        if (state := self._kernels[router].read(self.states[router])) != self.states[router]:
            self._note(router, state)

    def _note(self, router: int, state: KernelState) -> None:
        self.route_changes += len(state.changed_prefixes(self.states[router]))
        self.version += 1
        self.states[router], self.versions[router] = state, self.version

    def discards(self) -> tuple[int, int]:
        """Packets whose TTL expired, and packets that met no route, in all the routers."""
        return _summed([self._former_discards, *(kernel.discards() for kernel in self._kernels.values())])

    def close(self) -> None:
        self._bells.close()
        for kernel in self._kernels.values():
            kernel.close()


def _summed(discards: Sequence[tuple[int, int]]) -> tuple[int, int]:
    return sum(expired for expired, _ in discards), sum(unrouted for _, unrouted in discards)


class _Kernel:
    def __init__(self, namespace: Namespace, ipv6: bool) -> None:
        self._families = (socket.AF_INET, socket.AF_INET6)[: 1 + ipv6]
        self._netlink = namespace.netlink()
        with namespace.entered():
            # One for all news: for each route that is written, Linux visits the subscribers of every namespace.
            self.bell = subscribe(_NEWS | (rtnl.RTMGRP_IPV6_ROUTE if ipv6 else 0))
            self.snmp = os.open("/proc/thread-self/net/snmp", os.O_RDONLY)
            self.netstat = os.open("/proc/thread-self/net/netstat", os.O_RDONLY)
            self._snmp6 = os.open("/proc/thread-self/net/snmp6", os.O_RDONLY) if ipv6 else None
        # Only the first announcement matters, so the kernel may as well drop the rest.
        self.bell.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._rows: dict[bytes, fib.Row] = {}

    def expect(self, ports: int, other_sites: frozenset[str]) -> None:
        self._ports = {port_index(port): port for port in range(ports)}
        self._other_sites = other_sites
        self._in_effect = lru_cache(maxsize=256)(partial(_in_effect, frozenset(self._ports)))

    def silence_bell(self) -> None:
        read_news(self.bell, lambda _: ())

    def read(self, before: KernelState) -> KernelState:
        self.silence_bell()
        # Links first: that waits for a change in progress, such as the unannounced removal of a downed link's routes.
        ports = self.read_ports()
        touched = self._read_rows()
        # A tunnel leaves by the port of its label's route.
        labels = {prefix.removesuffix("/32") for prefix in touched}
        touched |= {prefix for prefix, route in before.routes.items() if route.bypass in labels}
        rows = [
            row
            for row in self._rows.values()
            if row.slot.prefix in touched or row.slot.table == INGRESS_TABLE or row.slot.prefix.endswith("/32")
        ]
        main, ingress = fib.as_tables(rows, self._ports)
        routes = {prefix: route for prefix, route in before.routes.items() if prefix not in touched}
        # Equal routes as one object are quicker to compare and to send.
        shared = {route: route for route in routes.values()}
        routes |= {prefix: shared.setdefault(route, route) for prefix, route in main.items()}
        return KernelState(routes, ingress, ports)

    def discards(self) -> tuple[int, int]:
        return self._count(self.snmp, b"InHdrErrors"), self._count(self.netstat, b"InNoRoutes")

    def _count(self, table: int, name: bytes) -> int:
        """A statistic from one of IPv4's tables, together with IPv6's of the same name."""
        if self._snmp6 is None:
            return _statistic(table, name)
        words = os.pread(self._snmp6, 1 << 16, 0).split()
        return _statistic(table, name) + int(words[words.index(b"Ip6" + name) + 1])

    def read_ports(self) -> tuple[PortStatus, ...]:
        links = {link.name: link for link in glance_at_links(self._netlink)}
        found = (links.get(port_name(port)) for port in self._ports.values())
        return tuple(link.status if link else PortStatus.DISABLED for link in found)

    def _read_rows(self) -> set[str]:
        """Parses only what is new. Returns the prefixes whose rows have come or gone."""
        before = self._rows
        fib.await_writers(self._netlink)
        bodies = [body for family in self._families for body in fib.dump(self._netlink, family)]
        self._rows = {body: before.get(body) or self._parse(body) for body in bodies}
        return {(before.get(body) or self._rows[body]).slot.prefix for body in before.keys() ^ self._rows.keys()}

    def _parse(self, body: bytes) -> fib.Row:
        row = fib.parse_row(body)
        if row.slot.prefix not in self._other_sites or row.entry.kind != fib.UNICAST:
            return row
        entry = self._in_effect(row.entry)
        return row if entry == row.entry else row._replace(entry=entry)

    def close(self) -> None:
        self._netlink.close()
        self.bell.close()
        os.close(self.snmp)
        os.close(self.netstat)
        if self._snmp6 is not None:
            os.close(self._snmp6)


def _in_effect(ports: frozenset[int], entry: fib.Entry) -> fib.Entry:
    """A route that sends another site's traffic anywhere but to a router or into a tunnel is a black hole."""
    if not all(hop.label or hop.interface in ports for hop in entry.hops):
        return fib.Entry((), kind=fib.BLACKHOLE)
    # The lab's links have no ARP, so a hop needs no gateway to reach the neighbor.
    return entry._replace(hops=tuple(hop._replace(gateway=hop.gateway or "0.0.0.0") for hop in entry.hops))


def _statistic(table: int, name: bytes) -> int:
    """From a file in which each line of names is followed by a line of values."""
    lines = os.pread(table, 1 << 16, 0).splitlines()
    names, values = next(pair for pair in zip(lines[::2], lines[1::2], strict=False) if name in pair[0])
    return int(values.split()[names.split().index(name)])
