"""Changes to interfaces and addresses, through pyroute2."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyroute2 import AsyncIPRoute


class Interfaces:
    """pyroute2 is imported at the first change: it is a third of a daemon's start, and `spf` sets no link down.

    It has a socket of its own. On a shared one, a dump made while it awaits an answer would swallow that answer.
    """

    def __init__(self) -> None:
        self._iproute: AsyncIPRoute | None = None

    def open(self) -> AsyncIPRoute:
        if self._iproute is None:
            from pyroute2 import AsyncIPRoute

            self._iproute = AsyncIPRoute(groups=0)
        return self._iproute

    def close(self) -> None:
        if self._iproute is not None:
            self._iproute.close()

    async def set_link(self, index: int, **changes: str | bytes) -> None:
        await self._request("link", "set", index=index, **changes)

    async def change_address(self, command: str, index: int, address: str | None) -> None:
        await self._request("addr", command, index=index, address=address, prefixlen=32)

    async def _request(self, subject: str, command: str, **details: object) -> None:
        from pyroute2 import NetlinkError

        try:
            await getattr(self.open(), subject)(command, **details)
        except NetlinkError as error:
            raise OSError(error.code, os.strerror(error.code)) from None
