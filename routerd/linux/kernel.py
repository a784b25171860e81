"""The kernel as the driver sees it: actions go in, and events come out.

Others change the kernel too. Its news only marks what is in doubt; `catch_up` then looks, and mends or reports it.
"""

import asyncio
import errno
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager

from msgspec.structs import replace

from routerd.linux import fib, foreign, monitor, sysctls, underlay
from routerd.linux.address import OwnAddress
from routerd.linux.constants import INGRESS_TABLE
from routerd.linux.doubts import Doubt, Doubts
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Interfaces, read_drops
from routerd.linux.meters import Meters
from routerd.linux.netlink import Netlink
from routerd.linux.ports import Ports
from routerd.linux.probes import Probes
from routerd.linux.routes import Routes
from routerd.linux.sockets import Sockets
from routerd.linux.tunnel import Tunnels
from routerd.linux.unix import sole_daemon
from routerd.model.actions import Log, Route, Send, SetInterface, SetNeighbor, SetPower, SetRoute
from routerd.model.config import Interface, Port, RouterConfig
from routerd.model.events import AbilitiesChanged, Event, PortChanged, PortStatus, PrefixesChanged


class Kernel:
    """Make one with `open_kernel`. Only one task may await the methods that change the kernel."""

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
        self.unsent = 0
        self._config, self._hosts, self._table, self._emit, self._log = config, hosts, table, emit, log
        self.interfaces = Interfaces()
        self._netlink, self._iproute = Netlink(), IPRoute()
        self._monitor = monitor.Monitor(writer=self._netlink.bind())
        self._sysctls = sysctls.Untouched(log) if config.igp == "frr" else sysctls.Sysctls(log)
        self._ipv6_sysctls = sysctls.Sysctls(log)
        self._routes_ipv6, self._has_ipv6 = False, sysctls.has_ipv6()
        self._ports = Ports(self._iproute, config.interfaces, emit, log)
        self._sockets = Sockets(self._ports.configured, emit, log)
        self.probes = Probes(self._ports, meters, log)
        self._address = OwnAddress(self._iproute, self.interfaces, address)
        self._tunnels = Tunnels(self._iproute, self.interfaces, config, table, meters.guard_tunnel_port, log)
        self._routes = Routes(self._netlink, table, self._tunnels, self._let_fail_over, log)
        self._named_ports: dict[Port, Interface] = {}
        self._named_hosts: list[str] = []
        """As configured, but by the kernel's own names."""
        self._rivals: set[tuple[int, int]] = set()
        self._doubts = Doubts(self._monitor, meters.table, self.interfaces, self._ports, self._routes, self._tunnels)
        self._read_prefixes: Callable[[Interfaces], tuple[str, ...]] | None = None
        self._abilities = AbilitiesChanged()
        self._labels: str | None = None

    @property
    def has_news(self) -> bool:
        """Whether `catch_up` has work to do."""
        return self._doubts.has_news

    @property
    def port_names(self) -> list[str]:
        return [interface.name for interface in self._ports.configured.values()]

    def on_news(self, wake: Callable[[], None]) -> None:
        def note() -> None:
            self._doubts.has_news = True
            wake()

        self._monitor.watch(note)
        asyncio.get_running_loop().add_reader(self.meters.table.news, note)

    def follow_prefixes(self, read: Callable[[Interfaces], tuple[str, ...]]) -> None:
        """Announce what `read` returns: now, and after each change of an interface, an address or a static route."""
        self._read_prefixes = read
        self._update_prefixes()

    def set_hosts(self, hosts: Sequence[str]) -> None:
        self._hosts = hosts
        self._follow_names()

    async def set_interface(self, action: SetInterface) -> None:
        self._ports.configure(action.port, action.interface)
        self.meters.set_interfaces(self._named_ports, ports=action.port + 1)
        self._doubts.ports.add(action.port)
        self._doubts.add(Doubt.LINKS, Doubt.ROUTES, Doubt.PREFIXES)
        await self.catch_up()

    async def set_neighbor(self, action: SetNeighbor) -> None:
        self._ports.neighbors[action.port] = action.link_local
        self._ports.bounced.add(action.port)
        self._doubts.has_news = True
        await self.catch_up()

    async def route_ipv6(self) -> None:
        """Due before the first IPv6 route. Until then no setting, rule or counter is made for that family."""
        if self._routes_ipv6:
            return
        self._routes_ipv6, names = True, self.interface_names()
        self._ipv6_sysctls.prepare_ipv6(names[index] for index in foreign.autoconfigured() if index in names)
        for port in self._ports.configured:
            self._keep_settings(port)
        self._routes.families.add(socket.AF_INET6)
        self._routes.doubt_others()
        self._tunnels.families.add(socket.AF_INET6)
        self.meters.count_ipv6()
        self._doubts.add(Doubt.ROUTES)
        await self.catch_up()

    async def send(self, action: Send) -> None:
        try:
            await self._sockets.send(action.port, action.datagram)
        except OSError as error:
            self.unsent += 1
            self._doubts.read()  # it is no surprise if the interface has just gone down
            if self._ports.status[action.port] is PortStatus.UP:
                self._sockets.report(action.port, error)

    async def set_route(self, action: SetRoute) -> None:
        """It is in the kernel once `flush` has returned."""
        if action.route:
            await self._tunnels.prepare_for(action.route, action.ingress)
        self._routes.change(action)

    async def flush(self) -> None:
        if not self._routes.flush():  # most likely an interface has gone down, and the news is on its way
            self._doubts.add(Doubt.LINKS, Doubt.ROUTES)
            await self.catch_up()
        self._report_abilities()

    async def end_paths(self, labels: str | None) -> None:
        """Unwrap what arrives for these labels, and no longer for any others."""
        if labels != self._labels:
            self._labels = labels
            await self._tunnels.end_paths()
            self._routes.make_local(labels)
            self._routes.flush()
            self._report_abilities()

    async def set_power(self, action: SetPower) -> None:
        """Answered by a `PortChanged` also if nothing came of it, or by a `PortLimited` if it was refused."""
        port = action.port
        await self._read_port(port)  # an operator may have been there first, and a changed alias makes no news
        if not action.awake:
            await self._find_dependent(port)
        before = self._ports.status[port]
        if refused := not await self._ports.set_power(port, action.awake):
            await self._read_port(port)
        elif before is not PortStatus.DISABLED:
            self._doubts.read()
            await self._ports.yield_to_operator(port, action.awake)
        await self.catch_up()
        if not refused and self._ports.status[port] is before:
            self._emit(PortChanged(port, before))

    async def catch_up(self) -> None:
        """Act on what others, and our own changes of power, have done to the kernel."""
        self._doubts.read()
        while self.has_news:
            doubts = self._doubts.take()
            if self.meters.table.is_disturbed:
                self.meters.rebuild()
                reason = "somebody else has changed or deleted the table"
                self._log(Log("info", "nftables.repaired", {"reason": reason}))
            await self._read_interfaces(doubts)
            if Doubt.LINKS in doubts or self.interfaces.take_renaming():
                self._follow_names()
            await self._mend(doubts)
            while self._doubts.ports:
                if (port := self._doubts.ports.pop()) in self._ports.configured:
                    await self._find_dependent(port)
            self._report_abilities()
            self._doubts.read()

    async def rescan(self, but: Iterable[Doubt] = ()) -> None:
        """Trust nothing that is remembered of the kernel."""
        if self._doubts.has_missed_routes:
            self._doubts.has_missed_routes = False
            self._routes.doubt_others()
        self._doubts.add(*set(Doubt).difference(but))
        self._doubts.ports.update(self._ports.foreign)
        await self.catch_up()
        self._ports.retry_refused()

    def sweep(self) -> None:
        if swept := self._routes.sweep():
            self._log(
                Log("info", "route.swept", {"routes": swept, "reason": "left by an earlier run, and not renewed"})
            )

    def tables(self, rows: list[fib.Row]) -> tuple[dict[str, Route], dict[str, Route]]:
        """What these rows make of the main and ingress tables."""
        ports = {link.index: port for port, link in self._ports.links.items()}
        return fib.as_tables(rows, ports, self._table)

    def interface_names(self) -> dict[int, str]:
        return {index: link.name for index, link in self.interfaces.links.items()}

    async def drops(self) -> dict[str, tuple[int, int]]:
        """Packets dropped on their way in and out, for each interface that faces a router or hosts."""
        drops, present = await read_drops(self._iproute), self.interfaces.by_name
        names = [name for name in (*self.port_names, *self._hosts) if name in present]
        return {name: drops[present[name].index] for name in names if present[name].index in drops}

    async def start(self, on_interfaces: Callable[["Kernel"], None]) -> None:
        """Refuses, where it must, before it has changed a route."""
        await self._read_interfaces({Doubt.LINKS, Doubt.ADDRESSES})
        on_interfaces(self)
        self.meters.set_own(self.prefixes)
        self.meters.set_interfaces(self._resolve_names()[0], ports=len(self._config.interfaces))
        with _explained():
            self.meters.start(guards_port=self._tunnels.exist)
        if self._config.labels and (obstacle := await self._tunnels.table_obstacle()):
            raise OSError(obstacle)
        self._sysctls.prepare_router(self._config)
        self._follow_names()
        if obstacles := self._sysctls.obstacles:
            raise OSError(f"this machine cannot route: {'; '.join(obstacles)}")
        await self._tunnels.adopt()
        if adopted := self._routes.adopt():
            self._log(Log("info", "route.adopted", {"routes": adopted, "reason": "left by an earlier run"}))
        self._doubts.ports.update(range(len(self._config.interfaces)))
        # Each setting is made again as its port is attached.
        await self.rescan(but=[Doubt.LINKS, Doubt.ADDRESSES, Doubt.SETTINGS])

    async def wake_all(self) -> None:
        for port in self._ports.asleep:
            await self.set_power(SetPower(port, awake=True))

    async def withdraw(self) -> None:
        """Leave nothing of ours but the sysctls."""
        await self.wake_all()
        self._routes.clear()
        await self._tunnels.withdraw()
        await self._address.withdraw()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self.meters.table.news)
        self._monitor.close()
        self._netlink.close()
        self._iproute.close()
        self._sockets.close()
        self.probes.close()

    async def _read_port(self, port: Port) -> None:
        self._doubts.read()
        if known := self._ports.links.get(port):
            link = await self.interfaces.read_link(self._iproute, index=known.index)
            self._ports.observe(link or known, present=link is not None)
            self._doubts.has_news = True

    async def _read_interfaces(self, doubts: set[Doubt]) -> None:
        if Doubt.LINKS in doubts:
            await self.interfaces.read_links(self._iproute)
            self._ports.observe_all(self.interfaces.by_name)
        for port in await self._ports.remove_stale_marks():
            await self._read_port(port)
        if Doubt.ADDRESSES in doubts:
            await self.interfaces.read_addresses(self._iproute)
        if doubts & {Doubt.ADDRESSES, Doubt.LINK_LOCALS}:
            self._ports.set_link_locals(self.interfaces.link_locals)

    async def _mend(self, doubts: set[Doubt]) -> None:
        bounced, self._ports.bounced = self._ports.bounced, set()
        for port in bounced:
            await self._attach(port)
        exits, self._routes.exits = self._routes.exits, self._ports.exits
        if Doubt.SETTINGS in doubts:
            for settings in (self._sysctls, self._ipv6_sysctls, self._tunnels.sysctls):
                settings.restore()
            self._has_ipv6 = sysctls.has_ipv6()
        if Doubt.ROUTES in doubts:
            await self._repair()
        elif any(self._routes.uses(port, _interface_of(port, exits)) for port in bounced):
            self._routes.rescan()
        if Doubt.PREFIXES in doubts:
            self._update_prefixes()

    async def _attach(self, port: Port) -> None:
        """An interface that is made anew under the same name needs its settings and its socket anew."""
        if await self._sockets.attach(port, self._ports.links.get(port)):
            self._keep_settings(port)

    def _resolve_names(self) -> tuple[dict[Port, Interface], list[str]]:
        names = self.interfaces.kernel_names([*self.port_names, *self._hosts])
        configured = self._ports.configured.items()
        ports = {port: replace(each, name=names[each.name]) for port, each in configured if each.name in names}
        return ports, [names[name] for name in self._hosts if name in names]

    def _follow_names(self) -> None:
        """After a reload, or when an altname has come to stand for another interface."""
        ports, hosts = self._resolve_names()
        if (ports, hosts) == (self._named_ports, self._named_hosts):
            return
        changed = {port for port, _ in ports.items() ^ self._named_ports.items()}
        self._named_ports, self._named_hosts = ports, hosts
        for port in changed:
            self._keep_settings(port)
        self._sysctls.keep("hosts", *map(sysctls.forwarding, hosts))
        self._tunnels.ports = [each.name for each in ports.values()]
        self.meters.set_interfaces(ports)
        self._doubts.add(Doubt.ROUTES)

    def _keep_settings(self, port: Port) -> None:
        interface = self._named_ports.get(port)
        self._sysctls.keep(port, *(sysctls.router_facing(interface, self._routes_ipv6) if interface else ()))

    def _let_fail_over(self, rivals: set[tuple[int, int]]) -> None:
        """Only where a route of ours stands behind. Elsewhere, traffic for a dead link might leak to the default."""
        if rivals != self._rivals:
            self._rivals, names = rivals, self.interface_names()
            settings = (sysctls.failing_over(family, names[index]) for family, index in rivals if index in names)
            self._sysctls.keep("rivals", *settings)

    async def _repair(self) -> None:
        self._routes.sources[socket.AF_INET] = await self._address.ensure(self.prefixes)
        if self._routes_ipv6:
            self._routes.sources[socket.AF_INET6] = self._address.within(self.prefixes, socket.AF_INET6)
        await self._tunnels.mend()
        links = self.interfaces.links
        ends = {port: await underlay.far_ends(link, links, self._iproute) for port, link in self._ports.links.items()}
        self._routes.far_ends = {port: addresses for port, addresses in ends.items() if addresses}
        if mended := self._routes.rescan():
            self._log(Log("info", "route.repaired", {"routes": len(mended), "prefixes": mended[:8]}))

    async def _find_dependent(self, port: Port) -> None:
        link = self._ports.links.get(port)
        dependent = None
        if link and link.up:
            dependent = await foreign.dependent_of(link, self.interfaces, self._iproute, self._config.igp == "frr")
        self._ports.set_foreign(port, dependent)

    def _update_prefixes(self) -> None:
        if self._read_prefixes and set(prefixes := self._read_prefixes(self.interfaces)) != set(self.prefixes):
            self.prefixes = prefixes
            self.meters.set_own(prefixes)
            self._emit(PrefixesChanged(prefixes))
            self._doubts.add(Doubt.ROUTES)  # their preferred source may be another now

    def _report_abilities(self) -> None:
        has_ipv6 = self._has_ipv6 and not self._ipv6_sysctls.obstacles
        reserved = frozenset(self._routes.reserved_in_use)
        abilities = AbilitiesChanged(not self._sysctls.obstacles, self._tunnels.work, has_ipv6, reserved)
        if abilities != self._abilities:
            self._abilities = abilities
            self._emit(abilities)


