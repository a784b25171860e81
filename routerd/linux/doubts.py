"""Turns the kernel's news into a list of what must be looked at again."""

import socket
from enum import Enum

from pyroute2.netlink import rtnl

from routerd.linux import fib, foreign, monitor, nftables
from routerd.linux.constants import TUNNEL, TUNNEL_ADDRESS
from routerd.linux.iproute import Answer
from routerd.linux.links import Address, Interfaces, Link
from routerd.linux.ports import Ports
from routerd.linux.routes import Routes
from routerd.linux.tunnel import Tunnels
from routerd.model.config import Port

Doubt = Enum("Doubt", ["LINKS", "ADDRESSES", "LINK_LOCALS", "SETTINGS", "ROUTES", "PREFIXES"])
"""ROUTES covers what they rest on: the router's address, the tunnel devices and the rules."""


class Doubts:
    def __init__(
        self,
        source: monitor.Monitor,
        table: nftables.Table,
        interfaces: Interfaces,
        ports: Ports,
        routes: Routes,
        tunnels: Tunnels,
    ) -> None:
        self._monitor, self._nftables, self._interfaces = source, table, interfaces
        self._ports, self._routes, self._tunnels = ports, routes, tunnels
        self.has_news = self.has_missed_routes = False
        self.ports: set[Port] = set()
        """Those on which others may have begun, or ceased, to depend."""
        self._doubts: set[Doubt] = set()

    def add(self, *doubts: Doubt) -> None:
        self._doubts.update(doubts)
        self.has_news = True

    def take(self) -> set[Doubt]:
        doubts, self._doubts, self.has_news = self._doubts, set(), False
        return doubts

    def read(self) -> None:
        self.has_news |= self._nftables.is_disturbed
        news = self._monitor.read()
        changed_links = {name for message in news.items if (name := self._note(message))}
        if any(map(self._tunnels.concerns, changed_links)):
            self.add(Doubt.ROUTES)
        if not news.is_complete:
            self.add(*Doubt)
            self.ports.update(self._ports.foreign)
        routes = self._monitor.read_routes()
        for kind, _, body in routes.items:
            self._note_route(body, is_new=kind == fib.NEW_ROUTE)
        if not routes.is_complete or any(kind == fib.DELETE_ROUTE for kind, _, _ in routes.items):
            self._routes.await_writers()
        if not routes.is_complete:
            self.has_missed_routes = True
            self.add(Doubt.ROUTES, Doubt.PREFIXES)
            self.ports.update(self._ports.foreign)

    def _note(self, message: Answer) -> str | None:
        """Returns the name of the interface that has changed, if that is the news."""
        self.has_news = True
        kind = message["header"]["type"]
        if kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
            if message["family"] == socket.AF_UNSPEC:  # not a bridge's news of its ports
                self._note_link(link := Link.of(message), present=kind == rtnl.RTM_NEWLINK)
                return link.name
        elif kind in monitor.SETTINGS_NEWS:
            self.add(Doubt.SETTINGS)
        elif kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
            self._note_address(Address.of(message), present=kind == rtnl.RTM_NEWADDR)
        else:  # a rule
            self._doubt_routes_of(message["family"])
        return None

    def _note_address(self, address: Address, present: bool) -> None:
        port = self._ports.at(address.interface)
        if port is not None and not address.is_automatic and present != (port in self._ports.foreign):
            self.ports.add(port)
        if address.is_link_local:  # one comes or goes with each sleep, so it is not worth reading them all
            self._interfaces.note_address(address, present)
            self.add(Doubt.LINK_LOCALS)
        elif present and address.interface == self._tunnels.devices.get(TUNNEL) and str(address.ip) == TUNNEL_ADDRESS:
            self._interfaces.note_address(address, present)  # our own doing
        else:
            if not present:
                self._routes.await_writers()  # the routes that rest on it go after the news
            self.add(Doubt.ADDRESSES, Doubt.PREFIXES)
            self._doubt_routes_of(fib.family_of(str(address.ip)))

    def _doubt_routes_of(self, family: int) -> None:
        if family != socket.AF_INET6 or family in self._routes.families:
            self.add(Doubt.ROUTES)
            self.ports.update(self._ports.foreign)

    def _note_link(self, link: Link, present: bool) -> None:
        if (known := self._interfaces.links.get(link.index)) and known.up and not link.up:
            self._routes.await_writers()  # its routes go after the news, without a word
        self._interfaces.note(link, present)
        self._ports.observe(link, present)
        port = self._ports.at(link.index)
        may_be_a_tunnel = port is not None and link.is_stacked
        may_be_under_one = port is None and self._routes.far_ends
        if may_be_a_tunnel or may_be_under_one:
            self.add(Doubt.ROUTES)
        if port is None:
            self.add(Doubt.PREFIXES)
            port = self._ports.at(link.parent)
        if port in self._ports.foreign:
            self.ports.add(port)

    def _note_route(self, body: bytes, is_new: bool) -> None:
        self.has_news = True
        for port in map(self._ports.at, foreign.interfaces_in(body)):
            if port is not None and is_new != (port in self._ports.foreign):
                self.ports.add(port)
        if body[0] in self._routes.families and self._routes.hear_of(body, is_new):
            self.add(Doubt.ROUTES)
        if foreign.may_be_redistributed(body):
            self.add(Doubt.PREFIXES)
