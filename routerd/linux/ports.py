"""The router-facing interfaces: their status, and their power."""

from collections.abc import Callable, Mapping, Sequence

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.fib import KernelHop
from routerd.linux.interfaces import Interfaces
from routerd.linux.links import Link
from routerd.model.actions import Log
from routerd.model.config import Interface, Port
from routerd.model.events import PortChanged, PortStatus

_MAX_ALIAS = 255


class Ports:
    def __init__(
        self,
        interfaces: Interfaces,
        configured: Sequence[Interface],
        emit: Callable[[PortChanged], None],
        log: Callable[[Log], None],
    ) -> None:
        self._interfaces = interfaces
        self._configured = configured
        self._emit = emit
        self._log = log
        self._by_name = {interface.name: port for port, interface in enumerate(configured)}
        self.status: dict[Port, PortStatus] = {}
        self.links: dict[Port, Link] = {}
        self.bounced: set[Port] = set()
        """Ports that were set up or down since this was last cleared. Going down deletes routes without a word."""
        self._woken_by_hand: set[Port] = set()
        """Seen up with the mark still on. If one of them is down by now, that was an operator's doing."""

    @property
    def exits(self) -> dict[Port, KernelHop]:
        return {
            port: KernelHop(link.index, self._configured[port].peer) for port, link in self.links.items() if link.up
        }

    @property
    def asleep(self) -> list[Port]:
        return [port for port, status in self.status.items() if status is PortStatus.ASLEEP]

    def observe_all(self, links: Mapping[str, Link]) -> None:
        for name, port in self._by_name.items():
            self._update(port, links.get(name))

    def observe(self, link: Link, present: bool) -> None:
        for port, known in list(self.links.items()):
            if known.index == link.index and (known.name != link.name or not present):
                self._update(port, None)
        if present and link.name in self._by_name:
            self._update(self._by_name[link.name], link)

    async def set_power(self, port: Port, awake: bool) -> bool:
        """False if the kernel refused. The mark and the state change in one request, so no crash can part them."""
        link = self.links.get(port)
        if link and awake and self.status[port] is PortStatus.ASLEEP:
            return await self._set(link, state="up", ifalias=_unmarked(link))
        if link and not awake and link.up:
            alias = f"{SLEEP_ALIAS} {_unmarked(link)}".encode(errors="replace")[:_MAX_ALIAS]
            return await self._set(link, state="down", ifalias=alias.decode(errors="ignore").rstrip())
        return True

    async def remove_stale_marks(self) -> bool:
        stale, self._woken_by_hand = self._woken_by_hand, set()
        links = [self.links[port] for port in stale & self.links.keys()]
        return any([await self._set(link, ifalias=_unmarked(link)) for link in links])

    async def _set(self, link: Link, **changes: str) -> bool:
        try:
            await self._interfaces.set_link(link.index, **changes)
        except OSError as error:
            self._log(Log("error", "interface.refused", {"interface": link.name, "reason": error.strerror}))
            return False
        return True

    def _update(self, port: Port, link: Link | None) -> None:
        before = self.links.pop(port, None)
        if (before and (before.index, before.up)) != (link and (link.index, link.up)):
            self.bounced.add(port)
        status = link.status if link else PortStatus.DISABLED
        if link:
            self.links[port] = link
            if link.up and link.marked:
                self._woken_by_hand.add(port)
            elif status is PortStatus.ASLEEP and port in self._woken_by_hand:
                status = PortStatus.DISABLED
        if self.status.get(port) is not status:
            self.status[port] = status
            self._emit(PortChanged(port, status))


def _unmarked(link: Link) -> str:
    return link.alias.partition(" ")[2] if link.marked else link.alias