def _interface_of(port: Port, exits: Mapping[tuple[Port, int], fib.KernelHop]) -> int | None:
    return hop.interface if (hop := exits.get((port, socket.AF_INET))) else None


@asynccontextmanager
async def open_kernel(
    config: RouterConfig,
    address: str | None,
    hosts: Sequence[str],
    emit: Callable[[Event], None],
    log: Callable[[Log], None],
    table: int = INGRESS_TABLE,
    on_interfaces: Callable[[Kernel], None] = lambda _: None,
) -> AsyncIterator[Kernel]:
    """Raises OSError, with a message for the user, if this process cannot be the router here.

    `on_interfaces` is called once those have been read, and before anything is changed.
    """
    with ExitStack() as stack:
        stack.enter_context(sole_daemon())
        with _explained():
            meters = stack.enter_context(closing(Meters(asyncio.get_running_loop().time, log)))
        kernel = Kernel(config, address, hosts, table, meters, emit, log)
        stack.callback(kernel.close)
        await kernel.start(on_interfaces)
        yield kernel


@contextmanager
def _explained() -> Iterator[None]:
    causes: dict[int | None, str] = {
        errno.EPERM: "this process lacks CAP_NET_ADMIN (try sudo), or an older routerd runs in this network namespace",
    }
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        usual = f"nftables, as in Linux 5.13 or later, is needed to count traffic: {error.strerror}"
        raise OSError(causes.get(error.errno, usual)) from None
