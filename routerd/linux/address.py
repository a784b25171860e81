"""The source address of what a router sends."""

import errno
import socket
from collections.abc import Sequence
from ipaddress import ip_network

from routerd.linux import fib, links
from routerd.linux.constants import TUNNEL_ADDRESS
from routerd.linux.netlink import Netlink


class OwnAddress:
    def __init__(self, netlink: Netlink, address: str | None) -> None:
        self._netlink, self._address = netlink, address
        self._added = False

    def ensure(self, prefixes: Sequence[str]) -> str | None:
        """The configured one, which is put on `lo` if need be; or else any address that others have a route to."""
        if self._address is None:
            return self.within(prefixes, socket.AF_INET)
        if self._address not in (str(address.ip) for address in links.read_addresses(self._netlink)):
            self._change(links.NEW_ADDRESS, self._address)
            self._added = True
        return self._address

    def within(self, prefixes: Sequence[str], family: int) -> str | None:
        announced = [ip_network(prefix) for prefix in prefixes if fib.family_of(prefix) == family]
        local = (each.ip for each in links.read_addresses(self._netlink, family) if each.is_steady)
        routed = (ip for ip in local if any(ip in prefix for prefix in announced) and not ip.is_link_local)
        return next((str(ip) for ip in routed if not ip.is_loopback and str(ip) != TUNNEL_ADDRESS), None)

    def withdraw(self) -> None:
        if self._added and self._address:
            self._change(links.DELETE_ADDRESS, self._address)

    def _change(self, kind: int, address: str) -> None:
        try:
            self._netlink.require([links.change_address(kind, links.LOOPBACK_INDEX, address)])
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.EADDRNOTAVAIL):
                raise OSError(error.errno, f"{address} on lo: {error.strerror}") from None
