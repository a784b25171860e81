"""pyroute2's requests, for links, addresses, rules and neighbors."""

import asyncio
import os
from collections.abc import AsyncIterable
from functools import partialmethod
from typing import Any

from pyroute2 import AsyncIPRoute, NetlinkDumpInterrupted, NetlinkError

Answer = Any
"""A message as pyroute2 decodes it."""


class IPRoute:
    """Takes the arguments of `AsyncIPRoute`'s methods, returns whole answers, and fails with OSError."""

    def __init__(self) -> None:
        self._socket = AsyncIPRoute()
        self._socket.fileno()  # opens it now, in this network namespace
        self._turn = asyncio.Lock()
        """The kernel serves one dump at a time on a socket."""

    def close(self) -> None:
        self._socket.close()

    async def _request(self, subject: str, command: str, **fields: object) -> list[Answer]:
        async with self._turn:
            while True:
                try:
                    answers = await getattr(self._socket, subject)(command, **fields)
                    return [each async for each in answers] if isinstance(answers, AsyncIterable) else answers
                except NetlinkDumpInterrupted:
                    continue
                except NetlinkError as error:
                    raise OSError(error.code, os.strerror(error.code)) from None

    link = partialmethod(_request, "link")
    address = partialmethod(_request, "addr")
    rule = partialmethod(_request, "rule")
    neighbor = partialmethod(_request, "neigh")
