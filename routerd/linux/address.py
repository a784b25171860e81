"""The source address of what a router sends."""

import errno
import socket
from collections.abc import Sequence
from ipaddress import ip_network

from routerd.linux import fib
from routerd.linux.constants import LOOPBACK_INDEX, TUNNEL_ADDRESS
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Interfaces


class OwnAddress:
    def __init__(self, iproute: IPRoute, interfaces: Interfaces, address: str | None) -> None:
        self._iproute, self._interfaces, self._address = iproute, interfaces, address
        self._added = False

    async def ensure(self, prefixes: Sequence[str]) -> str | None:
        """The configured one, which is put on `lo` if need be; or else any address that others have a route to."""
        if self._address is None:
            return self.within(prefixes, socket.AF_INET)
        if not any(str(each.ip) == self._address for each in self._interfaces.addresses):
            await self._change("add")
            self._added = True
        return self._address

    def within(self, prefixes: Sequence[str], family: int) -> str | None:
        announced = [ip_network(prefix) for prefix in prefixes if fib.family_of(prefix) == family]
        for each in self._interfaces.addresses:
            is_routable = not (each.ip.is_link_local or each.ip.is_loopback or str(each.ip) == TUNNEL_ADDRESS)
            if each.is_steady and is_routable and any(each.ip in prefix for prefix in announced):
                return str(each.ip)
        return None

    async def withdraw(self) -> None:
        if self._added:
            await self._change("delete")

    async def _change(self, command: str) -> None:
        try:
            await self._iproute.address(command, index=LOOPBACK_INDEX, address=self._address, prefixlen=32)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.EADDRNOTAVAIL):
                raise OSError(error.errno, f"{self._address} on lo: {error.strerror}") from None
