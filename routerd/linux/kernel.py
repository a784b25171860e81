"""The kernel as the driver sees it: actions go in, and events come out."""

import asyncio
import errno
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import IPv4Network

from routerd.linux import fib, links, sysctls, tunnel
from routerd.linux.constants import BYPASS, NFT_TABLE, TUNNEL, TUNNEL_OVERHEAD
from routerd.linux.interfaces import Interfaces
from routerd.linux.meters import Meters
from routerd.linux.monitor import LOST, Monitor
from routerd.linux.netlink import Netlink
from routerd.linux.ports import Ports
from routerd.linux.routes import Routes
from routerd.linux.sockets import PortSocket
from routerd.model.actions import Log, Route, Send, SetPower, SetRoute
from routerd.model.config import Port, RouterConfig
from routerd.model.events import Event, PortChanged

_LARGEST_INNER = 65_535 - TUNNEL_OVERHEAD


class Kernel:
    """Make one with `open_kernel`. Any task may read, but only one may make changes, which keeps them in order."""

    def __init__(
        self,
        config: RouterConfig,
        address: str | None,
        hosts: Sequence[str],
        meters: Meters,
        emit: Callable[[Event], None],
        log: Callable[[Log], None],
    ) -> None:
        self._config = config
        self._address = address
        self._hosts = hosts
        self._interfaces = Interfaces()
        self._emit = emit
        self._log = log
        self.meters = meters
        self._netlink = Netlink()
        self._monitor = Monitor(writer=self._netlink.bind())
        self._ports = Ports(self._interfaces, config.interfaces, emit, log)
        self._routes = Routes(self._netlink, log)
        self._sockets: dict[Port, tuple[int, PortSocket]] = {}
        self._devices: set[str] = set()
        """The tunnel devices that are wanted."""
        self._steers = self._ends_paths = self._address_added = self._doubtful = False
        self.has_news = False
        """Whether `catch_up` has work to do."""
        self.unsent = 0

    def on_news(self, wake: Callable[[], None]) -> None:
        def read() -> None:
            self._read_news()
            wake()

        asyncio.get_running_loop().add_reader(self._monitor.socket, read)

    def send(self, action: Send) -> None:
        opened = self._sockets.get(action.port)
        if not (opened and opened[1].send(action.datagram)):
            self.unsent += 1

    def set_route(self, action: SetRoute) -> None:
        """It is in the kernel once `flush` has returned."""
        if action.ingress and action.route and not self._steers:
            self._steers = True
            self._devices.add(TUNNEL)
            self._establish(TUNNEL)
        if action.route and action.route.bypass:
            self._need_device(BYPASS)
        self._routes.change(action)

    async def flush(self) -> None:
        if not self._routes.flush():  # most likely an interface has gone down, and the news is on its way
            await self.rescan()

    def end_paths(self) -> None:
        """Unwrap what arrives for this router's labels."""
        if not self._ends_paths and self._config.labels:
            self._ends_paths = True
            self._need_device(TUNNEL)
            self._routes.make_local(self._config.labels)
            self._routes.flush()

    async def set_power(self, action: SetPower) -> None:
        """Answered by a `PortChanged` also if nothing came of it, unless the kernel refused: that would never end."""
        self._read_links()  # an operator may have been there first, and a changed alias makes no news
        before = self._ports.status[action.port]
        if refused := not await self._ports.set_power(action.port, action.awake):
            self._read_links()
        await self.catch_up()
        if not refused and self._ports.status[action.port] is before:
            self._emit(PortChanged(action.port, before))

    async def catch_up(self) -> None:
        """Act on what others, and our own changes of power, have done to the kernel."""
        self._read_news()
        while self.has_news:
            self.has_news = False
            if await self._ports.remove_stale_marks():
                self._read_links()
            bounced, self._ports.bounced = self._ports.bounced, set()
            for port in bounced:
                await self._attach(port)
            exits, self._routes.exits = self._routes.exits, self._ports.exits
            if self._doubtful:
                await self._repair()
            elif any(self._routes.uses(port, exits[port].interface if port in exits else None) for port in bounced):
                self._routes.rescan()

    async def rescan(self) -> None:
        """Trust nothing that is remembered of the kernel."""
        self._read_links()
        self._doubtful = True
        await self.catch_up()

    def sweep(self) -> None:
        if swept := self._routes.sweep():
            self._log(
                Log("info", "route.swept", {"routes": swept, "reason": "left by an earlier run, and not renewed"})
            )

    def tables(self) -> tuple[dict[str, Route], dict[str, Route]]:
        """The main and ingress tables as they are now, with others' routes too."""
        return fib.read_tables(self._netlink, {link.index: port for port, link in self._ports.links.items()})

    async def start(self) -> None:
        tunnel.remove_rules(self._netlink)
        if adopted := self._routes.adopt():
            self._log(Log("info", "route.adopted", {"routes": adopted, "reason": "left by an earlier run"}))
        await self.rescan()

    async def wake_all(self) -> None:
        for port in self._ports.asleep:
            await self.set_power(SetPower(port, awake=True))

    async def withdraw(self) -> None:
        """Leave nothing of ours but the sysctls."""
        await self.wake_all()
        self._routes.clear()
        tunnel.remove_rules(self._netlink)
        tunnel.remove_devices(self._netlink)
        if self._address_added:
            await self._change_address("del")

    async def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._monitor.socket)
        self._monitor.socket.close()
        self._netlink.close()
        self._interfaces.close()
        for _, opened in self._sockets.values():
            await opened.close()

    def _read_news(self) -> None:
        news = self._monitor.read()
        for kind, body in news:
            self.has_news = True
            if kind in (links.NEW_LINK, links.DELETE_LINK):
                if body[0] == socket.AF_UNSPEC:  # not a bridge's news of its ports
                    link = links.parse_link(body)
                    self._ports.observe(link, present=kind == links.NEW_LINK)
                    self._doubtful |= self._is_damaged(link, kind)
            elif kind in (fib.NEW_ROUTE, fib.DELETE_ROUTE):
                self._doubtful |= self._routes.concerns(fib.parse_row(body))
            else:  # an address, a rule, or lost news
                self._doubtful = True
        if any(kind == LOST for kind, _ in news):
            self._ports.observe_all(links.read_links(self._netlink))

    def _is_damaged(self, link: links.Link, news: int) -> bool:
        """Whether a tunnel device has been removed or set down. It was down before we raised it, too, so look again."""
        if link.name not in self._devices or (news == links.NEW_LINK and link.up):
            return False
        now = links.read_links(self._netlink).get(link.name)
        return not (now and now.up and now.index == self._routes.devices.get(link.name))

    def _read_links(self) -> None:
        self._read_news()
        self._ports.observe_all(links.read_links(self._netlink))
        self.has_news = True

    async def _attach(self, port: Port) -> None:
        """An interface that is made anew under the same name needs its settings and its socket anew."""
        link, opened = self._ports.links.get(port), self._sockets.get(port)
        if opened and not (link and link.index == opened[0]):
            await self._sockets.pop(port)[1].close()
        if link and port not in self._sockets:
            try:
                sysctls.prepare_interface(link.name)
                self._sockets[port] = link.index, PortSocket(port, self._config.interfaces[port], self._emit)
            except OSError as error:
                if error.errno in (errno.ENOENT, errno.ENODEV):  # it has gone again
                    return
                raise OSError(error.errno, f"{link.name} cannot be used: {error.strerror}") from None
            await self._sockets[port][1].listen()

    async def _repair(self) -> None:
        self._doubtful = False
        self._routes.source = await self._choose_source()
        for name in sorted(self._devices):
            self._establish(name)
        if mended := self._routes.rescan():
            self._log(Log("info", "route.repaired", {"routes": len(mended), "prefixes": mended[:8]}))

    async def _choose_source(self) -> str | None:
        """The router's own address, or else any of its addresses that others have a route to."""
        local = [address.ip for _, address in links.read_addresses(self._netlink)]
        if self._address is None:
            announced = [IPv4Network(prefix) for prefix in self._config.prefixes]
            return next((str(ip) for ip in local if any(ip in prefix for prefix in announced)), None)
        if self._address not in map(str, local):
            await self._change_address("add")
            self._address_added = True
        return self._address

    async def _change_address(self, command: str) -> None:
        try:
            await self._interfaces.change_address(command, links.LOOPBACK_INDEX, self._address)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.EADDRNOTAVAIL):
                raise OSError(error.errno, f"{self._address} on lo: {error.strerror}") from None

    def _need_device(self, name: str) -> None:
        if name not in self._devices:
            self._devices.add(name)
            self._establish(name)

    def _establish(self, name: str) -> None:
        """An explicit path leaves room for the wrapping, so that senders learn the size that fits.

        A bypass comes without warning and is soon over, so it takes what the link did, in fragments if need be.
        """
        mtus = [link.mtu for link in self._ports.links.values()] or [1500]
        mtu = min(mtus) - TUNNEL_OVERHEAD if name == TUNNEL else min(max(mtus), _LARGEST_INNER)
        try:
            self._routes.devices[name] = tunnel.establish(self._netlink, name, mtu)
            if self._steers and name == TUNNEL:
                tunnel.add_rules(self._netlink, self._hosts)
        except OSError as error:
            self._routes.devices.pop(name, None)
            self._log(Log("error", "tunnel.failed", {"reason": error.strerror, "effect": "no explicit paths here"}))


@asynccontextmanager
async def open_kernel(
    config: RouterConfig,
    address: str | None,
    hosts: Sequence[str],
    emit: Callable[[Event], None],
    log: Callable[[Log], None],
) -> AsyncIterator[Kernel]:
    """Raises OSError, with a message for the user, if this process cannot be the router here."""
    async with AsyncExitStack() as stack:
        meters = _claim(config, hosts)
        stack.callback(meters.close)
        for warning in sysctls.prepare_router(config):
            log(warning)
        kernel = Kernel(config, address, hosts, meters, emit, log)
        stack.push_async_callback(kernel.close)
        await kernel.start()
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
