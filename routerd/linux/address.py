"""The source address of what a router sends."""

import errno
from collections.abc import Sequence
from ipaddress import IPv4Network

from routerd.linux import links
from routerd.linux.constants import TUNNEL_ADDRESS
from routerd.linux.interfaces import Interfaces
from routerd.linux.netlink import Netlink


class OwnAddress:
    def __init__(self, netlink: Netlink, interfaces: Interfaces, address: str | None, prefixes: Sequence[str]) -> None:
        self._netlink, self._interfaces, self._address = netlink, interfaces, address
        self._announced = [IPv4Network(prefix) for prefix in prefixes]
        self._added = False

    async def ensure(self) -> str | None:
        """The configured one, which is put on `lo` if need be; or else any address that others have a route to."""
        local = [address.ip for address in links.read_addresses(self._netlink)]
        if self._address is None:
            routed = (ip for ip in local if any(ip in prefix for prefix in self._announced))
            return next((str(ip) for ip in routed if not ip.is_loopback and str(ip) != TUNNEL_ADDRESS), None)
        if self._address not in map(str, local):
            await self._change("add")
            self._added = True
        return self._address

    async def withdraw(self) -> None:
        if self._added:
            await self._change("del")

    async def _change(self, command: str) -> None:
        try:
            await self._interfaces.change_address(command, links.LOOPBACK_INDEX, self._address)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.EADDRNOTAVAIL):
                raise OSError(error.errno, f"{self._address} on lo: {error.strerror}") from None
