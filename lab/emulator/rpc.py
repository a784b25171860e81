"""Calls from a client to a lab's supervisor, over a Unix socket.

Messages are pickled: both ends are one user's, and nobody else can reach the socket.
"""

import asyncio
import itertools
import pickle
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from lab.errors import BadInput, LabFailure

_GONE = (asyncio.IncompleteReadError, ConnectionError)


def _write(writer: asyncio.StreamWriter, *message: object) -> None:
    if not writer.is_closing():
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        writer.write(len(data).to_bytes(8) + data)


async def _read(reader: asyncio.StreamReader) -> Any:
    size = int.from_bytes(await reader.readexactly(8))
    return pickle.loads(await reader.readexactly(size))


async def answer_calls(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, methods: Callable[[str], Callable[..., Awaitable[Any]]]
) -> None:
    """Until the client leaves. A slow call does not hold up the ones behind it."""

    async def answer(ticket: int, method: str, arguments: tuple[object, ...]) -> None:
        try:
            _write(writer, ticket, await methods(method)(*arguments), None)
        except (BadInput, LabFailure) as error:
            _write(writer, ticket, None, error)
        except Exception as error:
            traceback.print_exc()
            _write(writer, ticket, None, LabFailure(f"the lab failed in {method}: {error!r}"))

    async with asyncio.TaskGroup() as calls:
        with suppress(*_GONE):
            while True:
                calls.create_task(answer(*await _read(reader)))
    writer.close()


class Caller:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, obituary: Callable[[], str]) -> None:
        """`obituary` words the failure of a call that the other end did not live to answer."""
        self._writer = writer
        self._obituary: Callable[[], str] = obituary
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self._listener = asyncio.create_task(self._listen(reader))

    async def call(self, method: str, *arguments: object) -> Any:
        self._check()
        ticket = next(self._tickets)
        answer = self._waiting[ticket] = asyncio.get_running_loop().create_future()
        _write(self._writer, ticket, method, arguments)
        return await answer

    async def sleep(self, seconds: float) -> None:
        """Fails as soon as the other end does."""
        await asyncio.wait([self._listener], timeout=max(seconds, 0))
        self._check()

    def close(self) -> None:
        self._obituary = lambda: "the lab has been closed"
        self._writer.close()

    def _check(self) -> None:
        if self._listener.done():
            raise LabFailure(self._obituary())

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        with suppress(*_GONE):
            while True:
                ticket, result, error = await _read(reader)
                if (answer := self._waiting.pop(ticket)).cancelled():
                    continue
                if error:
                    answer.set_exception(error)
                else:
                    answer.set_result(result)
        for answer in self._waiting.values():
            if not answer.cancelled():
                answer.set_exception(LabFailure(self._obituary()))
