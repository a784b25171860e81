"""The kernel as the driver sees it: actions go in, and events come out.

Others change the kernel too. Its news only marks what is in doubt; `catch_up` then looks, and mends or reports it.
"""

import asyncio
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from enum import Enum

from routerd.linux import fib, foreign, links, monitor, sysctls
from routerd.linux.address import OwnAddress
from routerd.linux.constants import INGRESS_TABLE, NFT_TABLE
from routerd.linux.meters import Meters
from routerd.linux.netlink import Netlink
from routerd.linux.ports import Ports
from routerd.linux.routes import Routes
from routerd.linux.sockets import Sockets
from routerd.linux.tunnel import Tunnels
from routerd.model.actions import Log, Route, Send, SetInterface, SetNeighbor, SetPower, SetRoute
from routerd.model.config import Port, RouterConfig
from routerd.model.events import AbilitiesChanged, Event, PortChanged, PortStatus, PrefixesChanged

_Doubt = Enum("_Doubt", ["SETTINGS", "ROUTES", "PREFIXES", "LINK_LOCALS"])
"""ROUTES covers what they rest on: the router's address, the tunnel devices and the rules."""


class Kernel:
    """Make one with `open_kernel`."""

    def __init__(
        self,
        config: RouterConfig,
        address: str | None,
        hosts: Sequence[str],
        table: int,
        meters: Meters,
        emit: Callable[[Event], None],
        log: Callable[[Log], None],
    ) -> None:
        self.meters = meters
        self.prefixes = config.prefixes
        """Those that the router announces."""
        self.has_news = False
        """Whether `catch_up` has work to do."""
        self.unsent = 0
        self._config, self._hosts, self._table, self._emit, self._log = config, hosts, table, emit, log
        self._netlink, self._echoed = Netlink(), Netlink()
        """The monitor hears of changes made through the second, but not through the first."""
        self._monitor = monitor.Monitor(writer=self._netlink.bind())
        self._sysctls, self._ipv6_sysctls = sysctls.Sysctls(log), sysctls.Sysctls(log)
        self._routes_ipv6, self._has_ipv6 = False, sysctls.has_ipv6()
        self._ports = Ports(self._echoed, config.interfaces, emit, log)
        self._sockets = Sockets(self._ports.configured, emit, log)
        self._address = OwnAddress(self._echoed, address)
        self._tunnels = Tunnels(self._netlink, config, hosts, table, meters.guard_tunnel_port, log)
        self._routes = Routes(self._netlink, table, self._tunnels, log)
        self._doubts: set[_Doubt] = set()
        self._doubted_ports: set[Port] = set()
        """Those on which others may have begun, or ceased, to depend."""
        self._read_prefixes: Callable[[], tuple[str, ...]] | None = None
        self._abilities = AbilitiesChanged()

    @property
    def port_names(self) -> list[str]:
        return [interface.name for interface in self._ports.configured.values()]

    def on_news(self, wake: Callable[[], None]) -> None:
        def read() -> None:
            self._read_news()
            wake()

        self._monitor.watch(read)

    def follow_prefixes(self, read: Callable[[], tuple[str, ...]]) -> None:
        """Announce what `read` returns: now, and after each change of an interface, an address or a static route."""
        self._read_prefixes = read
        self._update_prefixes()

    def set_hosts(self, hosts: Sequence[str]) -> None:
        for name in self._hosts:
            self._sysctls.keep(name)
        for name in hosts:
            self._sysctls.keep(name, sysctls.forwarding(name))
        if hosts != self._hosts:
            self._hosts = self._tunnels.hosts = hosts
            self.meters.set_interfaces(self._ports.configured, hosts)
            self._doubt(_Doubt.ROUTES)

    def set_interface(self, action: SetInterface) -> None:
        self._ports.configure(action.port, action.interface)
        self._tunnels.ports = self.port_names
        self.meters.set_interfaces(self._ports.configured, self._hosts, ports=action.port + 1)
        self._keep_settings(action.port)
        self._doubted_ports.add(action.port)
        self._doubt(_Doubt.ROUTES, _Doubt.PREFIXES)
        self._read_links()
        self.catch_up()

    def set_neighbor(self, action: SetNeighbor) -> None:
        self._ports.neighbors[action.port] = action.link_local
        self._ports.bounced.add(action.port)
        self.has_news = True
        self.catch_up()

    def route_ipv6(self) -> None:
        """Due before the first IPv6 route. Until then no setting, rule or counter is made for that family."""
        if self._routes_ipv6:
            return
        self._routes_ipv6, names = True, self.interface_names()
        self._ipv6_sysctls.prepare_ipv6(names[index] for index in foreign.autoconfigured() if index in names)
        for port in self._ports.configured:
            self._keep_settings(port)
        self._routes.families.add(socket.AF_INET6)
        self._tunnels.families.add(socket.AF_INET6)
        self.meters.count_ipv6()
        self._doubt(_Doubt.ROUTES)
        self.catch_up()

    def send(self, action: Send) -> None:
        try:
            self._sockets.send(action.port, action.datagram)
        except OSError as error:
            self.unsent += 1
            self._read_news()  # it is no surprise if the interface has just gone down
            if self._ports.status[action.port] is PortStatus.UP:
                self._sockets.report(action.port, error)

    def set_route(self, action: SetRoute) -> None:
        """It is in the kernel once `flush` has returned."""
        if action.route:
            self._tunnels.prepare_for(action.route, action.ingress)
        self._routes.change(action)

    def flush(self) -> None:
        if not self._routes.flush():  # most likely an interface has gone down, and the news is on its way
            self._read_links()
            self._doubts.add(_Doubt.ROUTES)
            self.catch_up()
        self._report_abilities()

    def end_paths(self) -> None:
        """Unwrap what arrives for this router's labels."""
        if self._config.labels and not self._tunnels.ends_paths:
            self._tunnels.end_paths()
            self._routes.make_local(self._config.labels)
            self._routes.flush()
            self._report_abilities()

    def set_power(self, action: SetPower) -> None:
        """Answered by a `PortChanged` also if nothing came of it, or by a `PortLimited` if it was refused."""
        self._read_links()  # an operator may have been there first, and a changed alias makes no news
        if not action.awake:
            self._find_dependent(action.port)
        before = self._ports.status[action.port]
        if refused := not self._ports.set_power(action.port, action.awake):
            self._read_links()
        elif before is not PortStatus.DISABLED:
            self._read_news()
            self._ports.yield_to_operator(action.port, action.awake)
        self.catch_up()
        if not refused and self._ports.status[action.port] is before:
            self._emit(PortChanged(action.port, before))

    def catch_up(self) -> None:
        """Act on what others, and our own changes of power, have done to the kernel."""
        self._read_news()
        while self.has_news:
            self.has_news = False
            if self._ports.remove_stale_marks():
                self._read_links()
            bounced, self._ports.bounced = self._ports.bounced, set()
            for port in bounced:
                self._attach(port)
            exits, self._routes.exits = self._routes.exits, self._ports.exits
            doubts, self._doubts = self._doubts, set()
            if _Doubt.SETTINGS in doubts:
                self._sysctls.restore()
                self._ipv6_sysctls.restore()
                self._tunnels.sysctls.restore()
                self._has_ipv6 = sysctls.has_ipv6()
            if _Doubt.LINK_LOCALS in doubts:
                self._ports.set_link_locals(links.read_link_locals(self._netlink))
            if _Doubt.ROUTES in doubts:
                self._repair()
            elif any(self._routes.uses(port, _interface_of(port, exits)) for port in bounced):
                self._routes.rescan()
            if _Doubt.PREFIXES in doubts:
                self._update_prefixes()
            while self._doubted_ports:
                if (port := self._doubted_ports.pop()) in self._ports.configured:
                    self._find_dependent(port)
            self._report_abilities()

    def rescan(self, but: Iterable[_Doubt] = ()) -> None:
        """Trust nothing that is remembered of the kernel."""
        self._read_links()
        self._ports.retry_refused()
        self._doubts = set(_Doubt).difference(but)
        self._doubted_ports.update(self._ports.foreign)
        self.catch_up()

    def sweep(self) -> None:
        if swept := self._routes.sweep():
            self._log(
                Log("info", "route.swept", {"routes": swept, "reason": "left by an earlier run, and not renewed"})
            )

    def tables(self, rows: list[fib.Row] | None = None) -> tuple[dict[str, Route], dict[str, Route]]:
        """The main and ingress tables as they are now, with others' routes too; or what these rows make of them."""
        ports = {link.index: port for port, link in self._ports.links.items()}
        return fib.as_tables(fib.read_rows(self._netlink) if rows is None else rows, ports, self._table)

    def interface_names(self) -> dict[int, str]:
        return {link.index: name for name, link in links.read_links(self._netlink).items()}

    def drops(self) -> dict[str, tuple[int, int]]:
        """Packets dropped on their way in and out, for each interface that faces a router or hosts."""
        names = {*self._hosts, *self.port_names}
        return {name: counts for name, counts in links.read_drops(self._netlink).items() if name in names}

    def start(self) -> None:
        """Refuses, where it must, before it has changed a route."""
        if self._config.labels and (obstacle := self._tunnels.table_obstacle()):
            raise OSError(obstacle)
        self._sysctls.prepare_router(self._config)
        self.set_hosts(self._hosts)
        for port in self._ports.configured:
            self._keep_settings(port)
        if obstacles := self._sysctls.obstacles:
            raise OSError(f"this machine cannot route: {'; '.join(obstacles)}")
        self._tunnels.adopt()
        if adopted := self._routes.adopt():
            self._log(Log("info", "route.adopted", {"routes": adopted, "reason": "left by an earlier run"}))
        self._doubted_ports.update(range(len(self._config.interfaces)))
        self.rescan(but=[_Doubt.SETTINGS])  # each is made again as its port is attached

    def wake_all(self) -> None:
        for port in self._ports.asleep:
            self.set_power(SetPower(port, awake=True))

    def withdraw(self) -> None:
        """Leave nothing of ours but the sysctls."""
        self.wake_all()
        self._routes.clear()
        self._tunnels.withdraw()
        self._address.withdraw()

    def close(self) -> None:
        self._monitor.close()
        self._netlink.close()
        self._echoed.close()
        self._sockets.close()

    def _read_news(self) -> None:
        news = self._monitor.read()
        for kind, body in news:
            self.has_news = True
            if kind in (links.NEW_LINK, links.DELETE_LINK):
                if body[0] == socket.AF_UNSPEC:  # not a bridge's news of its ports
                    self._note_link(links.parse_link(body), present=kind == links.NEW_LINK)
            elif kind in (fib.NEW_ROUTE, fib.DELETE_ROUTE, foreign.NEW_NEXT_HOP, foreign.DELETE_NEXT_HOP):
                self._note_route(kind, body)
            elif kind in (monitor.NEW_SETTINGS, monitor.DELETE_SETTINGS):
                self._doubts.add(_Doubt.SETTINGS)
            elif kind in (links.NEW_ADDRESS, links.DELETE_ADDRESS) and links.is_link_local(body):
                self._doubts.add(_Doubt.LINK_LOCALS)
            elif body and body[0] == socket.AF_INET6 and not self._routes_ipv6:
                self._doubts.add(_Doubt.PREFIXES)
            else:  # an address, a rule, or lost news
                self._doubts.update(_Doubt if kind == monitor.LOST else (_Doubt.ROUTES, _Doubt.PREFIXES))
                self._doubted_ports.update(self._ports.foreign)
        if any(kind == monitor.LOST for kind, _ in news):
            self._ports.observe_all(links.read_links(self._netlink))

    def _note_link(self, link: links.Link, present: bool) -> None:
        self._ports.observe(link, present)
        if self._tunnels.concerns(link, present):
            self._doubts.add(_Doubt.ROUTES)
        if (port := self._ports.at(link.index)) is None:
            self._doubts.add(_Doubt.PREFIXES)
        if (port := self._ports.at(link.parent) if port is None else port) in self._ports.foreign:
            self._doubted_ports.add(port)

    def _note_route(self, kind: int, body: bytes) -> None:
        is_new = kind in (fib.NEW_ROUTE, foreign.NEW_NEXT_HOP)
        for port in map(self._ports.at, foreign.interfaces_in(kind, body)):
            if port is not None and is_new != (port in self._ports.foreign):
                self._doubted_ports.add(port)
        if kind in (fib.NEW_ROUTE, fib.DELETE_ROUTE):
            if body[0] in self._routes.families and self._routes.hear_of(fib.parse_row(body)):
                self._doubts.add(_Doubt.ROUTES)
            if foreign.is_static(body):
                self._doubts.add(_Doubt.PREFIXES)

    def _read_links(self) -> None:
        self._read_news()
        self._ports.observe_all(links.read_links(self._netlink))
        self.has_news = True

    def _attach(self, port: Port) -> None:
        """An interface that is made anew under the same name needs its settings and its socket anew."""
        if self._sockets.attach(port, self._ports.links.get(port)):
            self._keep_settings(port)

    def _keep_settings(self, port: Port) -> None:
        if interface := self._ports.configured.get(port):
            needs_ipv6 = self._routes_ipv6 or interface.address is None
            self._sysctls.keep(port, *sysctls.router_facing(interface.name, interface.delay, needs_ipv6))
        else:
            self._sysctls.keep(port)

    def _doubt(self, *doubts: _Doubt) -> None:
        self._doubts.update(doubts)
        self.has_news = True

    def _repair(self) -> None:
        self._routes.sources[socket.AF_INET] = self._address.ensure(self.prefixes)
        if self._routes_ipv6:
            self._routes.sources[socket.AF_INET6] = self._address.within(self.prefixes, socket.AF_INET6)
        self._tunnels.mend()
        if mended := self._routes.rescan():
            self._log(Log("info", "route.repaired", {"routes": len(mended), "prefixes": mended[:8]}))

    def _find_dependent(self, port: Port) -> None:
        link = self._ports.links.get(port)
        self._ports.set_foreign(port, foreign.dependent_of(link.index) if link and link.up else None)

    def _update_prefixes(self) -> None:
        if self._read_prefixes and set(prefixes := self._read_prefixes()) != set(self.prefixes):
            self.prefixes = prefixes
            self.meters.set_own(prefixes)
            self._emit(PrefixesChanged(prefixes))
            self._doubt(_Doubt.ROUTES)  # their preferred source may be another now

    def _report_abilities(self) -> None:
        has_ipv6 = self._has_ipv6 and not self._ipv6_sysctls.obstacles
        abilities = AbilitiesChanged(not self._sysctls.obstacles, self._tunnels.work, has_ipv6)
        if abilities != self._abilities:
            self._abilities = abilities
            self._emit(abilities)


