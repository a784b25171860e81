"""The router-facing interfaces: their status, and their power."""

import os
import socket
from collections.abc import Callable, Mapping, Sequence

from routerd.linux.constants import SLEEP_ALIAS
from routerd.linux.fib import KernelHop
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Link
from routerd.model.actions import Log
from routerd.model.config import Card, Interface, Port
from routerd.model.events import PortChanged, PortLimited, PortStatus

_MAX_ALIAS = 254 - len(f"{SLEEP_ALIAS} ")
"""Bytes of an operator's alias that leave room for the mark."""


class Ports:
    def __init__(
        self,
        iproute: IPRoute,
        configured: Sequence[Interface],
        emit: Callable[[PortChanged | PortLimited], None],
        log: Callable[[Log], None],
    ) -> None:
        self._iproute = iproute
        self.configured = dict(enumerate(configured))
        self.neighbors: dict[Port, str] = {}
        """Their link-local addresses."""
        self._emit = emit
        self._log = log
        self._by_name = {interface.name: port for port, interface in enumerate(configured)}
        self.status: dict[Port, PortStatus] = {}
        self.links: dict[Port, Link] = {}
        self.bounced: set[Port] = set()
        """Ports that were set up or down since this was last cleared. Going down deletes routes without a word."""
        self.foreign: dict[Port, str] = {}
        """For each port that something of somebody else's depends on, one such thing."""
        self._link_locals: Mapping[int, str] = {}
        self._refusals: dict[Port, str] = {}
        self._limits: dict[Port, PortLimited] = {}
        self._woken_by_hand: set[Port] = set()
        """Seen up with the mark still on. If one of them is down by now, that was an operator's doing."""
        self._unmarked_by_hand: set[Port] = set()
        """Seen to lose the mark while down, since their power was last set."""

    @property
    def exits(self) -> dict[tuple[Port, int], KernelHop]:
        """By port and family."""
        return {
            (port, family): KernelHop(link.index, gateway)
            for port, link in self.links.items()
            for family, peer in ((socket.AF_INET, self.configured[port].peer), (socket.AF_INET6, None))
            if link.up and (gateway := peer or self.neighbors.get(port))
        }

    @property
    def asleep(self) -> list[Port]:
        return [port for port, status in self.status.items() if status is PortStatus.ASLEEP]

    def at(self, index: int | None) -> Port | None:
        return next((port for port, link in self.links.items() if link.index == index), None)

    def configure(self, port: Port, interface: Interface | None) -> None:
        """A new one is known from the next `observe_all`."""
        if interface:
            self.configured[port] = interface
        else:
            for known in (self.configured, self.neighbors, self.status, self.links, self.foreign, self._refusals):
                known.pop(port, None)
            self._limits.pop(port, None)
        self._by_name = {interface.name: port for port, interface in self.configured.items()}
        self.bounced.add(port)

    def set_link_locals(self, by_interface: Mapping[int, str]) -> None:
        self._link_locals = by_interface
        for port in self.links:
            self._report_limits(port)

    def observe_all(self, links: Mapping[str, Link]) -> None:
        """If two ports name one interface, the first has it."""
        owners: dict[int, Port] = {}
        for port, interface in sorted(self.configured.items()):
            link = links.get(interface.name)
            self._update(port, link if link and owners.setdefault(link.index, port) == port else None)

    def observe(self, link: Link, present: bool) -> None:
        for port, known in list(self.links.items()):
            if known.index == link.index and (self.configured[port].name not in link.names or not present):
                self._update(port, None)
        named = [self._by_name[name] for name in link.names if name in self._by_name]
        if present and named:
            self._update(min(named), link)

    def set_foreign(self, port: Port, dependent: str | None) -> None:
        if dependent:
            self.foreign[port] = dependent
        else:
            self.foreign.pop(port, None)
        self._report_limits(port)

    def retry_refused(self) -> None:
        """Have the router ask again for the changes of power that the kernel refused."""
        refused, self._refusals = self._refusals, {}
        for port in refused:
            self._report_limits(port)
            self._emit(PortChanged(port, self.status[port]))

    async def set_power(self, port: Port, awake: bool) -> bool:
        """False if it was refused. The mark and the state change in one request, so no crash can part them."""
        link = self.links.get(port)
        self._unmarked_by_hand.discard(port)
        if link and awake and self.status[port] is PortStatus.ASLEEP:
            return await self._set(port, unmarked(link), state="up")
        if link and not awake and link.up:
            alias = b" ".join(filter(None, (SLEEP_ALIAS.encode(), unmarked(link))))
            return not self._limits[port].hold and await self._set(port, alias, state="down")
        return True

    async def yield_to_operator(self, port: Port, awake: bool) -> None:
        """Undo `set_power` if the news since shows that an operator came between its check and its change."""
        link = self.links.get(port)
        if link and awake and link.up and port in self._unmarked_by_hand:
            await self._set(port, unmarked(link), state="down")
        elif link and not awake and self.status[port] is PortStatus.DISABLED:
            await self._set(port, unmarked(link))  # it was down already, so our mark made no news

    async def remove_stale_marks(self) -> list[Port]:
        """Returns the ports that have lost one."""
        stale, self._woken_by_hand = self._woken_by_hand, set()
        return [port for port in stale if port in self.links and await self._set(port, unmarked(self.links[port]))]

    async def _set(self, port: Port, alias: bytes, **change: str) -> bool:
        link = self.links[port]
        try:
            await self._iproute.link("set", index=link.index, ifalias=alias, **change)
        except OSError as error:
            self._log(Log("error", "interface.refused", {"interface": link.name, "reason": error.strerror}))
            self._refusals[port] = str(error.strerror)
            self._report_limits(port)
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
            elif status is PortStatus.DISABLED and self.status.get(port) is PortStatus.ASLEEP:
                self._unmarked_by_hand.add(port)
        self._report_limits(port)
        if self.status.get(port) is not status:
            self.status[port] = status
            self._emit(PortChanged(port, status))

    def _report_limits(self, port: Port) -> None:
        link, before = self.links.get(port), self._limits.get(port, PortLimited(port))
        about_link = (link.mtu, self._hold(port, link), self._link_locals.get(link.index)) if link else ()
        self._limits[port] = limits = PortLimited(port, *about_link)
        if limits.hold and limits.hold != before.hold:
            self._log(Log("info", "interface.held", {"interface": self.configured[port].name, "reason": limits.hold}))
        if limits != before:
            self._emit(limits)

    def _hold(self, port: Port, link: Link) -> str | None:
        if port in self.foreign:
            return f"setting it down would harm somebody else's {self.foreign[port]}"
        if link.is_stacked and self.configured[port].card == Card():
            return f"it is a {link.kind} device, whose sleep turns no port off; if it does, give it a `card`"
        if len(unmarked(link)) > _MAX_ALIAS:
            return f"its alias is over {_MAX_ALIAS} bytes long, which leaves no room for the mark of sleep"
        if port in self._refusals:
            return f"the kernel refused to change the interface: {self._refusals[port]}"
        return None


def unmarked(link: Link) -> bytes:
    return os.fsencode(link.alias.partition(" ")[2] if link.marked else link.alias)