def _interface_of(port: Port, exits: Mapping[tuple[Port, int], fib.KernelHop]) -> int | None:
    return hop.interface if (hop := exits.get((port, socket.AF_INET))) else None


@contextmanager
def open_kernel(
    config: RouterConfig,
    address: str | None,
    hosts: Sequence[str],
    emit: Callable[[Event], None],
    log: Callable[[Log], None],
    table: int = INGRESS_TABLE,
) -> Iterator[Kernel]:
    """Raises OSError, with a message for the user, if this process cannot be the router here."""
    with ExitStack() as stack:
        meters = _claim(config, hosts)
        stack.callback(meters.close)
        kernel = Kernel(config, address, hosts, table, meters, emit, log)
        stack.callback(kernel.close)
        kernel.start()
        yield kernel


def _claim(config: RouterConfig, hosts: Sequence[str]) -> Meters:
    """The nftables table has one owner, which makes it the lock as well. So nothing else is changed before it."""
    try:
        return Meters(config, hosts, asyncio.get_running_loop().time)
    except PermissionError:
        cause = "another routerd runs in this network namespace, or this one lacks CAP_NET_ADMIN (try sudo)"
    except FileExistsError:
        cause = f"an nftables table named {NFT_TABLE} is in the way"
    except OSError as error:
        cause = f"nftables, as in Linux 5.13 or later, is needed to count traffic: {error.strerror}"
    raise OSError(cause)
